"""Other programs' folders, as they are, through `reconstruct`."""

import numpy as np
import pytest

import lof_jax
from lof_jax.cli import main
from lof_jax.io.motion_files import read_motion_file
from tests import scenes
from tests.io import saved


def reconstruct(folder, *arguments):
    output = folder / "motion.npz"
    assert main(["reconstruct", *map(str, arguments), "-o", str(output)]) == 0
    return lof_jax.read_motion(output)


def read(inputs, calibration, **options):
    return lof_jax.reconstruct_scene(inputs, calibration, method="linear", **options).observations[
        0
    ]


def test_openpose_folders_with_a_bystander_meet_the_reference(shared, tmp_path, capsys):
    take = shared / "data" / "balancing"
    options = "--calibration", take / "Calib.qca.txt", "--fps", 60, "--method", "linear"
    motion = reconstruct(tmp_path, take / "openpose", *options)
    assert "body25b, not body25" in (said := capsys.readouterr().err)
    assert "Found 2 people" in said
    reference = lof_jax.read_motion(take / "reference.npz")
    joints = motion.skeleton.find_joints(reference.skeleton)
    assert scenes.error_mm(motion.positions[:, joints], reference.positions).mean() < 40


def test_the_flys_files_go_through_with_its_own_skeleton_or_none(shared, tmp_path):
    files = sorted((shared / "formats" / "keypoints").glob("dlc_fly*"), reverse=True)
    calibration = shared / "formats" / "calibration" / "anipose_fly.toml"
    options = "--calibration", calibration, "--units", "mm", "--method", "dlt"
    motion = reconstruct(tmp_path, *files, *options)
    np.testing.assert_allclose(1000 * motion.positions[0, 0], [-1.83, -0.38, 3.44], atol=0.02)
    (tmp_path / "leg.toml").write_text('joints = ["l1b", "l1a"]\nlimbs = [["l1a", "l1b"]]')
    seen = read(files, calibration, skeleton=tmp_path / "leg.toml", units="mm")
    assert seen.skeleton.parents == (1, -1)
    np.testing.assert_allclose(seen.keypoints[0, 2, 1], [194.698, 161.2993])


def test_cameras_are_paired_by_frame_number_across_formats(tmp_path, caplog):
    cameras, names = scenes.rig(), scenes.H36M.joint_names
    seen = scenes.observe(cameras, scenes.dance(6)).keypoints
    saved.deeplabcut(tmp_path / "cam1.csv", {100 + f: [seen[f, 0]] for f in (0, 1, 4)}, names)
    saved.openpose(tmp_path / "cam2", {100 + f: [seen[f, 1]] for f in (1, 2, 5)})
    found = read([tmp_path / "cam2", tmp_path / "cam1.csv"], cameras)
    seen[[2, 3, 5], 0] = seen[[0, 3, 4], 1] = np.nan
    np.testing.assert_allclose(found.keypoints, seen[:, ::-1], atol=0.01)
    assert "differ in length" in caplog.text
    with pytest.raises(lof_jax.InputError, match="no person 1: one person"):
        read([tmp_path / "cam2", tmp_path / "cam1.csv"], cameras, person=1)


def test_stretches_far_apart_keep_their_numbers_and_the_rest_is_skipped(tmp_path):
    cameras, positions, frames = scenes.rig(), scenes.dance(6), [0, 1, 2, 60_000, 60_001, 60_002]
    seen = scenes.observe(cameras, positions).keypoints
    for view in range(2):
        rows = {frame: [points] for frame, points in zip(frames, seen[:, view], strict=True)}
        saved.deeplabcut(tmp_path / f"cam{view + 1}.csv", rows, scenes.H36M.joint_names)
    scene = lof_jax.reconstruct_scene(tmp_path, cameras, method="linear", fps=30, up="y")
    assert "Skipped, and not counted below: 58797 frames" in str(scene)
    with pytest.raises(lof_jax.InputError, match=r"a\.c3d would be mostly frames"):
        scene.write(*(tmp_path / name for name in ("a.npz", "a.trc", "a.c3d")))
    written = [read_motion_file(tmp_path / name).motion for name in ("a.npz", "a.trc")]
    for motion in (*scene.people, *written):
        assert np.flatnonzero(np.isfinite(motion.positions[:, 0, 0])).tolist() == frames
        np.testing.assert_allclose(motion.positions[frames], positions, atol=1e-3)
    again = lof_jax.reconstruct_scene(scene.observations[0], cameras, method="linear")
    assert str(again) == str(scene)


def test_an_animals_hips_and_knees_do_not_tell_the_unit(tmp_path):
    names = [name.replace("ankle", "back_paw") for name in scenes.H36M.joint_names]
    seen = scenes.observe(scenes.rig(), scenes.dance(6))
    seen = lof_jax.Observations(seen.keypoints, seen.confidences, lof_jax.skeleton_for(names))
    scenes.save_calibration(tmp_path / "rig.toml", scenes.rig(), scale=100)
    with pytest.raises(lof_jax.InputError, match="Give --units"):
        lof_jax.reconstruct(seen, tmp_path / "rig.toml", method="linear")
