"""The angles of arms and legs straight from their bones' directions."""

import functools
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from lof_jax.body.forward_kinematics import forward_kinematics
from lof_jax.body.pose import (
    BALL_AXES,
    POSE_NAMES,
    STANDING,
    Poses,
    ball_angles,
    shoulder_parameters,
    shoulder_turns,
)
from lof_jax.body.rajagopal import COORDINATE_NAMES, SEGMENT_NAMES
from lof_jax.geometry.nanmath import unit
from lof_jax.runtime.programs import stored

Vectors = Float[np.ndarray, "frame 3"]
Axes = Float[np.ndarray, "frame 3 3"]

# The ball joint's first angle, the hinge, and the three joints with the segments that start there.
_LEG = "hip_flexion", "knee_angle", ("hip", "knee", "ankle"), ("femur_r", "tibia_r", "talus_r")
_ARM = "arm_flex", "elbow_flex", ("shoulder", "elbow", "wrist"), ("humerus_r", "ulna_r", "hand_r")
_BENDS = np.radians(np.arange(0, 161, 5))
_STRAIGHT = np.radians([10, 30])
"""Between these bends, the plane of the two bones takes over the twist."""
_DOUBT, _USUAL_WEIGHT = np.radians(40), 0.2


def axes_from(upward: Vectors, rightward: Vectors) -> Axes:
    """As columns: Y along `upward`, and Z as near to `rightward` as that allows."""
    y = unit(upward, np.eye(3)[1])
    x = unit(np.cross(y, rightward), unit(np.cross(y, [0.48, 0.6, 0.64])))
    return np.stack([x, y, np.cross(x, y)], axis=-1)


def with_limbs_aimed(
    poses: Poses, points: Mapping[str, Vectors], pelvis: Axes, torso: Axes, memory: float = 0.0
) -> Poses:
    """`poses` remain where a point is NaN, and give the twist of a limb that is straight.

    With a `memory`, in frames, the way in which a limb bends around that time is expected too. It
    must bend much further to be believed against that, or noise would twist it by half a turn.
    """
    poses = poses.copy()
    for side, mirror in (("right", np.ones(3)), ("left", np.array([1, 1, -1]))):
        for (first, hinge, joints, segments), parent in ((_LEG, pelvis), (_ARM, torso)):
            ball = POSE_NAMES.index(f"{first}_{side[0]}") + np.arange(3)
            bend = POSE_NAMES.index(f"{hinge}_{side[0]}")
            ends = np.stack([points[f"{side}_{joint}"] for joint in joints], axis=1)
            upper, lower = (unit(np.diff(ends, axis=1)) @ parent * mirror).swapaxes(0, 1)
            is_arm = parent is torso
            usual = shoulder_turns if is_arm else functools.partial(Rotation.from_euler, BALL_AXES)
            turns, poses[:, bend] = _aim(
                upper, lower, usual(poses[:, ball]), poses[:, bend], _bones(hinge, segments), memory
            )
            poses[:, ball] = shoulder_parameters(turns) if is_arm else _hip_angles(turns)
    return poses


def _aim(
    upper: Vectors,
    lower: Vectors,
    usual: Rotation,
    usual_bend: Float[np.ndarray, " frame"],
    bones: Float[np.ndarray, "bend 2 3"],
    memory: float,
) -> tuple[Rotation, Float[np.ndarray, " frame"]]:
    between = np.arccos(np.vecdot(upper, lower).clip(-1, 1))
    of_model = np.maximum.accumulate(np.arccos(np.vecdot(bones[:, 0], bones[:, 1])))
    bend = np.where(np.isnan(between), usual_bend, np.interp(between, of_model, _BENDS))
    nearest = bones[np.rint(np.interp(bend, _BENDS, np.arange(len(_BENDS)))).astype(int)]
    own_upper, own_normal = nearest[:, 0], unit(np.cross(nearest[:, 0], nearest[:, 1]))
    upper = np.where(np.isnan(upper), usual.apply(own_upper), upper)
    seen, expected = unit(np.cross(upper, lower), 0), usual.apply(own_normal)
    if memory:
        nearby = gaussian_filter1d(np.nan_to_num(np.cross(upper, lower)), memory, axis=0)
        expected = unit(nearby + _USUAL_WEIGHT * expected, expected)
        between = between - _DOUBT * (1 - np.vecdot(seen, expected)).clip(max=1)
    trust = np.nan_to_num(np.interp(between, _STRAIGHT, [0, 1]))[:, None]
    normal = trust * seen + (1 - trust) * expected
    turns = axes_from(upper, normal) @ axes_from(own_upper, own_normal).mT
    return Rotation.from_matrix(turns), bend


@functools.cache
def _bones(hinge: str, segments: tuple[str, ...]) -> Float[np.ndarray, "bend 2 3"]:
    """The directions of a right limb's two bones, in the upper one's axes, at each of `_BENDS`."""
    coordinates = np.tile(STANDING, (len(_BENDS), 1))
    coordinates[:, COORDINATE_NAMES.index(f"{hinge}_r")] = _BENDS
    origins = np.asarray(stored(forward_kinematics)(coordinates).origins, float)
    return unit(np.diff(origins[:, [SEGMENT_NAMES.index(name) for name in segments]], axis=1))


def _hip_angles(turns: Rotation) -> Float[np.ndarray, "frame 3"]:
    """With flexion from -120° to 240°, since a hip bends much further forward than back."""
    angles = ball_angles(turns.as_matrix())
    angles[:, 0] += 2 * np.pi * (angles[:, 0] < np.radians(-120))
    return angles
