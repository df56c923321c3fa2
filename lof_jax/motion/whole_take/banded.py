"""Solves normal equations that tie each frame to the next two, in time linear in the frames.

Every term of the objective acts on a *link*: one joint's position, or the vector between two.
Arrays have their links last, which is the axis that XLA vectorises.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lof_jax.runtime.xla_fusion import together

Square = Float[Array, "size size"]
"""Between two frames' coordinates: every joint's x, then every y, then every z."""


class Quadratic(NamedTuple):
    """A cost in each link's step s: `gradient · s + s · H s / 2`."""

    gradient: Float[Array, "frame 3 link"]
    bands: Float[Array, "frame lag 3 3 link"]
    """H's block between each frame and the one 0, 1 and 2 after it."""


class Posterior(NamedTuple):
    step: Float[Array, "frame 3 joint"]
    covariance: Float[Array, "frame 3 3 link"]
    acceleration_variance: Float[Array, "frame 1 link"]
    """Of the second difference that starts at each frame, summed over the three axes."""


class Factors(NamedTuple):
    """Each frame's step, and its covariance `inverse`, once the next two steps are known."""

    inverse: Float[Array, "*frame size size"]
    gain_1: Float[Array, "*frame size size"]
    gain_2: Float[Array, "*frame size size"]
    offset: Float[Array, "*frame size"]

    def step(self, step_1: Array, step_2: Array) -> Float[Array, " size"]:
        return self.offset - self.gain_1 @ step_1 - self.gain_2 @ step_2


def eliminate(
    incidence: Float[Array, "link joint"], cost: Quadratic, frames: Int[Array, ""]
) -> Factors:
    """Block elimination, forward in time. The first links are the joints themselves.

    Frames after the first `frames` are padding, and cost nothing.
    """
    length, (links, joints) = len(cost.bands), incidence.shape
    size = 3 * joints
    # A frame's entries: each joint's own block, minus each bone's, and a zero for all other pairs.
    mixing = jnp.concatenate([incidence**2, -jnp.eye(links, links + 1)[:, joints:]], axis=1)
    entries = (cost.bands.reshape(-1, links) @ mixing).reshape(length, -1)
    right = -(cost.gradient.reshape(-1, links) @ incidence).reshape(length, size)
    joins = incidence[:, :, None] * incidence[:, None, :] < 0
    source = jnp.where(joins.any(axis=0), joins.argmax(axis=0), links)
    source = jnp.where(jnp.eye(joints, dtype=bool), jnp.arange(joints), source)
    block = jnp.arange(27).reshape(3, 3, 3).mT[:, :, None, :, None] * (links + 1)
    places = list((block + source[:, None, :]).reshape(3, size, size).astype(jnp.uint32))

    def advance(frame: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        """`owed` is taken from this frame and the next by the last; `older`, by the one before."""
        (owed_own, older, owed_below, owed_next), (owed_right, owed_next_right), factors = state
        own, below, two_below = (_take(_read(entries, frame), at) for at in places)
        below = below - owed_below
        inverse = _invert(own - owed_own - older)
        gain_1, gain_2 = inverse @ below.T, inverse @ two_below.T
        offset = inverse @ (_read(right, frame) - owed_right)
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


def steps(factors: Factors, frames: Int[Array, ""]) -> Float[Array, "frame 3 joint"]:
    """The minimum of the cost, by substitution backward in time."""

    def retreat(count: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        frame = frames - 1 - count
        step = _read(factors, frame).step(*state[:2])
        return step, state[0], _write(state[2], step, frame)

    found = jnp.zeros_like(factors.offset)
    return jax.lax.fori_loop(0, frames, retreat, (found[0], found[0], found))[2].reshape(
        len(found), 3, -1
    )


def posterior(
    incidence: Float[Array, "link joint"], factors: Factors, frames: Int[Array, ""]
) -> Posterior:
    """The same steps, and by Takahashi's recurrence the inverse near its diagonal."""
    length, (links, joints) = len(factors.offset), incidence.shape
    size = 3 * joints
    ends = [(incidence.argmax(axis=1), 1.0), (incidence.argmin(axis=1), incidence.min(axis=1))]
    axes = jnp.arange(3)[:, None] * joints
    corners = [
        (u * v, ((axes[:, None] + i) * size + axes + j).astype(jnp.uint32))
        for i, u in ends
        for j, v in ends
    ]
    diagonals = [(sign, jnp.diagonal(at).T) for sign, at in corners]

    entry = np.arange(size * size, dtype=np.uint32).reshape(size, size)
    lower = jnp.asarray(np.maximum(entry, entry.T))

    def of_links(covariance: Square, places: list[tuple[Any, Array]]) -> Array:
        return jnp.asarray(sum(sign * _take(covariance.ravel(), at) for sign, at in places))

    def retreat(count: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        """The next two frames' steps, and their covariances: of each, and between the two."""
        (step_1, step_2), (of_1, between, of_2), found = state
        frame = frames - 1 - count
        inverse, gain_1, gain_2, _ = own_factors = _read(factors, frame)
        step = own_factors.step(step_1, step_2)
        to_1, to_2 = together(
            (-(gain_1 @ of_1 + gain_2 @ between.T), -(gain_1 @ between + gain_2 @ of_2))
        )
        own = inverse - to_1 @ gain_1.T - to_2 @ gain_2.T
        # Rounding that is not symmetric would grow from frame to frame.
        own = _take(own.ravel(), lower)
        change = own + 4 * (of_1 - to_1 - between) + of_2 + 2 * to_2
        here = step, of_links(own, corners), of_links(change, diagonals)
        return (step, step_1), (own, to_1, of_1), _write(found, here, frame)

    square, vector = jnp.zeros((size, size)), jnp.zeros(size)
    found = _for_each_frame(length, (vector, jnp.zeros((3, 3, links)), jnp.zeros((3, links))))
    start = (vector,) * 2, (square,) * 3, found
    step, covariance, change = jax.lax.fori_loop(0, frames, retreat, start)[-1]
    return Posterior(step.reshape(length, 3, joints), covariance, change.sum(axis=1, keepdims=True))


def _take(values: Float[Array, " entry"], places: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
    return values.at[places].get(mode="promise_in_bounds")


def _for_each_frame(length: int, rows: Any) -> Any:
    return jax.tree.map(lambda row: jnp.zeros((length, *row.shape)), rows)


def _read(arrays: Any, frame: Array) -> Any:
    return jax.tree.map(lambda a: jax.lax.dynamic_index_in_dim(a, frame, 0, False), arrays)


def _write(arrays: Any, rows: Any, frame: Array) -> Any:
    return jax.tree.map(
        lambda a, row: jax.lax.dynamic_update_index_in_dim(a, row, frame, 0), arrays, rows
    )
