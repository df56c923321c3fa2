"""The pose: the 23 angles that keypoints can show, in a form that has no singularity.

A shoulder's three angles are singular with the arm out to the side. In a pose it has instead the
stereographic parameters of its turn from the middle of its reach. The left is mirrored, so that
equal values mean the same on both sides, as they do for every other angle.
"""

from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.body.rajagopal import COORDINATE_NAMES, on_the_left

Poses = Float[np.ndarray, "frame 23"]

UNSEEN = {"mtp_angle_r": 0.0, "mtp_angle_l": 0.0, "pro_sup_r": np.pi / 2, "pro_sup_l": np.pi / 2}
"""Radians. Left free, these would only spoil the ankle and the arm's rotation."""
STANDING = np.array([UNSEEN.get(name, 0.0) for name in COORDINATE_NAMES])
"""The 33 coordinates at zero, but for those."""
POSE_NAMES = tuple(name for name in COORDINATE_NAMES[6:] if name not in UNSEEN)
IN_COORDINATES = np.array([COORDINATE_NAMES.index(name) for name in POSE_NAMES])
SHOULDERS = np.array([POSE_NAMES.index(f"arm_flex_{side}") + np.arange(3) for side in "rl"])
"""(side, 3) indices in a pose, the right first."""
BALL_AXES = "ZXY"
MID_REACH = Rotation.from_euler(BALL_AXES, [55, -35, 10], degrees=True)

_RIGHT_OF = {on_the_left(name): name for name in POSE_NAMES if name.endswith("_r")}
MIRROR = np.array([POSE_NAMES.index(_RIGHT_OF.get(name, on_the_left(name))) for name in POSE_NAMES])
MIRROR_SIGNS = np.where(np.isin(POSE_NAMES, ["lumbar_bending", "lumbar_rotation"]), -1, 1)


def ball_angles(axes: Float[Any, "frame 3 3"]) -> Float[Any, "frame 3"]:
    """About the moving Z, X and Y, with the second within ±90°. In NumPy or in JAX."""
    xp = axes.__array_namespace__()
    return xp.stack(
        [
            xp.arctan2(-axes[:, 0, 1], axes[:, 1, 1]),
            xp.arcsin(axes[:, 2, 1].clip(-1, 1)),
            xp.arctan2(-axes[:, 2, 0], axes[:, 2, 2]),
        ],
        axis=-1,
    )


def shoulder_parameters(turns: Rotation) -> Float[np.ndarray, "frame 3"]:
    """From the right humerus's turns in the torso, or the left's mirrored."""
    return 4 * (MID_REACH.inv() * turns).as_mrp()


def shoulder_turns(parameters: Float[np.ndarray, "frame 3"]) -> Rotation:
    return MID_REACH * Rotation.from_mrp(parameters / 4)


def poses_of(coordinates: Float[np.ndarray, "frame 33"]) -> Poses:
    """NaN stays NaN."""
    poses = coordinates[:, IN_COORDINATES].astype(float)
    for side in SHOULDERS:
        angles = poses[:, side]
        parameters = shoulder_parameters(Rotation.from_euler(BALL_AXES, np.nan_to_num(angles)))
        poses[:, side] = parameters + 0 * angles.sum(axis=1, keepdims=True)
    return poses
