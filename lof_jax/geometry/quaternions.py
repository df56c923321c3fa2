"""Unit quaternions (x, y, z, w), in SciPy's order.

The components come first, so that XLA vectorises over the frames, which come last.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

Quaternions = Float[Array, "4 ..."]
Vectors = Float[Array, "3 ..."]


def cross(first: Vectors, second: Vectors) -> Vectors:
    (a, b, c), (x, y, z) = first, second
    return jnp.stack([b * z - c * y, c * x - a * z, a * y - b * x])


def multiply(first: Quaternions, second: Quaternions) -> Quaternions:
    (a, b, c, d), (x, y, z, w) = first, second
    return jnp.stack(
        [
            d * x + a * w + b * z - c * y,
            d * y + b * w + c * x - a * z,
            d * z + c * w + a * y - b * x,
            d * w - a * x - b * y - c * z,
        ]
    )


def inverse(turns: Quaternions) -> Quaternions:
    return jnp.concatenate([-turns[:3], turns[3:]])


def rotate(turns: Quaternions, vectors: Vectors) -> Vectors:
    twice = 2 * cross(turns[:3], vectors)
    return vectors + turns[3:] * twice + cross(turns[:3], twice)


def about(axes: Vectors, angles: Float[Array, "..."]) -> Quaternions:
    half = angles[None] / 2
    return jnp.concatenate([axes * jnp.sin(half), jnp.cos(half)])


def from_stereographic(parameters: Vectors) -> Quaternions:
    """From 4 tan(angle / 4) times the axis: near a rotation vector, and regular up to 360°."""
    x, y, z = parameters / 4
    squared = x * x + y * y + z * z
    return jnp.stack([2 * x, 2 * y, 2 * z, 1 - squared]) / (1 + squared[None])


def to_matrices(turns: Quaternions) -> Float[Array, "... 3 3"]:
    axes = jnp.eye(3, dtype=turns.dtype).reshape(3, 3, *[1] * (turns.ndim - 1))
    return jnp.moveaxis(rotate(turns[:, None], axes), (0, 1), (-2, -1))
