"""Tells XLA how to cut elementwise work into loops on a CPU. No value depends on it.

Left alone, XLA gives every result a loop of its own, which either repeats the work that results
share or passes it through memory. The one loop with several results that it knows is a reduction
of several operands.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jaxtyping import Array

Entries = TypeVar("Entries")
Loop = Callable[[list[Array]], list[Array]]

_LEAST_WORTH_A_LOOP = 1024


def over_views(sums: Entries, maxima: Any = ()) -> tuple[Entries, Any]:
    """Sums of floats and maxima of integers along the first axis, all in one loop."""
    leaves, tree = jax.tree.flatten((sums, maxima))
    return tree.unflatten(_over_views(list(jnp.broadcast_arrays(*leaves))))


def together(entries: Entries) -> Entries:
    """The same entries, all computed in one loop. So are their derivatives, in either mode.

    XLA gives up on work that more than 15 of them share.
    """
    return _if_large(_together, entries)


def gradients_together(entries: Entries) -> Entries:
    """The same entries, whose gradients are computed in one loop before anything uses them."""
    return _if_large(_gradients_together, entries)


def _if_large(loop: Loop, entries: Entries) -> Entries:
    leaves, tree = jax.tree.flatten(entries)
    if leaves[0].size < _LEAST_WORTH_A_LOOP:
        return entries
    return tree.unflatten(loop(list(jnp.broadcast_arrays(*leaves))))


def _rule(array: Array) -> tuple[Any, Array]:
    """How to reduce the array, and the value that changes nothing."""
    if jnp.issubdtype(array.dtype, jnp.floating):
        return jnp.add, jnp.zeros((), array.dtype)
    return jnp.maximum, jnp.array(jnp.iinfo(array.dtype).min, array.dtype)


def _reduce(arrays: list[Array]) -> list[Array]:
    operations, neutral = zip(*map(_rule, arrays), strict=True)

    def combine(first: list[Array], second: list[Array]) -> list[Array]:
        return [apply(a, b) for apply, a, b in zip(operations, first, second, strict=True)]

    return jax.lax.reduce(arrays, list(neutral), combine, [0])


def _in_one_loop(arrays: list[Array]) -> list[Array]:
    def padded(array: Array) -> Array:
        return jax.lax.pad(array[None], _rule(array)[1], [(0, 1, 0)] + [(0, 0, 0)] * array.ndim)

    return jax.lax.platform_dependent(
        cpu=lambda: _reduce(list(map(padded, arrays))), default=lambda: arrays
    )


def _differentiable(function: Loop, linear: Loop) -> Loop:
    """`function`, with `linear` as its derivative on those arrays that change."""

    def derivative(primals: tuple[Any], tangents: tuple[Any]) -> tuple[list[Array], list[Any]]:
        results, still = wrapped(*primals), [isinstance(t, SymbolicZero) for t in tangents[0]]
        changes = iter(linear([t for t, s in zip(tangents[0], still, strict=True) if not s]))
        zeros = zero_from_primal(results, symbolic_zeros=True)
        return results, [z if s else next(changes) for z, s in zip(zeros, still, strict=True)]

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(derivative, symbolic_zeros=True)
    return wrapped


def _in_one_loop_both_ways(changes: list[Array]) -> list[Array]:
    """Posed as a system whose matrix is the identity, the loop is its own transpose."""
    return jax.lax.custom_linear_solve(
        lambda x: x, changes, lambda _, x: _in_one_loop(x), symmetric=True
    )


_over_views = _differentiable(_reduce, lambda changes: [c.sum(axis=0) for c in changes])
_together = _differentiable(_in_one_loop, _in_one_loop_both_ways)
_gradients_together = _differentiable(lambda arrays: arrays, _in_one_loop_both_ways)
