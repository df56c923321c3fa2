"""The direct linear transform: homogeneous triangulation by singular value decomposition."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum, rounding_tolerance
from lof_jax.geometry.singular import right_singular
from lof_jax.runtime.devices import across_devices
from lof_jax.triangulation.blocks import Vector, minus, scaled
from lof_jax.triangulation.terms import sum_over_views
from lof_jax.triangulation.views import Views, keypoint_batch_shape


class DltRows(NamedTuple):
    """The rows of A in A · (X / scale, 1) = 0. Entries are (2 · view, joint, pose)."""

    normal: Vector
    offset: Array
    scale: Float[Array, "1 pose"]
    in_stereo: Bool[Array, "joint pose"]


def dlt_rows(
    views: Views,
    keypoints: Float[ArrayLike, "*#batch view joint 2"],
    weights: Float[ArrayLike, "*#batch view joint"],
) -> DltRows:
    """Two rows per view, from undistorted normalised coordinates, scaled by the view's weight.

    The answer of a DLT depends on the frame. This one is centred on the rig, with the cameras'
    root-mean-square distance from there as its unit, so that the answer moves with the world.
    """
    local, weights = views.local_rays(keypoints, weights)
    weights = jnp.where(local.z > 0, weights, 0)
    depth = jnp.where(local.z > 0, local.z, 1)
    largest = jax.lax.stop_gradient(weights.max(axis=0, keepdims=True))
    weights = weights / jnp.where(largest > 0, largest, 1)

    centres = views.centres
    spread = centres.dot(centres).mean(axis=0)
    scale = jnp.sqrt(jnp.where(spread > 0, spread, 1))
    rows = []
    for axis, coordinate in enumerate((local.x, local.y)):
        normal = scaled(minus(scaled(views.axis(2), coordinate / depth), views.axis(axis)), weights)
        rows.append((normal, -normal.dot(centres) / scale[None]))
    normal, offset = jax.tree.map(lambda *halves: jnp.concatenate(halves), *rows)
    return DltRows(normal, offset, scale, sum_over_views(views, (), weights)[1].in_stereo)


@jax.jit
@across_devices(keypoints=3, weights=2)
def triangulate_dlt(
    cameras: Cameras,
    keypoints: Float[ArrayLike, "*#batch view joint 2"],
    weights: Float[ArrayLike, "*#batch view joint"],
) -> Float[Array, "*batch joint 3"]:
    """The points that minimise the weighted algebraic error, by SVD.

    A keypoint that is NaN, or whose weight is 0, is left out. A joint without two rays that cross
    comes back NaN.

    Args:
        cameras: The views, with any batch axes in front.
        keypoints: (..., view, joint, 2) pixels of the distorted images.
        weights: (..., view, joint), none negative.

    Returns:
        (..., joint, 3) positions in the cameras' world and unit of length.
    """
    views = Views(cameras, keypoint_batch_shape(cameras, keypoints, weights))
    rows = dlt_rows(views, keypoints, weights)
    matrix = jnp.moveaxis(jnp.stack([*rows.normal, rows.offset], axis=-1), 0, -2)
    matrix = jnp.pad(matrix, [(0, 0), (0, 0), (0, max(4 - matrix.shape[-2], 0)), (0, 0)])

    values, vectors = right_singular(jax.lax.stop_gradient(matrix))
    homogeneous = vectors[..., 3, :]
    tolerance = rounding_tolerance(matrix.dtype)
    gap = values[..., 2] ** 2 - values[..., 3] ** 2
    determined = rows.in_stereo & (gap > tolerance / 4 * values[..., 0] ** 2)
    determined &= jnp.abs(homogeneous[..., 3]) > tolerance**0.5

    keep = determined[..., None]
    point = jnp.where(keep, homogeneous[..., :3] / jnp.where(keep, homogeneous[..., 3:], 1), 0)
    gram = einsum("...ra,...rb->...ab", matrix, matrix)
    gram = jnp.where(keep[..., None], gram, jnp.diag(jnp.array([1, 1, 1, 0], gram.dtype)))
    point = _smallest_eigenvector(gram, point)
    return views.positions(scaled(Vector(*jnp.unstack(point, axis=-1)), rows.scale), determined)


@jax.custom_jvp
def _smallest_eigenvector(
    gram: Float[Array, "*batch 4 4"], known: Float[Array, "*batch 3"]
) -> Float[Array, "*batch 3"]:
    """Gives the eigenvector (`known`, 1) of `gram` its derivative.

    The SVD's own derivative is infinite wherever any two singular values meet, as they do for a
    symmetric rig. This one needs only the smallest to stand apart.
    """
    return known


@_smallest_eigenvector.defjvp
def _smallest_eigenvector_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    gram, change = primals[0], tangents[0]
    point = _smallest_eigenvector(*primals)
    vector = jnp.concatenate([point, jnp.ones_like(point[..., :1])], axis=-1)

    def rayleigh(matrix: Array) -> Array:
        quadratic = einsum("...a,...ab,...b->...", vector, matrix, vector)
        return (quadratic / jnp.sum(vector * vector, axis=-1))[..., None]

    identity = jax.lax.broadcast_to_rank(jnp.eye(3, dtype=gram.dtype), gram.ndim)
    shifted = gram[..., :3, :3] - rayleigh(gram)[..., None] * identity
    right = rayleigh(change) * point - einsum("...ab,...b->...a", change[..., :3, :], vector)
    return point, jnp.linalg.solve(shifted, right[..., None])[..., 0]
