"""Fits one piece of the skeleton over one window of frames.

Each round solves for the positions and their covariance. From both it updates the robust
weights of the observations, and the process noise of each bone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.geometry.numerics import inverse_root
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.motion.whole_take import banded, robust_costs, terms
from lof_jax.motion.whole_take.banded import Quadratic
from lof_jax.motion.whole_take.presmooth import presmoothed
from lof_jax.motion.whole_take.problem import Layout, Window
from lof_jax.motion.whole_take.terms import IDENTITY, dot, earlier, later
from lof_jax.runtime.programs import stored

_PIN = 1e3
"""Takes the place of the damping for a joint that an earlier piece has placed."""


class WindowFit(NamedTuple):
    positions: Float[Array, "frame 3 joint"]
    variance: Float[Array, "frame joint"]
    """Summed over the three axes."""
    robust_weights: Float[Array, "view frame joint"]
    """Near 0 for a keypoint that was outvoted."""


class _Round(NamedTuple):
    positions: Float[Array, "frame 3 joint"]
    covariance: Float[Array, "frame 3 3 link"]
    robust_weights: Float[Array, "view frame 1 joint"]
    process_noise: Float[Array, "frame 1 link"]
    """The variance of each link's change of velocity, per frame and axis."""
    dof: Float[Array, "frame 1 link"]
    """Effective degrees of freedom: how many of that change's coordinates the data determine."""


@stored
@jax.jit
def fit_window(layout: Layout, window: Window, options: EstimatorOptions = DEFAULTS) -> WindowFit:
    (links, joints), length = layout.incidence.shape, len(window.start)
    frame = jnp.arange(length)[:, None, None]
    real, has_two_more = frame < window.frames, frame < window.frames - 2
    is_bone = (jnp.arange(links) >= joints).astype(float)
    kept_speed = jnp.exp(-is_bone / (options.swing_seconds * window.fps))
    nearby = terms.gaussian_means(length, options.process_noise_seconds * window.fps)

    def of_links(positions: Array) -> Float[Array, "frame 3 link"]:
        return (positions.reshape(-1, joints) @ layout.incidence.T).reshape(length, 3, links)

    def process_noise(positions: Array, dof: Array) -> Float[Array, "frame 1 link"]:
        """MacKay's update: squared accelerations, over the number that the data determine."""
        steps = later(of_links(positions), 1) - of_links(positions)
        change = later(steps, 1) - kept_speed * steps
        squared, dof = (jnp.where(has_two_more, v, 0) for v in (dot(change, change), dof))
        # Where nothing is seen, the link's mean over the window stands in.
        overall, prior = squared.sum(axis=0) / (dof.sum(axis=0) + 1e-9), 1 / window.fps
        squared, dof = ((nearby @ v[:, 0])[:, None] for v in (squared, dof))
        variance = options.process_noise_factor * (squared + prior * overall) / (dof + prior)
        return variance + (options.least_acceleration / window.fps**2) ** 2

    def advance(count: Array, fit: _Round) -> _Round:
        annealing, vectors = options.annealing_decay**count, of_links(fit.positions)
        offsets = fit.positions - window.centres[:, None, :, None]
        annealing_variance = annealing * options.annealing_scale**2 / dot(offsets, offsets)
        of_rays, robust_weights = robust_costs.direction_cost(
            offsets, 1e-3, window.rays, annealing_variance, options
        )
        bones = vectors[..., joints:], fit.covariance[..., joints:]
        stiffness = earlier(has_two_more * layout.smoothed * inverse_root(fit.process_noise), 2)
        changes = (stiffness, -(1 + kept_speed) * stiffness, kept_speed * stiffness)
        hold = real * jnp.where(layout.pinned, _PIN, options.damping)
        held = terms.vector_term(jnp.zeros_like(fit.positions), (hold, 0 * hold, 0 * hold))
        # Bones that start too flat would otherwise reach their lengths by moving the body away.
        tie = window.in_one_view * jnp.ones_like(hold) / options.single_view_std
        tied = terms.vector_term(fit.positions - window.start, (tie, 0 * tie, 0 * tie))
        parts = [
            (0, tied),
            (0, of_rays),
            (0, held),
            (0, terms.vector_term(vectors, changes)),
            (
                joints,
                robust_costs.length_cost(*bones, layout, real, window.fps, annealing, options),
            ),
        ]
        if window.limbs is not None:
            count_of_limbs = window.limbs.weights.shape[-1]
            limbs = vectors[None, ..., joints : joints + count_of_limbs]
            shortest = 0.7 * layout.lengths[:count_of_limbs]
            observed = robust_costs.with_noise_of_each_limb(limbs, window.limbs)
            of_limbs, _ = robust_costs.direction_cost(limbs, shortest, observed, annealing, options)
            parts.append((joints, of_limbs))
        factors = banded.eliminate(layout.incidence, _total(parts, links), window.frames)

        def with_new_covariance() -> tuple[Array, Array, Array]:
            step, covariance, variance = banded.posterior(layout.incidence, factors, window.frames)
            dof = jnp.clip(3 - kept_speed * variance / fit.process_noise, 0.003, 3)
            return step, covariance, dof

        # The covariance is nearly half of a round's work, and changes little in the last but one.
        step, covariance, dof = jax.lax.cond(
            (count == options.rounds - 2) & (count > 0),
            lambda: (banded.steps(factors, window.frames), fit.covariance, fit.dof),
            with_new_covariance,
        )
        positions = fit.positions + step
        measured = process_noise(positions, dof)
        # The update creeps towards its fixed point, so it is taken half as far again.
        measured *= jnp.sqrt(jnp.clip(measured / fit.process_noise, 1 / 4, 4))
        # A smoother's bandwidth, and so `dof`, goes as the fourth root of the process noise.
        dof = jnp.minimum(dof * jnp.sqrt(jnp.sqrt(measured / fit.process_noise)), 3)
        return _Round(positions, covariance, robust_weights, measured, dof)

    # A bone whose direction is unknown constrains nothing yet, so the first round is free of them.
    unknown = jnp.pad(1.5 * layout.lengths, (joints, 0)) ** 2 * IDENTITY
    start = jnp.where(layout.pinned, window.start, presmoothed(window, options))
    dof = jnp.full((length, 1, links), options.first_dof, float)
    first = _Round(
        start,
        jnp.broadcast_to(unknown, (length, 3, 3, links)),
        jnp.ones_like(window.rays.weights),
        process_noise(start, dof),
        dof,
    )
    last = jax.lax.fori_loop(0, options.rounds, advance, first)
    variance = terms.inner(last.covariance[..., :joints], IDENTITY)[:, 0]
    excess = nearby @ (robust_costs.residual_ratio(last.positions, window) - 1)
    variance *= 1 + options.sigma_residual_share * excess
    return WindowFit(last.positions, variance, last.robust_weights[:, :, 0])


def _total(parts: list[tuple[int, Quadratic]], links: int) -> Quadratic:
    """Adds terms, each given with the first of the consecutive links on which it acts."""

    def widen(first: int, array: Array) -> Array:
        after = links - first - array.shape[-1]
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(first, after)])

    widened = [Quadratic(*(widen(first, array) for array in term)) for first, term in parts]
    return jax.tree.map(lambda *each: sum(each), *widened)
