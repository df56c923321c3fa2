"""Takes that come with nothing but a height. They share one shape, and so one compiled program."""

import dataclasses
import json
import logging
import tomllib

import numpy as np
import pytest

import lof_jax
from experiments import no_calibration, sound_tracks
from lof_jax import InputError, Motion
from lof_jax.cli import main
from lof_jax.io.motion.annotated import read_annotated_npz
from tests import scenes, staging

HEIGHT, SIZE = 1.69, (1920, 1080)


def roaming(frames=150, seed=0, reach=1.0):
    """A dancer who goes round a circle of this radius."""
    turn = np.linspace(0, 2 * np.pi, frames)[:, None]
    return scenes.dance(frames, seed=seed) + reach * np.stack(
        [np.cos(turn), np.sin(turn), 0 * turn], -1
    )


def phones(pixels=(1100, 1750), degrees=(0, 80), distance=5.5, **changes):
    rig = scenes.rig(degrees, distance)
    K = np.array(rig.K)
    K[:, 0, 0] = K[:, 1, 1] = pixels
    return lof_jax.Cameras.from_arrays(K, rig.R, rig.t, image_size=SIZE, names=rig.names, **changes)


def error_mm(motion, truth):
    moved, size = no_calibration.laid_on(motion, Motion(truth, scenes.H36M, 30))
    frames = min(len(truth), motion.num_frames)
    return np.nanmean(scenes.error_mm(moved.positions[:frames], truth[:frames])), size


