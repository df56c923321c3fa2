"""Small maths that keeps its precision on accelerators and its gradients finite."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float


def einsum(subscripts: str, *operands: ArrayLike) -> Array:
    """`jnp.einsum` at full precision. Accelerators otherwise round factors to 8-10 bits."""
    return jnp.einsum(subscripts, *operands, precision=jax.lax.Precision.HIGHEST)


def rounding_tolerance(dtype: DTypeLike) -> float:
    """The relative size below which the result of a few dozen operations is rounding error."""
    return 16 * float(jnp.finfo(dtype).eps)


def as_float(values: ArrayLike) -> Float[Array, "..."]:
    """The values as float32, or as float64 where they are that and JAX allows it."""
    values = jnp.asarray(values)
    return values.astype(jnp.promote_types(values.dtype, jnp.float32))


def quotient(above: ArrayLike, below: Array) -> Array:
    """`above / below`, or 0 where `below` is 0.

    XLA keeps a division that has several uses out of their loop. Behind the choice it has one.
    """
    return jnp.where(below != 0, above / jnp.where(below != 0, below, 1), 0)


def inverse_root(squared: Array) -> Array:
    """1 / √`squared`, or 0 where that is not positive. `rsqrt` keeps a CPU from vectorising."""
    positive = squared > 0
    return jnp.where(positive, jnp.sqrt(1 / jnp.where(positive, squared, 1)), 0)


def safe_norm(vectors: Float[Array, "*batch axis"]) -> Float[Array, "*batch"]:
    """Euclidean length, with a gradient of zero instead of NaN at the origin."""
    squared = jnp.sum(vectors * vectors, axis=-1)
    return jnp.where(squared == 0, 0, jnp.sqrt(jnp.where(squared == 0, 1, squared)))


def safe_unit(vectors: Float[Array, "*batch axis"]) -> Float[Array, "*batch axis"]:
    """Unit vectors; zero stays zero."""
    length = safe_norm(vectors)[..., None]
    return vectors / jnp.where(length == 0, 1, length)
