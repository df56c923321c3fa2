"""A first state for every frame, from the whole take's points and the prior's poses."""

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from lof_jax.body.pose import Poses, ball_angles
from lof_jax.geometry.nanmath import interpolated
from lof_jax.kinematics.body_fit import build as builds
from lof_jax.kinematics.body_fit.state import ORIGIN, POSE, SIZE, TURN, Build
from lof_jax.kinematics.closed_form import axes_from, with_limbs_aimed

_MEMORY_SECONDS, _BLUR_SECONDS = 0.3, 0.012


def first_states(
    points: builds.Points, likely: Poses, build: Build, fps: float
) -> Float[np.ndarray, "frame entry"]:
    scales = np.asarray(build.scales, float)
    trunk = [f"{side}_{part}" for side in ("left", "right") for part in ("hip", "shoulder")]
    points = {**points, **{name: interpolated(points[name]) for name in trunk}}
    points = builds.with_hip_centres(points, scales[0, 2])
    hips, shoulders = builds.middle(points, "hip"), builds.middle(points, "shoulder")

    # Both have the hips' line as their first axis, which the points show and the prior does not.
    in_world = axes_from(points["right_hip"] - points["left_hip"], shoulders - hips)
    own_trunk = builds.trunk_in_pelvis(likely, scales)
    pelvis = in_world @ axes_from(np.broadcast_to([0, 0, 1.0], own_trunk.shape), own_trunk).mT
    origins = hips - pelvis @ builds.hips_in_pelvis(scales)
    spine = shoulders - origins - pelvis @ builds.back_in_pelvis(scales)
    torso = axes_from(spine, points["right_shoulder"] - points["left_shoulder"])

    states = np.zeros((len(hips), SIZE))
    states[:, POSE] = with_limbs_aimed(
        likely.astype(float), points, pelvis, torso, _MEMORY_SECONDS * fps
    )
    states[:, builds.LUMBAR] = ball_angles(pelvis.mT @ torso)
    # A few rounds can smooth a steep change of twist, and not a jump.
    states[:, POSE] = gaussian_filter1d(
        states[:, POSE], _BLUR_SECONDS * fps, axis=0, mode="nearest"
    )
    turns = Rotation.from_matrix(pelvis).as_quat()
    # A quaternion and its negative are one turn, and only a steady choice is smooth.
    turns[1:] *= np.cumprod(np.where(np.vecdot(turns[1:], turns[:-1]) < 0, -1, 1))[:, None]
    states[:, ORIGIN], states[:, TURN] = np.nan_to_num(origins), turns
    return states
