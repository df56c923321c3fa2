"""3-vectors and symmetric 3×3 blocks, held as one array per entry.

Every operation is then elementwise over long arrays, which XLA fuses and vectorises. Batched
`jnp.linalg` calls on matrices this small are many times slower.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from lof_jax.geometry.numerics import quotient, rounding_tolerance
from lof_jax.runtime.xla_fusion import Entries


class Vector(NamedTuple):
    x: Array
    y: Array
    z: Array

    def dot(self, other: "Vector") -> Array:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def outer(self) -> "Block":
        x, y, z = self
        return Block(x * x, x * y, x * z, y * y, y * z, z * z)

    def across(self) -> "Block":
        """I − v vᵀ for a unit vector, written without the cancellation in 1 − x²."""
        x, y, z = self
        return Block(y * y + z * z, -x * y, -x * z, x * x + z * z, -y * z, x * x + y * y)


class Block(NamedTuple):
    xx: Array
    xy: Array
    xz: Array
    yy: Array
    yz: Array
    zz: Array

    @property
    def trace(self) -> Array:
        return self.xx + self.yy + self.zz

    @property
    def rows(self) -> tuple[Vector, Vector, Vector]:
        xx, xy, xz, yy, yz, zz = self
        return Vector(xx, xy, xz), Vector(xy, yy, yz), Vector(xz, yz, zz)

    def shifted(self, shift: Array | float) -> "Block":
        """self + shift · I"""
        return self._replace(xx=self.xx + shift, yy=self.yy + shift, zz=self.zz + shift)

    def times(self, vector: Vector) -> Vector:
        return Vector(*(row.dot(vector) for row in self.rows))

    def around(self, inner: "Block") -> "Block":
        """self · inner · self"""
        x, y, z = self.rows
        by_x, by_y, by_z = inner.times(x), inner.times(y), inner.times(z)
        return Block(x.dot(by_x), x.dot(by_y), x.dot(by_z), y.dot(by_y), y.dot(by_z), z.dot(by_z))

    def adjugate(self) -> "Block":
        xx, xy, xz, yy, yz, zz = self
        return Block(
            yy * zz - yz * yz,
            xz * yz - xy * zz,
            xy * yz - xz * yy,
            xx * zz - xz * xz,
            xy * xz - xx * yz,
            xx * yy - xy * xy,
        )

    def inverse(self) -> "Block":
        adjugate = self.adjugate()
        return scaled(adjugate, quotient(1, self.rows[0].dot(adjugate.rows[0])))


def each(function: Callable[..., Array], entries: Entries, *others: Any) -> Entries:
    """Applies `function` entry by entry."""
    return jax.tree.map(function, entries, *others)


def plus(first: Entries, second: Entries) -> Entries:
    return each(jnp.add, first, second)


def minus(first: Entries, second: Entries) -> Entries:
    return each(jnp.subtract, first, second)


def scaled(entries: Entries, factor: Array | float) -> Entries:
    return each(lambda entry: entry * factor, entries)


def invert_semidefinite(block: Block, size: Array) -> tuple[Block, Block]:
    """A generalised inverse of a positive semidefinite block, and the projector on its null space.

    `size` is the magnitude of the terms that were summed into the block; an eigenvalue lost in
    their rounding counts as zero. The null space is pinned with a unit eigenvalue, which changes
    no solution outside it. Not differentiable: callers stop the gradient first.
    """
    unscale = quotient(1, size)
    block = scaled(block, unscale)
    tolerance = rounding_tolerance(size.dtype)
    adjugate = block.adjugate()
    # The sums of the eigenvalues taken one, two and three at a time.
    singles, pairs, triple = block.trace, adjugate.trace, block.rows[0].dot(adjugate.rows[0])
    rank_1 = singles > tolerance
    rank_2 = rank_1 & (pairs > tolerance * singles)
    rank_3 = rank_2 & (triple > tolerance * jnp.maximum(pairs, singles**2 / 16) / 2)

    # The null space is all space at rank 0, I − A / tr A at rank 1, and adj A / tr adj A at rank 2.
    of_identity = jnp.where(rank_2, 0, jnp.ones_like(size))
    of_block = jnp.where(rank_1 & ~rank_2, -1 / singles, 0)
    of_adjugate = jnp.where(rank_2 & ~rank_3, 1 / pairs, 0)
    null = plus(scaled(block, of_block), scaled(adjugate, of_adjugate)).shifted(of_identity)
    return scaled(plus(block, null).inverse(), unscale), null


def invert_regular(
    block: Block, wanted: Bool[Array, "joint pose"], shift: float = 0.0
) -> tuple[Block, Bool[Array, "joint pose"]]:
    """(block + shift · I)⁻¹ for the wanted blocks of full rank, and which those are.

    The others get the identity.
    """
    constant = jax.lax.stop_gradient(block)
    regular = wanted & (invert_semidefinite(constant, constant.trace)[1].trace < 0.5)
    block = each(lambda entry: jnp.where(regular, entry, 0), block)
    return block.shifted(jnp.where(regular, shift, jnp.ones_like(block.xx))).inverse(), regular
