"""Fits one piece of the skeleton over one window of frames.

Each round solves for the positions and their covariance. From both it judges again which
observations to trust, and how hard each bone accelerates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.geometry.numerics import inverse_root
from lof_jax.motion.whole_take import banded, robust_costs, terms
from lof_jax.motion.whole_take.banded import Quadratic
from lof_jax.motion.whole_take.presmooth import steadied
from lof_jax.motion.whole_take.problem import Layout, Window
from lof_jax.motion.whole_take.terms import IDENTITY, dot, earlier, later

_ROUNDS = 4
# The covariance is nearly half of a round's work, and by then it changes little.
_ROUND_THAT_KEEPS_COVARIANCE = 2
_COOLING = 0.1
"""The share of one round's `heat` that the next one keeps."""
_AGILITY_SECONDS = 0.1
# Too much smoothing costs more than too little, so the measured variance is raised.
_AGILITY_MARGIN = 2.0
_LEAST_ACCELERATION = 0.3
_SWING_SECONDS = 0.5
"""With nothing seen, a bone's swing dies away in about this time."""
_FIRST_FREEDOM = 1.2
_MISFIT_SHARE = 0.2
_HOLD, _PIN = 0.3, 1e3


class Fit(NamedTuple):
    positions: Float[Array, "frame 3 joint"]
    variance: Float[Array, "frame joint"]
    """Summed over the three axes."""
    belief: Float[Array, "view frame joint"]
    """Near 0 for a keypoint that was outvoted."""


class _Round(NamedTuple):
    positions: Float[Array, "frame 3 joint"]
    covariance: Float[Array, "frame 3 3 link"]
    belief: Float[Array, "view frame 1 joint"]
    agility: Float[Array, "frame 1 link"]
    """The variance of each link's change of velocity, per frame and axis."""
    freedom: Float[Array, "frame 1 link"]
    """How many of that change's three coordinates the data determine."""


@jax.jit
def fit_window(layout: Layout, window: Window) -> Fit:
    (links, joints), length = layout.incidence.shape, len(window.start)
    frame = jnp.arange(length)[:, None, None]
    real, has_two_more = frame < window.frames, frame < window.frames - 2
    kept_speed = jnp.exp(
        -(jnp.arange(links) >= joints).astype(float) / (_SWING_SECONDS * window.fps)
    )
    nearby = terms.gaussian_means(length, _AGILITY_SECONDS * window.fps)

    def of_links(positions: Array) -> Float[Array, "frame 3 link"]:
        return (positions.reshape(-1, joints) @ layout.incidence.T).reshape(length, 3, links)

    def agility(positions: Array, freedom: Array) -> Float[Array, "frame 1 link"]:
        """MacKay's update: squared accelerations, over the number that the data determine."""
        steps = later(of_links(positions), 1) - of_links(positions)
        change = later(steps, 1) - kept_speed * steps
        squared, freedom = (jnp.where(has_two_more, v, 0) for v in (dot(change, change), freedom))
        # Where nothing is seen, the link's mean over the window stands in.
        overall, prior = squared.sum(axis=0) / (freedom.sum(axis=0) + 1e-9), 1 / window.fps
        squared, freedom = ((nearby @ v[:, 0])[:, None] for v in (squared, freedom))
        variance = _AGILITY_MARGIN * (squared + prior * overall) / (freedom + prior)
        return variance + (_LEAST_ACCELERATION / window.fps**2) ** 2

    def advance(count: Array, fit: _Round) -> _Round:
        heat, vectors = _COOLING**count, of_links(fit.positions)
        offsets = fit.positions - window.centres[:, None, :, None]
        forgiven = heat * robust_costs.FORGIVEN**2 / dot(offsets, offsets)
        of_rays, belief = robust_costs.direction_cost(offsets, 1e-3, window.rays, forgiven)
        bones = vectors[..., joints:], fit.covariance[..., joints:]
        stiffness = earlier(has_two_more * layout.smoothed * inverse_root(fit.agility), 2)
        changes = (stiffness, -(1 + kept_speed) * stiffness, kept_speed * stiffness)
        hold = real * jnp.where(layout.pinned, _PIN, _HOLD)
        held = terms.vector_term(jnp.zeros_like(fit.positions), (hold, 0 * hold, 0 * hold))
        parts = [
            (0, of_rays),
            (0, held),
            (0, terms.vector_term(vectors, changes)),
            (joints, robust_costs.length_cost(*bones, layout, real, window.fps, heat)),
        ]
        if window.limbs is not None:
            count_of_limbs = window.limbs.weights.shape[-1]
            limbs = vectors[None, ..., joints : joints + count_of_limbs]
            shortest = 0.7 * layout.lengths[:count_of_limbs]
            observed = robust_costs.with_noise_of_each_limb(limbs, window.limbs)
            parts.append((joints, robust_costs.direction_cost(limbs, shortest, observed, heat)[0]))
        factors = banded.eliminate(layout.incidence, _total(parts, links), window.frames)

        def with_new_covariance() -> tuple[Array, Array, Array]:
            step, covariance, variance = banded.posterior(layout.incidence, factors, window.frames)
            return step, covariance, jnp.clip(3 - kept_speed * variance / fit.agility, 0.003, 3)

        step, covariance, freedom = jax.lax.cond(
            count == _ROUND_THAT_KEEPS_COVARIANCE,
            lambda: (banded.steps(factors, window.frames), fit.covariance, fit.freedom),
            with_new_covariance,
        )
        positions = fit.positions + step
        measured = agility(positions, freedom)
        # The update creeps towards its fixed point, so it is taken half as far again.
        measured *= jnp.sqrt(jnp.clip(measured / fit.agility, 1 / 4, 4))
        # A smoother's bandwidth, and so its freedom, goes as the fourth root of the agility.
        freedom = jnp.minimum(freedom * jnp.sqrt(jnp.sqrt(measured / fit.agility)), 3)
        return _Round(positions, covariance, belief, measured, freedom)

    # A bone whose direction is unknown constrains nothing yet, so the first round is free of them.
    unknown = jnp.pad(1.5 * layout.lengths, (joints, 0)) ** 2 * IDENTITY
    start = jnp.where(layout.pinned, window.start, steadied(window))
    freedom = jnp.full((length, 1, links), _FIRST_FREEDOM)
    first = _Round(
        start,
        jnp.broadcast_to(unknown, (length, 3, 3, links)),
        jnp.ones_like(window.rays.weights),
        agility(start, freedom),
        freedom,
    )
    last = jax.lax.fori_loop(0, _ROUNDS, advance, first)
    variance = terms.inner(last.covariance[..., :joints], IDENTITY)[:, 0]
    variance *= 1 + _MISFIT_SHARE * (nearby @ (robust_costs.misfit(last.positions, window) - 1))
    return Fit(last.positions, variance, last.belief[:, :, 0])


def _total(parts: list[tuple[int, Quadratic]], links: int) -> Quadratic:
    """Adds terms, each given with the first of the consecutive links on which it acts."""

    def widen(first: int, array: Array) -> Array:
        after = links - first - array.shape[-1]
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(first, after)])

    widened = [Quadratic(*(widen(first, array) for array in term)) for first, term in parts]
    return jax.tree.map(lambda *each: sum(each), *widened)
