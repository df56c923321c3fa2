"""The direct linear transform by shifted inverse iterations (Remelli et al. 2020, Algorithm 1)."""

import functools

import jax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.runtime.devices import across_devices
from lof_jax.runtime.xla_fusion import over_views
from lof_jax.triangulation.blocks import each, invert_regular, plus, scaled
from lof_jax.triangulation.dlt import dlt_rows
from lof_jax.triangulation.views import Views, keypoint_batch_shape


@functools.partial(jax.jit, static_argnames="iterations")
@across_devices(keypoints=3, weights=2)
def triangulate_dlt_sii(
    cameras: Cameras,
    keypoints: Float[ArrayLike, "*#batch view joint 2"],
    weights: Float[ArrayLike, "*#batch view joint"],
    *,
    iterations: int = 2,
    shift: float = 1e-9,
) -> Float[Array, "*batch joint 3"]:
    """The points of `triangulate_dlt`, from products with (AᵀA + σI)⁻¹ in place of an SVD.

    A joint without two rays that cross comes back NaN.

    Args:
        cameras: The views, with any batch axes in front.
        keypoints: (..., view, joint, 2) pixels of the distorted images.
        weights: (..., view, joint), none negative.
        iterations: Each shrinks the distance from the SVD's point by the ratio of the two smallest
            eigenvalues of AᵀA + σI.
        shift: σ. The default is the 0.001 of Remelli et al. (2020), whose rows are in pixels, at a
            focal length of 1000.

    Returns:
        (..., joint, 3) positions in the cameras' world and unit of length.
    """
    if iterations < 1:
        raise InputError(f"`iterations` is {iterations}. Give 1 or more.")
    views = Views(cameras, keypoint_batch_shape(cameras, keypoints, weights))
    rows = dlt_rows(views, keypoints, weights)
    block, column = over_views((rows.normal.outer(), scaled(rows.normal, rows.offset)))[0]
    inverse, determined = invert_regular(block, rows.in_stereo, shift)

    # With the 3×3 corner eliminated, the 4×4 inverse takes (x, 1) to a multiple of
    # (nearest + schur · inverse · x / (1 + nearest · x), 1). The Schur complement is a sum of
    # squared residuals, so nothing cancels, and exact keypoints divide by nothing.
    nearest = scaled(inverse.times(column), -1.0)
    residuals = rows.normal.dot(each(lambda entry: entry[None], nearest)) + rows.offset
    schur = over_views(residuals**2)[0] + shift * (1 + nearest.dot(nearest))
    # The paper starts at random. From the middle of the rig, the first product is `nearest`.
    point = nearest
    for _ in range(iterations - 1):
        point = plus(nearest, scaled(inverse.times(point), schur / (1 + nearest.dot(point))))
    return views.positions(scaled(point, rows.scale), determined)
