"""Solves normal equations that tie each frame to the next two, in time linear in the frames."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lof_jax.runtime.xla_fusion import together

Square = Float[Array, "size size"]


class Factors(NamedTuple):
    """Each frame's step, and its covariance `inverse`, once the next two steps are known."""

    inverse: Float[Array, "*frame size size"]
    gain_1: Float[Array, "*frame size size"]
    gain_2: Float[Array, "*frame size size"]
    offset: Float[Array, "*frame size"]

    def step(self, step_1: Array, step_2: Array) -> Float[Array, " size"]:
        return self.offset - self.gain_1 @ step_1 - self.gain_2 @ step_2


def eliminate(
    blocks: Callable[[Array], Iterable[Square]],
    right: Float[Array, "frame size"],
    frames: Int[Array, ""],
) -> Factors:
    """Block elimination, forward in time. Frames after the first `frames` cost nothing.

    `blocks` gives a frame's columns of the matrix: its own rows, and those of the next two frames.
    """
    length, size = right.shape

    def advance(frame: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        """`owed` is taken from this frame and the next by the last; `older`, by the one before."""
        (owed_own, older, owed_below, owed_next), (owed_right, owed_next_right), factors = state
        own, below, two_below = blocks(frame)
        below = below - owed_below
        inverse = _invert(own - owed_own - older)
        gain_1, gain_2 = inverse @ below.T, inverse @ two_below.T
        offset = inverse @ (read(right, frame) - owed_right)
        return (
            (below @ gain_1, owed_next, two_below @ gain_1, two_below @ gain_2),
            (owed_next_right + below @ offset, two_below @ offset),
            _write(factors, Factors(inverse, gain_1, gain_2, offset), frame),
        )

    square, vector = jnp.zeros((size, size)), jnp.zeros(size)
    factors = _for_each_frame(length, Factors(square, square, square, vector))
    return jax.lax.fori_loop(0, frames, advance, ((square,) * 4, (vector,) * 2, factors))[-1]


def _invert(matrix: Square) -> Square:
    # The transposes put each matrix in the order that its routine reads fastest.
    root = jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False)
    half = jax.lax.linalg.triangular_solve(root, jnp.eye(len(root)), lower=True).T
    half = jax.lax.optimization_barrier(half)
    return half @ half.T


def steps(factors: Factors, frames: Int[Array, ""]) -> Float[Array, "frame size"]:
    """The minimum of the cost, by substitution backward in time."""

    def retreat(count: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        frame = frames - 1 - count
        step = read(factors, frame).step(*state[:2])
        return step, state[0], _write(state[2], step, frame)

    found = jnp.zeros_like(factors.offset)
    return jax.lax.fori_loop(0, frames, retreat, (found[0], found[0], found))[2]


def posterior(
    factors: Factors, frames: Int[Array, ""], keep: Callable[[Square, Square], Any]
) -> tuple[Float[Array, "frame size"], Any]:
    """The same steps, and by Takahashi's recurrence the inverse near its diagonal.

    `keep` picks what is wanted of each frame's covariance, and of that of the second difference
    which starts there.
    """
    length, size = factors.offset.shape
    entry = np.arange(size * size, dtype=np.uint32).reshape(size, size)
    lower = jnp.asarray(np.maximum(entry, entry.T))

    def retreat(count: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        """The next two frames' steps, and their covariances: of each, and between the two."""
        (step_1, step_2), (of_1, between, of_2), found = state
        frame = frames - 1 - count
        inverse, gain_1, gain_2, _ = own_factors = read(factors, frame)
        step = own_factors.step(step_1, step_2)
        to_1, to_2 = together(
            (-(gain_1 @ of_1 + gain_2 @ between.T), -(gain_1 @ between + gain_2 @ of_2))
        )
        own = inverse - to_1 @ gain_1.T - to_2 @ gain_2.T
        # Rounding that is not symmetric would grow from frame to frame.
        own = take(own.ravel(), lower)
        change = own + 4 * (of_1 - to_1 - between) + of_2 + 2 * to_2
        here = step, keep(own, change)
        return (step, step_1), (own, to_1, of_1), _write(found, here, frame)

    square, vector = jnp.zeros((size, size)), jnp.zeros(size)
    found = _for_each_frame(length, (vector, jax.eval_shape(keep, square, square)))
    start = (vector,) * 2, (square,) * 3, found
    return jax.lax.fori_loop(0, frames, retreat, start)[-1]


def take(values: Float[Array, " entry"], places: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
    return values.at[places].get(mode="promise_in_bounds")


def _for_each_frame(length: int, rows: Any) -> Any:
    return jax.tree.map(lambda row: jnp.zeros((length, *row.shape)), rows)


def read(arrays: Any, frame: Array) -> Any:
    return jax.tree.map(lambda a: jax.lax.dynamic_index_in_dim(a, frame, 0, False), arrays)


def _write(arrays: Any, rows: Any, frame: Array) -> Any:
    return jax.tree.map(
        lambda a, row: jax.lax.dynamic_update_index_in_dim(a, row, frame, 0), arrays, rows
    )
