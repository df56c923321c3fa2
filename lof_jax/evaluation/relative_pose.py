"""The four errors of a relative camera pose (Bartol et al. 2022, section 4.4)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.spatial.transform import Rotation
from jaxtyping import Array, Float

from lof_jax.calibration.stochastic import nearest_points
from lof_jax.geometry.essential import RelativePose
from lof_jax.geometry.numerics import einsum, safe_norm, safe_unit


class RelativePoseErrors(NamedTuple):
    rotation: Float[Array, ""]
    """E_R, between unit quaternions. A small one is half the angle, in radians."""
    translation: Float[Array, ""]
    """E_t, in metres."""
    image: Float[Array, ""]
    """E_2D, in the second camera's pixels."""
    space: Float[Array, ""]
    """E_3D, in metres: of points seen by the true pair and triangulated with the estimate."""


def relative_pose_errors(
    pose: RelativePose,
    truth: RelativePose,
    points: Float[Array, "point 3"],
    focal_length: float = 1.0,
) -> RelativePoseErrors:
    """`points` are in the first camera's frame. The estimate is given the true baseline."""
    pose = RelativePose(pose.R, safe_unit(pose.t) * safe_norm(truth.t))

    def seen(by: RelativePose) -> Array:
        local = einsum("ab,pb->pa", by.R, points) + by.t[None]
        return local[:, :2] / local[:, 2:]

    found, true = (Rotation.from_matrix(each.R).as_quat() for each in (pose, truth))
    on_first, on_second = nearest_points(pose, points[:, :2] / points[:, 2:], seen(truth))
    return RelativePoseErrors(
        jnp.minimum(safe_norm(found - true), safe_norm(found + true)),
        safe_norm(pose.t - truth.t),
        focal_length * safe_norm(seen(pose) - seen(truth)).mean(),
        safe_norm((on_first + on_second) / 2 - points).mean(),
    )
