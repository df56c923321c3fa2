"""Lays one set of points on another."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.geometry.numerics import einsum


def align(
    points: Float[Array, "point 3"], target: Float[Array, "point 3"]
) -> Float[Array, "point 3"]:
    """`points` turned, scaled and moved as near to `target` as they go, and never mirrored.

    A point that is missing from either set does not count.
    """
    both = jnp.isfinite(points + target).all(axis=-1, keepdims=True)

    def centred(values: Array) -> tuple[Array, Array]:
        middle = jnp.where(both, values, 0).sum(axis=0) / jnp.maximum(both.sum(), 1)
        return middle, jnp.where(both, values - middle, 0)

    (own_middle, own), (middle, wanted) = centred(points), centred(target)
    left, values, right = jnp.linalg.svd(einsum("pa,pb->ab", own, wanted))
    signs = jnp.ones_like(values).at[2].set(jnp.sign(jnp.linalg.det(left) * jnp.linalg.det(right)))
    scale = jnp.sum(values * signs) / jnp.maximum(jnp.sum(own**2), 1e-30)
    return middle + scale * einsum("pa,ak,k,kb->pb", points - own_middle, left, signs, right)
