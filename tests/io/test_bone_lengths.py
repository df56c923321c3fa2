import numpy as np
import pytest

import lof_jax
from lof_jax import InputError
from lof_jax.body.bones import bone_lengths, t_pose_lengths
from lof_jax.io.bone_lengths import read_bone_lengths
from tests import scenes
from tests.scenes import H36M


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "bones.toml").write_text(text, encoding=encoding)
    lengths = read_bone_lengths(path, H36M)
    children = [H36M.joint_names[child] for child in H36M.limbs[:, 1]]
    return {name: size for name, size in zip(children, lengths, strict=True) if np.isfinite(size)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_named_side_wins_over_both_sides_in_either_order(tmp_path, encoding):
    text = 'units = "cm"\nleft_knee.left_hip = 43\nhip.knee = 42.5\n[pelvis]\nhip = 12\n'
    expected = {"left_knee": 0.43, "right_knee": 0.425, "left_hip": 0.12, "right_hip": 0.12}
    assert read(tmp_path, text, encoding) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hip.ankle = 0.8", "not a bone of skeleton h36m17.*left_hip.left_knee"),
        ("hip.knee = 0.4\nknee.hip = 0.5", "both orders"),
        ("hip.knee = 0,4", "not valid TOML"),
        ("hip.knee = -0.4", "positive"),
        ("hip.knee = nan", "positive"),
        ("hip.knee = true", "positive"),
        ('hip.knee = "42 cm"', "positive"),
        ("thigh = 0.4", "two joints"),
        ('units = "in"\nhip.knee = 16', "unit 'in'"),
        ('units = "m"', "names no bone"),
        ("format_version = 2", "Upgrade"),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"bones.toml.*{message}"):
        read(tmp_path, text)


STANDING = scenes.dance(40, vigour=0)
RIGID_LENGTHS = np.where(H36M.rigid, bone_lengths(STANDING, H36M.limbs)[0], np.nan)


def test_a_static_trial_gives_the_lengths_despite_noise_and_wrong_keypoints():
    cameras = scenes.rig((40, -40))
    seen = scenes.observe(cameras, STANDING, noise=2)
    seen.keypoints[:4, 0, H36M.is_part("wrist", "knee")] += 150
    positions = np.asarray(lof_jax.triangulate_linear(cameras, seen.keypoints, seen.weights))
    np.testing.assert_allclose(t_pose_lengths(positions, H36M), RIGID_LENGTHS, atol=0.008)


def test_left_and_right_are_averaged_and_one_stands_in_for_the_other():
    skeleton = lof_jax.skeleton_for(["left_hip", "left_knee", "right_hip", "right_knee"])
    pose = np.array([[[0, 0.1, 1], [0, 0.1, 0.6], [0, -0.1, 1], [0, -0.1, 0.56]]])
    assert t_pose_lengths(pose, skeleton) == pytest.approx([0.42, 0.2, 0.42])
    pose[:, 3] = np.nan
    assert t_pose_lengths(pose, skeleton) == pytest.approx([0.4, 0.2, 0.4])
    with pytest.raises(InputError, match=r"Give \(frame, 4, 3\)"):
        t_pose_lengths(pose[0], skeleton)


@pytest.mark.parametrize(
    ("name", "write"), [("static.npz", lof_jax.write_motion), ("static.TRC", lof_jax.write_trc)]
)
def test_a_motion_file_is_read_as_a_static_trial_whose_joints_go_by_name(tmp_path, name, write):
    others = lof_jax.skeleton_for([joint for joint in H36M.joint_names[::-1] if joint != "head"])
    motion = lof_jax.Motion(STANDING[:, H36M.find_joints(others)], others, 30)
    write(path := tmp_path / name, motion, **({"up": [0, 0, 1]} if "TRC" in name else {}))
    expected = np.where(H36M.is_part("head")[H36M.limbs[:, 1]], np.nan, RIGID_LENGTHS)
    np.testing.assert_allclose(read_bone_lengths(path, H36M), expected, atol=1e-4)
    with pytest.raises(InputError, match=f"{name}.*never places both ends"):
        read_bone_lengths(path, lof_jax.skeleton_for(["nose", "left_eye"]))
