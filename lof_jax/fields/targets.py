"""The maps that a network learns to draw (Chen et al. 2024, Eq. 1 and 2).

Points here are map coordinates, (x, y): image pixels divided by the network's stride.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.numerics import safe_unit

SIGMA = 2.0
"""The Gaussians are exp(-d² / 2σ²), as in the authors' weights. Eq. 2 leaves out the 2."""


def heatmap_targets(
    points: Float[Array, "*batch joint 2"], map_hw: tuple[int, int], sigma: float = SIGMA
) -> Float[Array, "*batch height width joint"]:
    """A Gaussian of height 1 on each joint. A missing joint's map is zero."""
    present = jnp.isfinite(points).all(axis=-1)
    x, y = _offsets_from(jnp.nan_to_num(points), map_hw)
    return _gaussian(x * x, sigma) * _gaussian(y * y, sigma) * present[..., None, None, :]


def field_targets(
    skeleton: Skeleton,
    points: Float[Array, "*batch joint 2"],
    directions: Float[Array, "*batch limb axis"],
    map_hw: tuple[int, int],
    sigma: float = SIGMA,
) -> Float[Array, "*batch height width limb axis"]:
    """Each limb's direction, fading with the distance from the limb. A missing limb's is zero."""
    parents, children = skeleton.limbs.T
    starts, ends = points[..., parents, :], points[..., children, :]
    present = jnp.isfinite(ends - starts).all(axis=-1) & jnp.isfinite(directions).all(axis=-1)
    starts, ends, directions = (
        jnp.where(present[..., None], values, 0) for values in (starts, ends, directions)
    )
    x, y = _offsets_from(starts, map_hw)
    dx, dy = jnp.unstack((ends - starts)[..., None, None, :, :], axis=-1)
    squared_length = dx * dx + dy * dy
    along = jnp.clip((x * dx + y * dy) / jnp.where(squared_length > 0, squared_length, 1), 0, 1)
    norms = _gaussian((x - along * dx) ** 2 + (y - along * dy) ** 2, sigma)
    return norms[..., None] * directions[..., None, None, :, :]


def limb_directions(
    skeleton: Skeleton, joints: Float[Array, "*batch joint axis"]
) -> Float[Array, "*batch limb axis"]:
    """Unit vectors from parent to child.

    Joints in a camera's frame give the directions of a limb orientation field, and pixels those
    of a part affinity field.
    """
    parents, children = skeleton.limbs.T
    return safe_unit(joints[..., children, :] - joints[..., parents, :])


def _offsets_from(
    points: Float[Array, "*batch point 2"], map_hw: tuple[int, int]
) -> tuple[Float[Array, "*batch 1 width point"], Float[Array, "*batch height 1 point"]]:
    rows, columns = (jnp.arange(size, dtype=points.dtype) for size in map_hw)
    x, y = jnp.unstack(points[..., None, None, :, :], axis=-1)
    return columns[:, None] - x, rows[:, None, None] - y


def _gaussian(squared_distance: Array, sigma: float) -> Array:
    return jnp.exp(-squared_distance / (2 * sigma**2))
