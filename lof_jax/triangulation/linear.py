"""Linear triangulation: each joint by itself, nearest to its rays."""

import functools

import jax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from lof_jax.geometry.cameras import Cameras
from lof_jax.runtime.devices import across_devices
from lof_jax.triangulation.blocks import invert_semidefinite
from lof_jax.triangulation.terms import JointCost, joint_terms
from lof_jax.triangulation.views import Views, keypoint_batch_shape


@functools.partial(jax.jit, static_argnames="joint_cost")
@across_devices(keypoints=3, weights=2)
def triangulate_linear(
    cameras: Cameras,
    keypoints: Float[ArrayLike, "*#batch view joint 2"],
    weights: Float[ArrayLike, "*#batch view joint"],
    *,
    joint_cost: JointCost = "perpendicular",
) -> Float[Array, "*batch joint 3"]:
    """The points that minimise the weighted squared distances from their rays.

    A keypoint that is NaN, or whose weight is 0, is left out. A joint without two rays that cross
    comes back NaN.

    Args:
        cameras: The views, with any batch axes in front.
        keypoints: (..., view, joint, 2) pixels of the distorted images.
        weights: (..., view, joint), none negative.
        joint_cost: "perpendicular" to the ray, or "image_plane" (Chen et al. 2024, Eq. 7).

    Returns:
        (..., joint, 3) positions in the cameras' world and unit of length.
    """
    batch = keypoint_batch_shape(cameras, keypoints, weights)
    # Undoing a lens takes many passes over the points, which repay a transpose.
    views = Views(cameras, batch, poses_last=cameras.distortion is not None)
    terms = joint_terms(views, keypoints, weights, joint_cost)
    constant = jax.lax.stop_gradient(terms.diagonal)
    inverse, null = invert_semidefinite(constant, constant.trace)
    joints = jax.lax.custom_linear_solve(
        terms.diagonal.times, terms.right, lambda _, right: inverse.times(right), symmetric=True
    )
    return views.positions(joints, terms.seen.in_stereo & (null.trace == 0))
