import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lof_jax import Body, Kinematics, forward_kinematics
from lof_jax.kinematics.model_angles import held_angles, model_angles

BODY = Body(np.ones((20, 3)), np.zeros((0, 3)), (), ())
PELVIS = ("Pelvis tilt", "Pelvis list", "Pelvis heading")


def posed(coordinates, sigma=0.0):
    return Kinematics(coordinates, np.zeros_like(coordinates) + sigma, (), BODY, 60, np.eye(3)[2])


def pelvis(coordinates, sigma=0.0, field="radians"):
    angles = {angle.kind: angle for angle in model_angles(posed(coordinates, sigma))}
    return np.stack([getattr(angles[kind], field) for kind in PELVIS], axis=-1)


@pytest.mark.parametrize("tilt", [-0.2, np.pi / 2], ids=["standing", "on the back"])
def test_the_pelvis_tilts_alike_while_the_person_turns_round_twice(tilt):
    expected = np.stack(np.broadcast_arrays(tilt, 0.1, np.linspace(0, 4 * np.pi, 50)), axis=-1)
    coordinates = np.zeros((50, 33))
    coordinates[:, :3] = Rotation.from_euler("YXZ", expected[:, ::-1]).as_euler("ZXY")
    coordinates[20:23] = expected[20:23] = np.nan
    np.testing.assert_allclose(pelvis(coordinates), expected, atol=1e-9)


def test_the_pelviss_sigma_follows_its_angles():
    random, sigma = np.random.default_rng(0), np.zeros(33)
    sigma[:3] = 0.03, 0.01, 0.02
    pose = np.zeros((1, 33))
    pose[0, :3] = 0.5, -0.4, 1.2
    spread = pelvis(pose + random.normal(size=(20000, 33)) * sigma).std(axis=0)
    np.testing.assert_allclose(pelvis(pose, sigma, "sigma")[0], spread, rtol=0.03)


@pytest.mark.parametrize(
    ("kind", "name", "segment", "axis", "toward"),
    [
        ("Hip flexion", "left", "femur_l", (0, -1, 0), (1, 0, 0)),
        ("Knee flexion", "right", "tibia_r", (0, -1, 0), (-1, 0, 0)),
        ("Ankle dorsiflexion", "left", "calcn_l", (1, 0, 0), (0, 1, 0)),
        ("Hip adduction", "left", "femur_l", (0, -1, 0), (0, 0, 1)),
        ("Hip rotation", "right", "femur_r", (1, 0, 0), (0, 0, -1)),
        ("Subtalar inversion", "right", "calcn_r", (0, -1, 0), (0, 0, -1)),
        ("Toe flexion", "right", "toes_r", (1, 0, 0), (0, -1, 0)),
        ("Pelvis tilt", "pelvis", "pelvis", (0, 1, 0), (-1, 0, 0)),
        ("Pelvis list", "pelvis", "pelvis", (0, 0, 1), (0, -1, 0)),
        ("Pelvis heading", "pelvis", "pelvis", (1, 0, 0), (0, 0, -1)),
        ("Lumbar extension", "trunk", "torso", (0, 1, 0), (-1, 0, 0)),
        ("Lumbar bending", "trunk", "torso", (0, 1, 0), (0, 0, 1)),
        ("Lumbar rotation", "trunk", "torso", (1, 0, 0), (0, 0, -1)),
        ("Shoulder flexion", "left", "humerus_l", (0, -1, 0), (1, 0, 0)),
        ("Shoulder adduction", "right", "humerus_r", (0, -1, 0), (0, 0, -1)),
        ("Shoulder rotation", "left", "humerus_l", (1, 0, 0), (0, 0, 1)),
        ("Elbow flexion", "right", "ulna_r", (0, -1, 0), (1, 0, 0)),
        ("Forearm pronation", "right", "hand_r", (1, 0, 0), (0, 0, -1)),
    ],
)
def test_positive_moves_the_body_as_the_definition_says(kind, name, segment, axis, toward):
    poses = 0.3 * np.eye(33)
    (angle,) = (a for a in model_angles(posed(poses)) if (a.kind, a.name) == (kind, name))
    rotations = forward_kinematics(poses[angle.radians.argmax()]).rotations
    assert np.asarray(rotations[BODY.segment_names.index(segment)]) @ axis @ toward > 0.2


def test_held_angles_are_named_and_left_out():
    free = posed(np.zeros((2, 33)))
    assert (len(model_angles(free)), held_angles(free)) == (30, [])
    held = dataclasses.replace(free, held=("pro_sup_l", "pro_sup_r", "ankle_angle_l"))
    assert held_angles(held) == ["left ankle dorsiflexion", "forearm pronation"]
    left = [(angle.kind, angle.name) for angle in model_angles(held)]
    assert len(left) == 27
    assert ("Ankle dorsiflexion", "right") in left
