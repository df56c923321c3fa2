"""How well two views agree on a point, without triangulating it."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum, quotient

Components = Sequence[Array]
"""A vector, as an array for each axis. XLA is slow along a last axis of three."""


def epipolar_distances(
    cameras: Cameras,
    pixels: Float[Array, "*batch view point 2"],
    other_pixels: Float[Array, "*batch view point 2"],
) -> Float[Array, "*batch view view point"]:
    """Symmetric epipolar distances, in squared pixels of the undistorted images.

    Entry (a, b) compares `pixels` in view a with `other_pixels` in view b: the squared distance of
    each from the other's epipolar line, summed. It is NaN where either is missing, and 0 where
    there is no line, as between a view and itself.
    """
    first, has_first = _pinhole_rays(cameras, pixels)
    second, has_second = _pinhole_rays(cameras, other_pixels)
    first, second = [c[..., :, None, :] for c in first], [c[..., None, :, :] for c in second]

    centres = cameras.centres
    baselines = centres[..., None, :, :] - centres[..., :, None, :]
    normal_from_ray = jnp.cross(jnp.eye(3, dtype=centres.dtype), baselines[..., None, :])
    # A plane through a camera with normal n is the image line K⁻ᵀ R n; only its x and y count.
    line_from_normal = einsum("...vba,...vbc->...vac", jnp.linalg.inv(cameras.K), cameras.R)
    line_from_normal = line_from_normal[..., :2, :]
    squared_volume = _dot(_times(normal_from_ray, first), second) ** 2

    def squared_distance(view: str, ray: Components) -> Array:
        matrix = einsum(f"...{view}xc,...abcd->...abxd", line_from_normal, normal_from_ray)
        line = _times(matrix, ray)
        return quotient(squared_volume, _dot(line, line))

    present = has_first[..., :, None, :] & has_second[..., None, :, :]
    return jnp.where(present, squared_distance("a", second) + squared_distance("b", first), jnp.nan)


def _dot(first: Components, second: Components) -> Array:
    return jnp.asarray(sum(a * b for a, b in zip(first, second, strict=True)))


def _times(matrix: Float[Array, "*batch view view row 3"], vector: Components) -> Components:
    rows = jnp.unstack(matrix[..., None], axis=-3)
    return [_dot(jnp.unstack(row, axis=-2), vector) for row in rows]


def _pinhole_rays(
    cameras: Cameras, pixels: Float[Array, "*batch view point 2"]
) -> tuple[Components, Bool[Array, "*batch view point"]]:
    """Rays in the world's axes, scaled to reach the plane at depth 1, and which of them exist."""
    (x, y, z), valid = cameras.local_rays(pixels[..., 0], pixels[..., 1])
    valid &= z > 0
    return [c / jnp.where(valid, z, 1) for c in cameras.to_world_axes((x, y, z))], valid
