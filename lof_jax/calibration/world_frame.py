"""Which way is up, and where the floor is, from the cameras and the person who stands on it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.body.bones import Positions
from lof_jax.body.floor import fit_floor
from lof_jax.body.skeleton import Skeleton
from lof_jax.calibration.sample import Poses
from lof_jax.geometry.axes import nearest_axis
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median, unit
from lof_jax.runtime.batching import spread_frames
from lof_jax.take import Motion

# A mean over a take leaves an upright body within a few degrees of the vertical.
_SNAP_DEGREES = 8
# A calibration that is aligned with the floor puts the lower ankle this near to 0 on one axis.
_ANKLE_HEIGHTS = (-0.1, 0.25)
_LOWEST_CAMERA = 0.1
# By how much upright cameras look down or lean, taken together: usually, and at most.
_LEVEL_DEGREES, _UPRIGHT_DEGREES = 25, 50
_WALK_METRES, _MOST_FRAMES = 1.0, 2048


class Vertical(NamedTuple):
    up: Float[np.ndarray, "3"]
    is_guess: bool
    """Only the posture or the pictures' own up speak for it, or they contradict each other."""


def estimate_up(motion: Motion, cameras: Cameras | None = None) -> Float[np.ndarray, "3"]:
    return find_vertical(motion, cameras).up


def find_vertical(motion: Motion, cameras: Cameras | None = None) -> Vertical:
    """From the calibration's axes, the cameras and the floor, before the person's posture."""
    positions = motion.positions[spread_frames(motion.num_frames, _MOST_FRAMES)]
    floor, of_cameras = fit_floor(positions, motion.skeleton), None
    if cameras is not None:
        of_cameras = unit(-np.asarray(cameras.R, float)[:, 1].mean(axis=0), -np.eye(3)[1])
        axis = nearest_axis(of_cameras)
        is_near = axis @ of_cameras > np.cos(np.radians(_LEVEL_DEGREES))
        if is_near and _stands_on(positions, axis, cameras):
            return Vertical(axis, False)
    if floor is not None and _stands_on(floor.ankles, axis := nearest_axis(floor.up), cameras):
        return Vertical(axis, False)
    if of_cameras is None:
        return Vertical(np.eye(3)[2] if floor is None else _snapped(floor.up), True)
    if floor is not None and floor.up @ of_cameras > np.cos(np.radians(_UPRIGHT_DEGREES)):
        return Vertical(_snapped(floor.up), False)
    if floor is not None and floor.up @ of_cameras > np.cos(np.radians(180 - _UPRIGHT_DEGREES)):
        # Either the cameras or the person lie on their side, and a body that walks about does not.
        travel = np.linalg.norm(np.ptp(floor.ankles.mean(axis=1), axis=0))
        if travel > _WALK_METRES:
            return Vertical(_snapped(floor.up), True)
    # Nobody stands here, or they stand on their hands. A world that is not a camera's own frame was
    # set by a board or a wand, and one of its axes is vertical.
    assert cameras is not None
    axis = nearest_axis(of_cameras)
    is_level = (np.linalg.norm(np.asarray(cameras.centres), axis=-1) > _LOWEST_CAMERA).all()
    is_level &= axis @ of_cameras > np.cos(np.radians(_UPRIGHT_DEGREES))
    return Vertical(axis if is_level else _snapped(of_cameras), True)


def _stands_on(positions: Positions, axis: Float[np.ndarray, "3"], cameras: Cameras | None) -> bool:
    """Whether the lowest of these joints is usually at the axis's zero, with the cameras above."""
    lowest = median(np.fmin.reduce(positions @ axis, axis=1))
    # In the frame of a camera that looks down at the feet, they are on zero too; but so is it.
    is_above = cameras is None or (np.asarray(cameras.centres) @ axis).min() > _LOWEST_CAMERA
    return bool(is_above and _ANKLE_HEIGHTS[0] < lowest < _ANKLE_HEIGHTS[1])


def stand_upright(
    poses: Poses,
    positions: Positions,
    skeleton: Skeleton,
    stillness: Float[np.ndarray, "frame joint"] | None = None,
) -> tuple[Poses, bool]:
    """The poses in a world with Z up, and whether it was a floor that told which way that is.

    The origin is on the floor below the person's usual place, and +Y leads away from the first
    camera. Without ankles and a trunk, up is the first picture's, and the lowest joints are at 0.
    """
    points = positions[np.isfinite(positions).all(axis=-1)]
    floor = fit_floor(positions, skeleton, stillness, poses.R[:, 0])
    up = -poses.R[0, 1] if floor is None else floor.up
    level = np.quantile(points @ up, 0.02) if floor is None else floor.level
    middle = np.median(points, axis=0)
    origin = middle + (level - middle @ up) * up
    away = origin - poses.centres[0]
    axes = Rotation.align_vectors(np.eye(3)[[2, 1]], [up, away], [np.inf, 1])[0]
    return Poses(poses.R @ axes.as_matrix().T, poses.about(origin).t), floor is not None


def _snapped(direction: Float[np.ndarray, "3"]) -> Float[np.ndarray, "3"]:
    direction, axis = direction / np.linalg.norm(direction), nearest_axis(direction)
    return axis if direction @ axis > np.cos(np.radians(_SNAP_DEGREES)) else direction
