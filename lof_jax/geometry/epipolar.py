"""How well two views agree on a point, without triangulating it."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum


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
    first, second = _pinhole_rays(cameras, pixels), _pinhole_rays(cameras, other_pixels)
    first, second = first[..., :, None, :, :], second[..., None, :, :, :]
    present = jnp.isfinite(first[..., 0]) & jnp.isfinite(second[..., 0])
    first, second = jnp.nan_to_num(first), jnp.nan_to_num(second)

    centres = cameras.centres
    baselines = (centres[..., None, :, :] - centres[..., :, None, :])[..., None, :]
    plane_of_first, plane_of_second = jnp.cross(baselines, first), jnp.cross(baselines, second)
    # A plane through a camera with normal n is the image line K⁻ᵀ R n; only its x and y count.
    line_from_normal = einsum("...vba,...vbc->...vac", jnp.linalg.inv(cameras.K), cameras.R)
    line_from_normal = line_from_normal[..., :2, :]
    squared_volume = jnp.sum(plane_of_first * second, axis=-1) ** 2

    def squared_distance(line: Array) -> Array:
        steepness = jnp.sum(line * line, axis=-1)
        return jnp.where(steepness > 0, squared_volume / jnp.where(steepness > 0, steepness, 1), 0)

    in_first = einsum("...axc,...abpc->...abpx", line_from_normal, plane_of_second)
    in_second = einsum("...bxc,...abpc->...abpx", line_from_normal, plane_of_first)
    return jnp.where(present, squared_distance(in_first) + squared_distance(in_second), jnp.nan)


def _pinhole_rays(
    cameras: Cameras, pixels: Float[Array, "*batch view point 2"]
) -> Float[Array, "*batch view point 3"]:
    """Rays in the world's axes, scaled to reach the plane at depth 1."""
    (x, y, z), valid = cameras.local_rays(pixels[..., 0], pixels[..., 1])
    valid &= z > 0
    rays = jnp.stack(cameras.to_world_axes((x, y, z)), axis=-1) / jnp.where(valid, z, 1)[..., None]
    return jnp.where(valid[..., None], rays, jnp.nan)
