"""Solves normal equations whose 3×3 blocks form a skeleton's tree, in time linear in the joints.

Leaves are eliminated towards the root, and the solution is substituted back. The matrix is
symmetric, so the adjoint is the same solve with the same factors.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.numerics import rounding_tolerance
from lof_jax.runtime.devices import varying_alike
from lof_jax.runtime.xla_fusion import together
from lof_jax.triangulation.blocks import (
    Block,
    Entries,
    Vector,
    each,
    invert_semidefinite,
    minus,
    plus,
)


class TreeMatrix(NamedTuple):
    """A symmetric positive semidefinite matrix. Entries are (joint, pose)."""

    diagonal: Block
    to_parent: Block
    """The symmetric block between each joint and its parent; zero for a root."""


def at_child(skeleton: Skeleton, per_limb: Entries, fill: int = 0) -> Entries:
    """Moves (limb, pose) entries to (joint, pose), at each limb's child. Roots get `fill`."""

    def spread(entry: Array) -> Array:
        padded = jnp.concatenate([entry, jnp.full((1, *entry.shape[1:]), fill, entry.dtype)])
        return padded[source]

    source = np.full(skeleton.num_joints, skeleton.num_limbs)
    source[skeleton.limbs[:, 1]] = np.arange(skeleton.num_limbs)
    return each(spread, per_limb)


def sum_of_children(skeleton: Skeleton, per_joint: Entries) -> Entries:
    return _sum_at_parents(per_joint, *skeleton.limbs.T)


def _sum_at_parents(
    per_joint: Entries,
    parents: Int[Array | np.ndarray, " limb"],
    children: Int[Array | np.ndarray, " limb"],
) -> Entries:
    return each(lambda entry: jnp.zeros_like(entry).at[parents].add(entry[children]), per_joint)


def sweep(
    skeleton: Skeleton,
    update: Callable[[Entries, Entries, Any], Entries],
    state: Entries,
    constants: Any,
    *,
    towards_root: bool,
) -> Entries:
    """Visits every limb once, and replaces the state at the end that the sweep is heading for.

    `update(parent, child, constants)` gets the two ends' rows of `state` and the child's row of
    `constants`. Towards the root, a joint is final before it reaches its parent.
    """
    children = np.array([j for j in skeleton.roots_first if skeleton.parents[j] >= 0], np.int32)
    parents = np.array(skeleton.parents, np.int32)[children]

    def row(entries: Any, joint: Array) -> Any:
        return each(lambda entry: jax.lax.dynamic_index_in_dim(entry, joint, 0, False), entries)

    def written(state: Entries, new: Entries, joint: Array) -> Entries:
        return each(lambda a, b: jax.lax.dynamic_update_index_in_dim(a, b, joint, 0), state, new)

    def visit(pending: tuple[Any, ...], limb: tuple[Array, Array]) -> tuple[tuple[Any, ...], None]:
        # A row is written one visit late. Reading first would make XLA copy the whole state.
        state, (parent, child) = written(*pending), limb
        new = together(update(row(state, parent), row(state, child), row(constants, child)))
        return (state, new, parent if towards_root else child), None

    limbs, first = (
        (jnp.asarray(parents, jnp.uint32), jnp.asarray(children, jnp.uint32)),
        jnp.uint32(0),
    )
    pending = jax.lax.scan(visit, (state, row(state, first), first), limbs, reverse=towards_root)[0]
    return written(*pending)


def solve_tree(
    skeleton: Skeleton, matrix: TreeMatrix, right: Vector
) -> tuple[Vector, Bool[Array, "joint pose"]]:
    """Solves `matrix · x = right`, and tells which joints the equations determine.

    The others get finite values that mean nothing, and do not disturb the determined ones.
    """
    constant = jax.lax.stop_gradient(matrix)
    inverse, null = _factorise(skeleton, constant)
    # Under `shard_map` the solve marks whatever `multiply` closes over as varying, after tracing
    # it. Indices that were not so before would then break its derivative.
    above, *ends = varying_alike([np.maximum(skeleton.parents, 0), *skeleton.limbs.T], right)

    def multiply(x: Vector) -> Vector:
        of_parent = each(lambda entry: entry[above], x)
        from_children = _sum_at_parents(matrix.to_parent.times(x), *ends)
        return plus(
            plus(matrix.diagonal.times(x), matrix.to_parent.times(of_parent)), from_children
        )

    def substitute(_: Any, right: Vector) -> Vector:
        def eliminate(parent: Vector, child: Vector, blocks: tuple[Block, Block]) -> Vector:
            return minus(parent, blocks[1].times(blocks[0].times(child)))

        def place(parent: Vector, child: Vector, blocks: tuple[Block, Block]) -> Vector:
            return minus(child, blocks[0].times(blocks[1].times(parent)))

        blocks = (inverse, constant.to_parent)
        reduced = sweep(skeleton, eliminate, right, blocks, towards_root=True)
        return sweep(skeleton, place, inverse.times(reduced), blocks, towards_root=False)

    solution = jax.lax.custom_linear_solve(multiply, right, substitute, symmetric=True)
    return solution, _determined(skeleton, inverse, constant.to_parent, null)


def _factorise(skeleton: Skeleton, matrix: TreeMatrix) -> tuple[Block, Block]:
    """The inverse and null space of each joint's block, once its descendants are eliminated."""
    size = matrix.diagonal.trace

    def eliminate(parent: Block, child: Block, constants: tuple[Block, Array]) -> Block:
        to_parent, size = constants
        return minus(parent, to_parent.around(invert_semidefinite(child, size)[0]))

    pivots = sweep(
        skeleton, eliminate, matrix.diagonal, (matrix.to_parent, size), towards_root=True
    )
    return together(invert_semidefinite(pivots, size))


def _determined(
    skeleton: Skeleton, inverse: Block, to_parent: Block, null: Block
) -> Bool[Array, "joint pose"]:
    """A joint is free if its own block is singular, or if it moves with a free ancestor."""

    def inherit(parent: Block, child: Block, blocks: tuple[Block, Block]) -> Block:
        return plus(child, blocks[0].around(blocks[1].around(parent)))

    def traced() -> Bool[Array, "joint pose"]:
        null_space = sweep(skeleton, inherit, null, (inverse, to_parent), towards_root=False)
        return null_space.trace <= rounding_tolerance(null.xx.dtype)

    regular = null.trace == 0
    return jax.lax.cond(regular.all(), lambda: regular, traced)
