"""Gauss-Newton on one window, in time linear in its frames."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lof_jax.body import pose
from lof_jax.geometry import quaternions
from lof_jax.geometry.numerics import einsum
from lof_jax.kinematics.body_fit.options import BodyOptions
from lof_jax.kinematics.body_fit.state import SIZE, TURN, Figure, ball_turns, linearised
from lof_jax.kinematics.body_fit.terms import TERMS, Window
from lof_jax.motion import block_banded
from lof_jax.motion.whole_take.terms import banded_product, later, precision_bands

_OF_BALLS = np.r_[TURN, *pose.SHOULDERS]


class NormalEquations(NamedTuple):
    gradient: Float[Array, "frame entry"]
    blocks: list[Float[Array, "frame entry entry"]]
    """Between the frame 0, 1 and 2 later, in the rows, and each frame."""
    diagonals: Float[Array, "frame 3 entry"]
    """To add to those. Smoothness can outweigh the rest by more than float32 holds."""


class WindowFit(NamedTuple):
    state: Float[Array, "frame entry"]
    variance: Float[Array, "frame entry"]
    ball_variance: Float[Array, "frame 3 3"]
    """Of OpenSim's three angles for the pelvis, the right arm and the left."""


def normal_equations(
    state: Float[Array, "frame entry"], window: Window, options: BodyOptions, round_: Array
) -> NormalEquations:
    length = len(state)
    real = (jnp.arange(length) < window.frames)[:, None, None]
    figure, slopes = linearised(state.T.astype(jnp.float32), window.shape)
    gradient, diagonals = jnp.zeros_like(state), jnp.zeros((length, 3, SIZE), state.dtype)
    blocks = [jnp.zeros((length, SIZE, SIZE), jnp.float32)] * 3
    for make in TERMS:
        term = make(window, options, round_)
        if term.entries is None:
            residuals, jacobian = jax.vmap(
                lambda slope, term=term: jax.jvp(term.residuals, (figure,), (slope,)),
                out_axes=(None, 0),
            )(slopes)
        else:
            along = Figure(jnp.ones_like(state.T), jnp.zeros_like(figure.points))
            residuals, jacobian = jax.jvp(
                term.residuals, (figure._replace(state=state.T),), (along,)
            )
        residuals, jacobian = jnp.moveaxis(residuals, -1, 0), jnp.moveaxis(jacobian, -1, 0)
        weights = term.filter(residuals)
        if isinstance(weights, tuple):
            bands = precision_bands((weights[0] * real, weights[1] * real, weights[2] * real))
            pulls = banded_product(bands, residuals)
        else:
            bands = [weights**2 * real]
            pulls = bands[0] * residuals
        if term.entries is None:
            rows = jacobian.reshape(length, SIZE, -1)
            gradient += einsum("fer,fr->fe", rows, pulls.reshape(length, -1).astype(rows.dtype))
            for lag, band in enumerate(bands):
                band = jnp.broadcast_to(band, residuals.shape).reshape(length, 1, -1)
                blocks[lag] += einsum(
                    "far,fbr->fab", later(rows, lag) * band.astype(rows.dtype), rows
                )
        else:
            gradient = gradient.at[:, term.entries].add((pulls * jacobian)[:, 0])
            for lag, band in enumerate(bands):
                products = (band * jacobian * later(jacobian, lag))[:, 0]
                diagonals = diagonals.at[:, lag, term.entries].add(products)
    # In proportion, it covers the blocks' rounding.
    damping = options.damping**2 + 1e-5 * jnp.diagonal(blocks[0], axis1=1, axis2=2)
    return NormalEquations(gradient, blocks, diagonals.at[:, 0].add(damping))


@jax.jit
def fit_window(window: Window, options: BodyOptions) -> WindowFit:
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
    return WindowFit(state, jnp.diagonal(covariance, axis1=1, axis2=2), ball_variance)
