"""Gauss-Newton on one window, in time linear in its frames."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import optimization_barrier as barrier
from jaxtyping import Array, Float

from lof_jax.body import pose
from lof_jax.geometry import quaternions
from lof_jax.geometry.numerics import einsum
from lof_jax.kinematics.body_fit.options import BodyOptions
from lof_jax.kinematics.body_fit.state import SIZE, TURN, Posture, ball_turns, linearised
from lof_jax.kinematics.body_fit.terms import TERMS, BodyWindow
from lof_jax.motion import block_banded
from lof_jax.motion.whole_take.terms import banded_product, later, precision_bands
from lof_jax.runtime.programs import stored

_OF_BALLS = np.r_[TURN, *pose.SHOULDERS]


class NormalEquations(NamedTuple):
    gradient: Float[Array, "frame entry"]
    blocks: list[Float[Array, "frame entry entry"]]
    """Between the frame 0, 1 and 2 later, in the rows, and each frame."""
    diagonals: Float[Array, "frame 3 entry"]
    """To add to those. Smoothness can outweigh the rest by more than float32 holds."""


class BodyWindowFit(NamedTuple):
    state: Float[Array, "frame entry"]
    variance: Float[Array, "frame entry"]
    ball_variance: Float[Array, "frame 3 3"]
    """Of OpenSim's three angles for the pelvis, the right arm and the left."""


def normal_equations(
    state: Float[Array, "frame entry"], window: BodyWindow, options: BodyOptions, round_: Array
) -> NormalEquations:
    length = len(state)
    real = (jnp.arange(length) < window.frames)[:, None, None]
    # The barriers keep XLA from computing each stage again inside the loops of the next.
    posture, slopes = barrier(linearised(state.T.astype(jnp.float32), window.build))
    gradient, diagonals = jnp.zeros_like(state), jnp.zeros((length, 3, SIZE), state.dtype)
    rows, row_pulls, row_bands = [], [], []
    for make in TERMS:
        term = make(window, options, round_)
        if term.entries is None:
            residuals, jacobian = jax.linearize(term.residuals, posture)
            jacobian = jax.vmap(jacobian)(slopes)
        else:
            along = Posture(jnp.ones_like(state.T), jnp.zeros_like(posture.points))
            at = posture._replace(state=state.T)
            residuals, jacobian = jax.jvp(term.residuals, (at,), (along,))
        residuals = barrier(jnp.moveaxis(residuals, -1, 0))
        weights = term.filter(residuals)
        if isinstance(weights, tuple):
            bands = barrier(precision_bands(barrier(tuple(each * real for each in weights))))
            pulls = banded_product(bands, residuals)
        else:
            bands = [weights**2 * real]
            pulls = bands[0] * residuals
        if term.entries is None:
            rows.append(jacobian.reshape(SIZE, -1, length))
            row_pulls.append(pulls.reshape(length, -1))
            row_bands.append([jnp.broadcast_to(b, pulls.shape).reshape(length, -1) for b in bands])
        else:
            jacobian = jnp.moveaxis(jacobian, -1, 0)
            gradient = gradient.at[:, term.entries].add((pulls * jacobian)[:, 0])
            for lag, band in enumerate(bands):
                products = (band * jacobian * later(jacobian, lag))[:, 0]
                diagonals = diagonals.at[:, lag, term.entries].add(products)

    # Terms that tie frames together come first, so that the others can be cut off.
    order = sorted(range(len(rows)), key=lambda term: -len(row_bands[term]))
    jacobian = barrier(jnp.concatenate(barrier([rows[term] for term in order]), axis=1))
    jacobian = barrier(jacobian.reshape(-1, length).T).reshape(length, SIZE, -1)
    pulls = jnp.concatenate([row_pulls[term] for term in order], axis=1).astype(jnp.float32)
    gradient += einsum("fer,fr->fe", jacobian, pulls)
    blocks = []
    for lag in range(3):
        each = [row_bands[term][lag] for term in order if lag < len(row_bands[term])]
        band = barrier(jnp.concatenate(each, axis=1).astype(jnp.float32))[:, None]
        tied = jacobian[..., : band.shape[-1]]
        blocks.append(einsum("far,fbr->fab", later(tied, lag), tied * band))
    # In proportion, it covers the blocks' rounding.
    damping = options.damping**2 + 1e-5 * jnp.diagonal(blocks[0], axis1=1, axis2=2)
    return NormalEquations(gradient, blocks, diagonals.at[:, 0].add(damping))


@stored
@jax.jit
def fit_window(window: BodyWindow, options: BodyOptions) -> BodyWindowFit:
    def advance(round_: Array, last: tuple[Array, Array]) -> tuple[Array, Array]:
        state, covariance = last
        equations = normal_equations(state, window, options, round_)

        def blocks(frame: Array) -> list[Array]:
            dense, diagonals = block_banded.read(equations[1:], frame)
            return [block + jnp.diag(diagonals[lag]) for lag, block in enumerate(dense)]

        factors = block_banded.eliminate(blocks, -equations.gradient, window.frames)
        step, covariance = jax.lax.cond(
            round_ == options.rounds - 1,
            lambda: block_banded.posterior(factors, window.frames, lambda own, _: own),
            lambda: (block_banded.steps(factors, window.frames), covariance),
        )
        # No angle goes further in one step than its linearisation holds.
        state += step / jnp.maximum(jnp.abs(step).max(axis=1, keepdims=True) / 0.6, 1)
        turns = state[:, TURN]
        return state.at[:, TURN].set(
            turns / jnp.linalg.norm(turns, axis=1, keepdims=True)
        ), covariance

    start = window.start.astype(float), jnp.zeros((len(window.start), SIZE, SIZE))
    state, covariance = jax.lax.fori_loop(0, options.rounds, advance, start)

    def angles(entries: Float[Array, "ball_entry frame"]) -> Float[Array, "3 frame 3"]:
        axes = quaternions.to_matrices(ball_turns(state.T.at[_OF_BALLS].set(entries)))
        return jax.vmap(pose.ball_angles)(axes)

    entries = state.T[_OF_BALLS]
    seeds = jnp.broadcast_to(jnp.eye(len(entries))[..., None], (len(entries), *entries.shape))
    slopes = jax.vmap(lambda seed: jax.jvp(angles, (entries,), (seed,))[1])(seeds)
    of_balls = covariance[:, _OF_BALLS[:, None], _OF_BALLS]
    ball_variance = einsum("ibfa,fij,jbfa->fba", slopes, of_balls, slopes)
    return BodyWindowFit(state, jnp.diagonal(covariance, axis1=1, axis2=2), ball_variance)
