import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from lof_jax.calibration.world_frame import estimate_up, find_vertical
from lof_jax.geometry.axes import parse_axis
from tests import scenes


def up_of(positions):
    return estimate_up(lof_jax.Motion(positions, scenes.H36M, 30))


def test_a_leaning_person_on_the_calibrations_floor_gives_its_axis():
    lean = Rotation.from_euler("y", 25, degrees=True).as_matrix()
    positions = scenes.dance(30, vigour=0.2) @ lean.T
    assert up_of(positions).tolist() == [0, 0, 1]
    assert up_of(positions[..., [0, 2, 1]] * [1, -1, 1]).tolist() == [0, -1, 0]


def test_in_a_tilted_world_the_body_tells():
    tilt = Rotation.from_euler("xy", [110, 30], degrees=True).as_matrix()
    up = up_of(scenes.dance(300) @ tilt.T + [1, 2, 3])
    assert up @ tilt[:, 2] > np.cos(np.radians(5))


def test_feet_on_the_axis_of_a_camera_at_the_origin_are_not_on_a_floor():
    pitched = Rotation.from_euler("x", 120, degrees=True).as_matrix()
    positions = (scenes.dance(300, vigour=0.3) - [0, -3.5, 2]) @ pitched.T
    stereo = lof_jax.Cameras.from_arrays(np.eye(3), np.eye(3), [[0, 0, 0], [-1, 0, 0]])
    up = estimate_up(lof_jax.Motion(positions, scenes.H36M, 30), stereo)
    assert up @ pitched[:, 2] > np.cos(np.radians(5))


def test_axes_are_parsed():
    assert parse_axis("-Y").tolist() == [0, -1, 0]
    with pytest.raises(lof_jax.InputError, match="x, y or z"):
        parse_axis("up")


@pytest.mark.parametrize("tilted", [False, True])
def test_a_handstand_stays_a_handstand(tilted):
    world = Rotation.from_euler("xy", [110 * tilted, 30 * tilted], degrees=True).as_matrix()
    positions = (scenes.dance(30, vigour=0.2) * [1, -1, -1] + [0, 0, 1.8]) @ world.T
    cameras = scenes.rig((0, 120))
    R, origin = cameras.R @ world.T, tilted * np.array([1.0, 2, 3])
    cameras, positions = (
        dataclasses.replace(cameras, R=R, t=cameras.t - R @ origin),
        positions + origin,
    )
    up, is_guess = find_vertical(lof_jax.Motion(positions, scenes.H36M, 30), cameras)
    assert (up @ world[:, 2] > 0.7, is_guess) == (True, tilted)


def test_legs_out_of_the_picture_tilt_nothing_and_make_up_a_guess():
    positions = (
        scenes.dance(30, vigour=0.2) @ Rotation.from_euler("y", 25, degrees=True).as_matrix()
    )
    positions[:, scenes.H36M.is_part("ankle")] = np.nan
    up, is_guess = find_vertical(lof_jax.Motion(positions, scenes.H36M, 30), scenes.rig())
    assert (up.tolist(), is_guess) == ([0, 0, 1], True)
