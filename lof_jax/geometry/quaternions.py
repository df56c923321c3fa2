"""Unit quaternions (x, y, z, w), in SciPy's order.

They are written out by component, since XLA fuses that and not a product of 3×3 matrices.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

Quaternions = Float[Array, "*batch 4"]
Vectors = Float[Array, "*batch 3"]


def cross(first: Vectors, second: Vectors) -> Vectors:
    (a, b, c), (x, y, z) = jnp.unstack(first, axis=-1), jnp.unstack(second, axis=-1)
    return jnp.stack([b * z - c * y, c * x - a * z, a * y - b * x], axis=-1)


def multiply(first: Quaternions, second: Quaternions) -> Quaternions:
    (a, b, c, d), (x, y, z, w) = jnp.unstack(first, axis=-1), jnp.unstack(second, axis=-1)
    return jnp.stack(
        [
            d * x + a * w + b * z - c * y,
            d * y + b * w + c * x - a * z,
            d * z + c * w + a * y - b * x,
            d * w - a * x - b * y - c * z,
        ],
        axis=-1,
    )


def inverse(turns: Quaternions) -> Quaternions:
    return jnp.concatenate([-turns[..., :3], turns[..., 3:]], axis=-1)


def rotate(turns: Quaternions, vectors: Vectors) -> Vectors:
    twice = 2 * cross(turns[..., :3], vectors)
    return vectors + turns[..., 3:] * twice + cross(turns[..., :3], twice)


def about(axes: Vectors, angles: Float[Array, "*batch"]) -> Quaternions:
    half = angles[..., None] / 2
    return jnp.concatenate(
        [jnp.broadcast_to(axes, (*angles.shape, 3)) * jnp.sin(half), jnp.cos(half)], axis=-1
    )


def from_stereographic(parameters: Vectors) -> Quaternions:
    """From 4 tan(angle / 4) times the axis: near a rotation vector, and regular up to 360°."""
    quarter = parameters / 4
    squared = jnp.sum(quarter * quarter, axis=-1, keepdims=True)
    return jnp.concatenate([2 * quarter, 1 - squared], axis=-1) / (1 + squared)


def to_matrices(turns: Quaternions) -> Float[Array, "*batch 3 3"]:
    axes = jnp.broadcast_to(jnp.eye(3, dtype=turns.dtype), (*turns.shape[:-1], 3, 3))
    return rotate(turns[..., None, :], axes).mT
