import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from lof_jax.kinematics.angles import joint_angles


def turned(axis, degrees, vector):
    return Rotation.from_euler(axis, degrees, degrees=True).apply(np.array(vector, float))


def degrees_of(joints, skeleton=None):
    """In a world that is tilted, to show that only `up` matters."""
    tilt = Rotation.from_rotvec([0.5, -2, 1])
    positions = tilt.apply(np.array(list(joints.values()), float))[None] + 3
    motion = lof_jax.Motion(positions, skeleton or lof_jax.skeleton_for(list(joints)), 30)
    angles = joint_angles(motion, tilt.apply([0, 0, 1]))
    return {f"{angle.kind}, {angle.name}": np.degrees(angle.radians[0]) for angle in angles}


def test_a_pose_built_from_angles_gives_them_back():
    """The person faces +x with +y to the left, so a turn about -y swings a limb forward."""
    down, trunk = [0, 0, -0.4], turned("y", 10, [0, 0, 0.5])
    joints = {"left_hip": np.array([0, 0.1, 1]), "right_hip": np.array([0, -0.1, 1])}
    joints["left_knee"] = joints["left_hip"] + turned("y", -30, down)
    joints["left_ankle"] = joints["left_heel"] = joints["left_knee"] + turned("y", 20, down)
    joints["left_big_toe"] = joints["left_heel"] + turned("y", 5, [0.2, 0, 0])
    joints["right_knee"] = joints["right_hip"] + turned("x", -25, down)
    joints["left_shoulder"], joints["right_shoulder"] = (
        joints[hip] + trunk for hip in ("left_hip", "right_hip")
    )
    joints["left_elbow"] = joints["left_shoulder"] + turned("y", -60, down)
    joints["left_wrist"] = joints["left_elbow"] + turned("y", -160, down)
    expected = {
        "Hip flexion, left": 40,
        "Hip flexion, right": 10,
        "Knee flexion, left": 50,
        "Ankle dorsiflexion, left": 15,
        "Hip abduction, left": 0,
        "Hip abduction, right": 25,
        "Shoulder elevation, left": 70,
        "Elbow flexion, left": 100,
        "Trunk lean, forward": 10,
        "Trunk lean, leftward": 0,
    }
    assert degrees_of(joints) == pytest.approx(expected, abs=1e-6)
    joints["left_shoulder"] = joints["left_hip"] + turned("x", -20, [0, 0, 0.5])
    joints["right_shoulder"] = joints["left_shoulder"] - [0, 0.2, 0]
    assert degrees_of(joints)["Trunk lean, leftward"] == pytest.approx(20)


def test_an_animal_gets_the_bend_at_each_joint():
    joints = {"a": [0, 0, 0], "b": [1, 0, 0], "c": [2, 1, 0]}
    skeleton = lof_jax.Skeleton.from_parents(list(joints), [-1, 0, 1])
    assert degrees_of(joints, skeleton) == pytest.approx({"Bend at b, to c": 45})