def test_one_command_finds_lenses_lag_scale_and_floor_and_keeps_them(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth, rig = roaming(200), phones()
    seen = scenes.observe(rig, truth, 1.5)
    keypoints = np.stack([seen.keypoints[47:197, 0], seen.keypoints[:150, 1]], axis=1)
    lof_jax.write_observations(
        "take.npz", dataclasses.replace(seen.select_frames(slice(150)), keypoints=keypoints)
    )
    options = "--height", str(HEIGHT), "--image-size", "1920x1080", "--save-calibration", "rig.toml"
    assert main(["reconstruct", "take.npz", *options, "-o", "own.npz"]) == 0
    out, err = capsys.readouterr()
    assert "cam2 +47.0" in err
    assert "warning" not in err
    assert "trust that to" in out

    motion, found = lof_jax.read_motion("own.npz"), lof_jax.read_calibration("rig.toml")
    error, size = error_mm(motion, truth[47:])
    assert error < 12
    assert size == pytest.approx(1, abs=0.02)
    bounds = tomllib.loads((tmp_path / "rig.toml").read_text())["metadata"][
        "focal_length_bounds_percent"
    ]
    assert (100 * np.abs(found.K[:, 0, 0] / rig.K[:, 0, 0] - 1) < np.minimum(bounds, 6)).all()
    heights = motion.positions[..., 2] - truth[47:150, :, 2]
    assert heights.std() < 0.02
    assert np.median(motion.positions[:, [0, 5], 2].min(axis=1)) == pytest.approx(0.08, abs=0.02)
    (finding,) = read_annotated_npz("own.npz").findings
    assert "Trust their angles" in finding.message

    assert (
        main(["reconstruct", "take.npz", "--calibration", "rig.toml", "--sync", "-o", "again.npz"])
        == 0
    )
    assert scenes.error_mm(lof_jax.read_motion("again.npz").positions, motion.positions).mean() < 1


def test_a_baseline_sets_the_scale_and_one_known_lens_serves_both_cameras():
    truth, rig = roaming(), phones((1200, 1200))
    baseline = float(np.linalg.norm(rig.centres[0] - rig.centres[1]))
    scene = lof_jax.reconstruct_scene(
        scenes.observe(rig, truth, 1.5), baseline=baseline, intrinsics=rig.select([0])
    )
    np.testing.assert_array_equal(scene.cameras.K, rig.K)
    assert error_mm(scene.people[0], truth)[1] == pytest.approx(1, abs=0.01)
    assert scene.calibration.height == pytest.approx(HEIGHT, abs=0.03)
    assert scene.calibration.focal_length_bounds is None


@pytest.mark.slow
def test_an_action_cameras_lens_is_found_and_named():
    rig = phones((900, 1400), distance=3.4, distortion=np.zeros(4), fisheye=[1, 0])
    found = lof_jax.calibrate(
        scenes.observe(rig, roaming(reach=1.5), 1.5), height=HEIGHT, image_size=SIZE
    )
    (warning,) = found.warnings
    assert warning.startswith("cam1 has a wide lens")
    assert "lof-jax intrinsics" in warning
    points = np.array([[0.0, 0, 1], [0.6, 0.3, 1], [-0.8, 0.2, 1]])
    lens, true = (
        dataclasses.replace(c, R=np.tile(np.eye(3), (2, 1, 1)), t=np.zeros((2, 3)))
        for c in (found.cameras, rig)
    )
    np.testing.assert_allclose(lens.project(points)[0], true.project(points)[0], atol=30)


@pytest.mark.parametrize(
    ("truth", "degrees", "advice"),
    [
        (scenes.dance(150, vigour=0), 80, "walks about"),
        (roaming()[:30], 80, "ten seconds"),
        (roaming(), 2, "Move the cameras apart"),
    ],
)
def test_a_take_that_cannot_show_the_rig_says_what_to_record(truth, degrees, advice):
    seen = scenes.observe(phones(degrees=(0, degrees)), truth, 2.5)
    try:
        said = " ".join(lof_jax.calibrate(seen, height=HEIGHT, image_size=SIZE).warnings)
    except InputError as error:
        said = str(error)
    assert advice in said


def test_the_views_settle_on_one_person_though_each_has_another_in_front(tmp_path, caplog):
    rig, truth = phones((1200, 1200)), roaming(reach=0.6)
    towards = np.array(rig.centres) * [0.5, 0.5, 0]
    aside = np.cross(towards, [0, 0, 1]) * [[0.55], [-0.55]]
    others = [
        scenes.dance(150, seed=s, vigour=0.6) + at
        for s, at in zip((1, 2), towards + aside, strict=True)
    ]
    people = [scenes.observe(rig, each, 1.5).keypoints for each in (truth, *others)]
    for view, name in enumerate(rig.names):
        (folder := tmp_path / name).mkdir()
        for frame in range(140):
            shown = [p[frame + 10 * view, view] for p in (people[1 + view], people[0])]
            rows = [{"pose_keypoints_2d": np.insert(p, 2, 1, -1).ravel().tolist()} for p in shown]
            (folder / f"{frame:04d}_keypoints.json").write_text(json.dumps({"people": rows}))
    options = {"height": HEIGHT, "image_size": SIZE, "fps": 30, "skeleton": "h36m17"}
    scene = lof_jax.reconstruct_scene(tmp_path, **options)
    assert scene.lags[1] == pytest.approx(-10, abs=0.2)
    assert error_mm(scene.people[0], truth)[0] < 25


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    """With sound. `right` starts 2 s after `left`, and the clock of the footage is left's."""
    folder, rig = tmp_path_factory.mktemp("videos"), phones().resize((480, 270))
    truth, sound = roaming(210), sound_tracks.claps(7, np.random.default_rng(0))
    sound += sound_tracks.footsteps(7, np.random.default_rng(1))
    silent, rate = staging.film(folder, rig, [range(210), range(60, 210)]), sound_tracks.RATE
    paths = [
        sound_tracks.with_sound(path, folder / f"walk_{name}.mp4", sound[start * rate :], rate)
        for path, name, start in zip(silent, ("left", "right"), (0, 2), strict=True)
    ]
    rig = dataclasses.replace(rig, names=("left", "right"))
    return paths, rig, truth, [scenes.observe(rig, truth, 0.3).keypoints]


def test_sound_aligns_videos_before_each_picture_is_detected_once(videos, caplog):
    caplog.set_level(logging.INFO, "lof_jax")
    paths, _, truth, people = videos
    detector = staging.StagedDetector(people)
    scene = lof_jax.reconstruct_scene(paths, height=HEIGHT, model=detector)
    assert "right started 2.000 s after left" in caplog.text
    assert scene.cameras.names == ("left", "right")
    assert scene.lags[1] == pytest.approx(-60, abs=0.1)
    assert not scene.warnings
    assert min(frame for frame, _ in detector.looks) > 40
    assert len(detector.looks) < 1.05 * len(set(detector.looks))
    (motion,) = scene.people
    assert motion.num_frames == 210
    assert np.isnan(motion.positions[:40]).all()
    together = dataclasses.replace(motion, positions=motion.positions[60:])
    assert error_mm(together, truth[60:])[0] < 12


def test_sound_serves_a_calibrated_rig_and_its_check_too(videos):
    paths, rig, truth, people = videos
    options = {"model": staging.StagedDetector(people)}
    motion = lof_jax.reconstruct(paths[::-1], rig, **options)
    assert scenes.error_mm(motion.positions, truth[60:]).mean() < 10
    (fault,) = lof_jax.check(paths, rig, **options)
    assert (fault.kind, fault.offsets) == ("sync", {"left": 0, "right": -60})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "Give the person's --height"),
        ("--height 178", "Give metres"),
        ("--height 1.7 --baseline 3", "Give one length"),
        ("--height 1.7 --calibration rig.toml", "Give one or the other"),
        ("--height 1.7 --up y", "Leave out --up"),
        ("--height 1.7", "Give --image-size"),
        ("--height 1.7 --image-size 1920", "as in 1920x1080"),
        ("--height 1.7 --image-size 0x1080", "whole pixels"),
        ("--height 1.7 --image-size cam1=1920x1080", "none for cam2"),
        ("--height 1.7 --image-size 640x480", "outside a picture of 640×480"),
        ("--height 1.7 --save-calibration rig.yml", "End it in .toml"),
        ("--height 1.7 --intrinsics rig.toml --save-calibration rig.toml", "also an input"),
    ],
)
def test_bad_options_are_refused_with_a_remedy(options, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lof_jax.write_observations("take.npz", scenes.observe(phones(), roaming(20)))
    lof_jax.write_calibration("rig.toml", phones())
    assert main(["reconstruct", "take.npz", "-o", "out.npz", *options.split()]) == 2
    assert message in capsys.readouterr().err


def test_normalised_keypoints_and_a_size_that_contradicts_the_file_are_refused():
    seen = scenes.observe(phones(), roaming(20))
    with pytest.raises(InputError, match="normalised"):
        lof_jax.calibrate(
            dataclasses.replace(seen, keypoints=seen.keypoints / SIZE), height=1.7, image_size=SIZE
        )
    with pytest.raises(InputError, match="is 1280×720, and --image-size says 1920×1080"):
        lof_jax.calibrate(
            dataclasses.replace(seen, image_sizes=np.array([[1280, 720]] * 2)),
            height=1.7,
            image_size=SIZE,
        )


@pytest.mark.slow
def test_the_real_walk_is_within_40_mm_of_its_reference_and_its_bounds(shared):
    folder = shared / "data/takes/walk"
    scene = lof_jax.reconstruct_scene(folder / "keypoints.npz", height=1.8)
    reference = lof_jax.read_motion(folder / "reference.npz")
    moved = no_calibration.laid_on(scene.people[0], reference)[0]
    assert np.nanmean(no_calibration.compare(moved, reference)[0]) < 40
    board = lof_jax.read_calibration(folder / "calibration.toml")
    lenses_hold, angle_holds = no_calibration.within_bounds(scene.calibration, board)
    assert lenses_hold.all()
    assert angle_holds
