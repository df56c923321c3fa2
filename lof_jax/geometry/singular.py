"""The singular values and right singular vectors of many small matrices."""

import itertools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.geometry.numerics import quotient

Matrices = Float[Array, "*batch row column"]
Singular = tuple[Float[Array, "*batch column"], Float[Array, "*batch column column"]]

# Convergence is quadratic, so this takes four columns to float64's rounding.
_SWEEPS = 8


def right_singular(matrices: Matrices) -> Singular:
    """The values, largest first, and the vectors, as rows. There are no fewer rows than columns."""
    if jax.typeof(matrices).manual_axis_type.varying:
        # JAX's SVD for a TPU fails the type checks of `shard_map` when it is lowered, and a
        # program for several platforms lowers each branch for all of them.
        return by_rotations(matrices)
    _, values, vectors = jnp.linalg.svd(matrices, full_matrices=False)
    return values, vectors


def by_rotations(matrices: Matrices) -> Singular:
    """One-sided Jacobi: turns pairs of columns until all are orthogonal, without forming AᵀA."""
    rows, size = matrices.shape[-2:]

    def sweep(_: Array, columns: list[Array]) -> list[Array]:
        columns = list(columns)
        for p, q in itertools.combinations(range(size), 2):
            first, second = columns[p][..., :rows], columns[q][..., :rows]
            gap = jnp.sum(second**2 - first**2, axis=-1, keepdims=True)
            overlap = 2 * jnp.sum(first * second, axis=-1, keepdims=True)
            tangent = quotient(overlap, gap + jnp.copysign(jnp.hypot(gap, overlap), gap))
            cosine = jax.lax.rsqrt(1 + tangent**2)
            columns[p], columns[q] = (
                cosine * (columns[p] - tangent * columns[q]),
                cosine * (columns[q] + tangent * columns[p]),
            )
        return columns

    # Below the matrix, an identity collects the rotations.
    identity = jnp.eye(size, dtype=matrices.dtype)
    identity = jnp.broadcast_to(identity, (*matrices.shape[:-2], size, size))
    columns = list(jnp.unstack(jnp.concatenate([matrices, identity], axis=-2), axis=-1))
    turned = jnp.stack(jax.lax.fori_loop(0, _SWEEPS, sweep, columns), axis=-2)
    values = jnp.linalg.norm(turned[..., :rows], axis=-1)
    order = jnp.argsort(-values, axis=-1)
    vectors = jnp.take_along_axis(turned[..., rows:], order[..., None], axis=-2)
    return jnp.take_along_axis(values, order, axis=-1), vectors
