"""Joint angles, from keypoints to every file that holds them."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import lof_jax
from lof_jax import InputError
from lof_jax.cli import main
from lof_jax.io.motion_files import read_motion_file
from lof_jax.pipeline import body, commands
from tests import scenes, staging
from tests.opensim_reader import ask_opensim

CAMERAS = scenes.rig()
SEEN = scenes.observe(CAMERAS, scenes.dance(12), 0.2)
ANIMAL = lof_jax.Skeleton.from_parents([f"leg{n}" for n in range(17)], scenes.H36M.parents)
LEGS = lof_jax.skeleton_for(scenes.H36M.joint_names[:7])


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lof_jax.write_calibration("rig.toml", CAMERAS)


@pytest.fixture
def fits(monkeypatch):
    """The motions to which a body was fitted."""
    motions, fit_body = [], body.fit_body

    def counted(cameras, observations, motion, up, **options):
        motions.append(motion)
        return fit_body(cameras, observations, motion, up, **options)

    monkeypatch.setattr(body, "fit_body", counted)
    return motions


def run(seen, arguments):
    lof_jax.write_observations("take.npz", seen)
    return main(f"reconstruct take.npz --calibration rig.toml {arguments}".split())


def test_one_fit_gives_files_that_agree_with_each_other_in_opensim(fits, tmp_path, capsys):
    outputs = " ".join(f"-o m.{s}" for s in ("MOT", "osim", "trc", "npz", "bvh", "glb", "html"))
    assert run(SEEN, f"{outputs} --mass 61.5") == 0
    kinematics, out = lof_jax.read_kinematics("m.npz"), capsys.readouterr().out
    assert len(fits) == 1
    assert {"pro_sup_r", "ankle_angle_l"} <= set(kinematics.held)
    assert f"the take does not show them: {', '.join(kinematics.held)}\n" in out
    rows = np.loadtxt("m.MOT", skiprows=7)
    np.testing.assert_allclose(rows[:, 1:], np.load("m.npz")["coordinates"], atol=1e-4)

    assert ask_opensim(tmp_path, "description", "m.osim")["mass"] == pytest.approx(61.5)
    tracks, trc = ask_opensim(tmp_path, "markers", "m.osim", "m.MOT"), read_motion_file("m.trc")
    theirs = np.stack(list(tracks.values()), axis=1)
    assert scenes.error_mm(kinematics.body.markers(kinematics.coordinates), theirs).max() < 0.1
    measured = trc.motion.positions[:, [trc.labels.index(name) for name in tracks]]
    assert scenes.error_mm(measured, theirs).mean() < 25


def test_the_body_is_fitted_only_when_it_is_wanted(fits):
    lof_jax.reconstruct(SEEN, CAMERAS)
    scene = lof_jax.reconstruct_scene(SEEN, CAMERAS)
    scene.write("m.trc", "m.csv")
    assert "Joint angles" not in str(scene)
    assert fits == []
    assert scene.kinematics[0] is scene.kinematics[0]
    assert "Joint angles held" in str(scene)
    assert fits == list(scene.people)


def test_a_named_method_gives_angles_only_to_opensims_files(capsys):
    assert run(SEEN, "--method linear -o m.npz -o m.mot --mass 70") == 0
    assert "--mass has no effect" in capsys.readouterr().err
    assert "coordinates" not in np.load("m.npz")
    assert np.loadtxt("m.mot", skiprows=7).shape == (12, 34)


def test_an_animal_gets_its_files_without_a_word_on_angles(fits, capsys):
    assert run(dataclasses.replace(SEEN, skeleton=ANIMAL), "--units m -o m.npz -o m.bvh") == 0
    assert "angles" not in "".join(capsys.readouterr())
    assert (fits, read_motion_file("m.npz").kinematics) == ([], None)


@pytest.mark.parametrize(
    ("seen", "arguments", "cause"),
    [
        (dataclasses.replace(SEEN, skeleton=ANIMAL), "-o m.mot", "has a human joint's name"),
        (SEEN.with_skeleton(LEGS), "-o m.osim", "lack left_shoulder, right_shoulder"),
        (SEEN, "-o m.mot --skeleton legs.toml", "lack left_shoulder, right_shoulder"),
        (SEEN, "-o m.osim --mass 0", "--mass is 0.0"),
        (SEEN, "-o m.osim --mass nan", "--mass is nan"),
    ],
)
def test_what_cannot_be_had_is_refused_before_any_work(monkeypatch, capsys, seen, arguments, cause):
    monkeypatch.setattr(commands, "detect_everyone", lambda *_: pytest.fail("It began to detect."))
    Path("legs.toml").write_text(f"joints = {list(LEGS.joint_names)}")
    assert run(seen, f"-o m.npz {arguments}") == 2
    assert cause in capsys.readouterr().err
    assert not list(Path().glob("m.*"))


def test_videos_are_refused_by_their_detectors_joints(tmp_path):
    cameras, detector = CAMERAS.resize((64, 36)), staging.StagedDetector([SEEN.keypoints])
    detector.skeleton = ANIMAL
    videos = staging.film(tmp_path, cameras, [range(2)] * 2)
    with pytest.raises(InputError, match="no joint angles"):
        lof_jax.reconstruct_scene(videos, cameras, model=detector, require_body=True)
    assert detector.searches == []


def test_where_only_the_positions_rule_a_body_out_the_other_files_are_kept(capsys):
    seen = scenes.hide(SEEN, np.s_[:, :, scenes.H36M.joint_names.index("left_shoulder")])
    assert run(seen, "-o m.mot -o m.npz -o m.c3d") == 2
    assert "never saw left_shoulder" in capsys.readouterr().err
    assert sorted(path.name for path in Path().glob("m.*")) == ["m.c3d", "m.npz"]
    assert run(seen, "-o m.npz") == 0
    assert "no joint angles, because two cameras never saw left_shoulder" in capsys.readouterr().out


def test_a_trunk_that_is_never_seen_whole_costs_no_positions(capsys):
    hips, shoulders = (scenes.H36M.is_part(part) for part in ("hip", "shoulder"))
    seen = scenes.hide(scenes.hide(SEEN, np.s_[:6, :, hips]), np.s_[6:, :, shoulders])
    assert run(seen, "--method linear -o m.mot -o m.c3d") == 2
    assert "at the same time" in capsys.readouterr().err
    assert Path("m.c3d").exists()


def test_one_person_without_a_body_costs_the_others_nothing(tmp_path, caplog):
    aside = np.array([1, -1, 0])
    poses = np.stack([scenes.dance(30) + aside, 0.4 * scenes.dance(30, seed=1) - aside])
    cameras = CAMERAS.resize((640, 360))
    detector = staging.StagedDetector([scenes.observe(cameras, p, 0.1).keypoints for p in poses])
    videos = staging.film(tmp_path, cameras, [range(30)] * 2)
    scene = lof_jax.reconstruct_scene(
        videos, cameras, model=detector, person="all", method="linear", mass=70
    )
    with pytest.raises(InputError, match=r"Person 1: .* the body is 0\.\d+ m tall"):
        scene.write("m.osim", "m.trc")
    written = sorted(path.name for path in Path().glob("m_*"))
    assert written == ["m_person0.osim", "m_person0.trc", "m_person1.trc"]
    assert "--mass gives all 2 people 70 kg" in caplog.text
    with pytest.raises(InputError, match="Person 1: There are no joint angles"):
        _ = scene.kinematics
