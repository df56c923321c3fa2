"""Other programs' folders, as they are, through `reconstruct`."""

import numpy as np
import pytest

import lof_jax
from lof_jax.cli import main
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
