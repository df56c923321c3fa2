"""Keypoints, limb points and limb directions from maps (Chen et al. 2024, Eq. 3 to 5)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.geometry.numerics import safe_unit

INVERSE_TEMPERATURE = 100.0
"""The β of Chen et al. (2024), for maps whose peaks are near 1."""


class Limbs(NamedTuple):
    """What the limb orientation fields of one image give."""

    points: Float[Array, "*batch limb 2"]
    """An image pixel on each limb."""
    directions: Float[Array, "*batch limb axis"]
    """Unit vectors from parent to child, in the camera's frame; zero for an empty field."""


def regress_joints(
    heatmaps: Float[Array, "*batch height width joint"],
    stride: float,
    beta: float = INVERSE_TEMPERATURE,
) -> Float[Array, "*batch joint 2"]:
    """Keypoints in image pixels (Eq. 3)."""
    return stride * soft_argmax(heatmaps, beta)


def regress_limbs(
    fields: Float[Array, "*batch height width limb axis"],
    stride: float,
    beta: float = INVERSE_TEMPERATURE,
) -> Limbs:
    """Where each limb lies (Eq. 5) and where it points (Eq. 4)."""
    return Limbs(stride * soft_argmax(field_norms(fields), beta), safe_unit(pool_field(fields)))


def soft_argmax(
    maps: Float[Array, "*batch height width map"], beta: float = INVERSE_TEMPERATURE
) -> Float[Array, "*batch map 2"]:
    """The mean (x, y) under the softmax of `beta` times each map."""
    shares = jax.nn.softmax(beta * maps, axis=(-3, -2))
    rows, columns = (jnp.arange(size, dtype=shares.dtype)[:, None] for size in maps.shape[-3:-1])
    x = jnp.sum(shares.sum(axis=-3) * columns, axis=-2)
    y = jnp.sum(shares.sum(axis=-2) * rows, axis=-2)
    return jnp.stack([x, y], axis=-1)


def pool_field(
    fields: Float[Array, "*batch height width limb axis"], *, self_weighted: bool = True
) -> Float[Array, "*batch limb axis"]:
    """The sum of a field's vectors, each weighted by its own length (Eq. 4).

    The weights keep gradients off the background (Eq. 21); a plain sum does not (Eq. 22).
    """
    weights = field_norms(fields) if self_weighted else 1
    return jnp.stack([(weights * f).sum(axis=(-3, -2)) for f in jnp.unstack(fields, axis=-1)], -1)


def field_norms(fields: Float[Array, "*batch axis"]) -> Float[Array, "*batch"]:
    """`safe_norm` by components: XLA reduces large arrays slowly when their last axis is short."""
    squared = sum(component * component for component in jnp.unstack(fields, axis=-1))
    return jnp.where(squared == 0, 0, jnp.sqrt(jnp.where(squared == 0, 1, squared)))
