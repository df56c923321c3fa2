"""Solves normal equations that tie each frame to the next two, in time linear in the frames.

Every term of the objective acts on a *link*: one joint's position, or the vector between two.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lof_jax.geometry.numerics import einsum


class Quadratic(NamedTuple):
    """A cost in each link's step s: `gradient · s + s · H s / 2`."""

    gradient: Float[Array, "frame link 3"]
    bands: Float[Array, "frame lag link 3 3"]
    """H's block between each frame and the one 0, 1 and 2 after it."""


class Posterior(NamedTuple):
    step: Float[Array, "frame joint 3"]
    covariance: Float[Array, "frame link 3 3"]
    acceleration_variance: Float[Array, "frame link"]
    """Of the second difference that starts at each frame, summed over the three axes."""


def solve_banded(
    incidence: Float[Array, "link joint"], cost: Quadratic, frames: Int[Array, ""]
) -> Posterior:
    """Minimises the cost over the first `frames` frames; the rest is padding, and costs nothing.

    Block elimination goes forward in time. The way back gives the solution and, by Takahashi's
    recurrence, the blocks of the inverse near its diagonal.
    """
    joints = incidence.shape[1]
    size, dtype = 3 * joints, cost.gradient.dtype
    head, tail = incidence.argmax(axis=1), incidence.argmin(axis=1)
    has_head, has_tail = incidence.max(axis=1), -incidence.min(axis=1)
    joins = incidence[:, :, None] * incidence[:, None, :] < 0
    link_between, are_joined = joins.argmax(axis=0), joins.any(axis=0)
    on_diagonal = einsum("lj,fklab->fkjab", incidence**2, cost.bands)
    right = -einsum("lj,fla->fja", incidence, cost.gradient).reshape(-1, size)
    source = jnp.where(jnp.eye(joints, dtype=bool), jnp.arange(joints), joints + link_between)
    sign = jnp.eye(joints, dtype=dtype) - are_joined

    def rows(frame: Array) -> Float[Array, "size 3*size"]:
        blocks = jnp.concatenate([on_diagonal[frame], cost.bands[frame]], axis=1)[:, source]
        return (blocks * sign[..., None, None]).transpose(1, 3, 0, 2, 4).reshape(size, 3 * size)

    def eliminate(frame: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """`owed` is what earlier frames take from the next two frames' rows and right-hand side."""
        owed, factors = state
        row = rows(frame)
        pivot = row[:, :size] - owed[:size, :size]
        rest = jnp.concatenate(
            [
                row[:, size : 2 * size] - owed[:size, size:-1],
                row[:, 2 * size :],
                right[frame, :, None] - owed[:size, -1:],
            ],
            axis=1,
        )
        root = jax.lax.linalg.cholesky(pivot, symmetrize_input=False)
        half = jax.lax.linalg.triangular_solve(root, jnp.eye(size), left_side=True, lower=True)
        inverse = half.T @ half
        gain = inverse @ rest
        passed_on = jnp.pad(owed[size:, size:-1], [(0, size), (0, size + 1)])
        passed_on += jnp.pad(owed[size:, -1:], [(0, size), (2 * size, 0)])
        factor = jnp.concatenate([inverse, gain], axis=1)
        return passed_on + rest[:, :-1].T @ gain, factors.at[frame].set(factor)

    start = jnp.zeros((2 * size, 2 * size + 1)), jnp.zeros((len(right), size, 3 * size + 1))
    factors = jax.lax.fori_loop(0, frames, eliminate, start)[1]

    def of_links(matrix: Float[Array, "size size"]) -> Float[Array, "link 3 3"]:
        blocks = matrix.reshape(joints, 3, joints, 3)
        ends = ((head, has_head), (tail, -has_tail))
        terms = [(u * v)[:, None, None] * blocks[i, :, j] for i, u in ends for j, v in ends]
        return terms[0] + terms[1] + terms[2] + terms[3]

    def substitute(
        count: Array, state: tuple[Array, Array, Posterior]
    ) -> tuple[Array, Array, Posterior]:
        later_steps, later, posterior = state
        frame = frames - 1 - count
        inverse, gain, step = jnp.split(factors[frame], [size, 3 * size], axis=1)
        step = step[:, 0] - gain @ later_steps
        across = -gain @ later
        own = inverse - across @ gain.T
        own = (own + own.T) / 2
        to_next, of_next = across[:, :size], later[:size, :size]
        acceleration = own + 4 * of_next + later[size:, size:]
        acceleration += 2 * across[:, size:] - 4 * to_next - 4 * later[:size, size:]
        found = Posterior(
            step.reshape(joints, 3),
            of_links(own),
            jnp.trace(of_links(acceleration), axis1=1, axis2=2),
        )
        return (
            jnp.concatenate([step, later_steps[:size]]),
            jnp.block([[own, to_next], [to_next.T, of_next]]),
            jax.tree.map(lambda whole, part: whole.at[frame].set(part), posterior, found),
        )

    blank = Posterior(
        jnp.zeros((len(right), joints, 3)),
        jnp.zeros_like(cost.bands[:, 0]),
        jnp.zeros_like(cost.gradient[..., 0]),
    )
    start = jnp.zeros(2 * size), jnp.zeros((2 * size, 2 * size)), blank
    return jax.lax.fori_loop(0, frames, substitute, start)[2]
