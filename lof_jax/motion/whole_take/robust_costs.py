"""How far each keypoint, limb direction and bone length is believed, and the cost that it adds."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from lof_jax.motion.whole_take import terms
from lof_jax.motion.whole_take.banded import Quadratic
from lof_jax.motion.whole_take.problem import Directions, Layout, Window
from lof_jax.motion.whole_take.terms import IDENTITY, Noise, dot, inner, outer

FORGIVEN = 0.04
"""A miss of this size counts as noise at a `heat` of 1, as in the first round."""
_TAIL = 8.0
"""Degrees of freedom of the errors' Student's t."""
_STRETCH_SECONDS, _FRESH_STRETCH = 1.0, 0.1
_MOST_MISFIT = 16


def _belief(squared_deviations: Array, freedom: int) -> Array:
    return jnp.minimum((_TAIL + freedom) / (_TAIL + squared_deviations), 1)


def _misses(vectors: Array, data: Directions) -> tuple[Array, Array, Array]:
    """The vectors' directions and lengths, and their weighted squared angles from the observed."""
    length = jnp.sqrt(dot(vectors, vectors))
    unit = jnp.broadcast_to(vectors * (1 / jnp.maximum(length, 1e-9)), data.observed.shape)
    return unit, length, data.weights * dot(unit - data.observed, unit - data.observed)


def direction_cost(
    vectors: Array, shortest: Array | float, data: Directions, forgiven: Array
) -> tuple[Quadratic, Array]:
    unit, length, miss = _misses(vectors, data)
    # Squared, so that the pull of a gross error falls to nothing.
    belief = _belief(miss / (data.noise.total + forgiven), 2) ** 2
    length = jnp.broadcast_to(jnp.maximum(length, shortest), belief.shape)
    weights = terms.whitening(data.noise, data.weights * belief)
    return terms.direction_term(unit, length, data.observed, weights), belief


def with_noise_of_each_limb(vectors: Array, data: Directions) -> Directions:
    """Some limbs are far worse than others, and views can share an error that they do not show."""
    ratio = _misses(vectors, data)[2] / (2 * data.noise.total)
    scale = jnp.maximum(_usual(ratio, data.weights > 0, (0, 1)), 1)
    fresh, lasting, persistence = data.noise
    return data._replace(noise=Noise(fresh * scale, lasting * scale, persistence))


def length_cost(
    bones: Float[Array, "frame 3 bone"],
    covariance: Float[Array, "frame 3 3 bone"],
    layout: Layout,
    real: Bool[Array, "frame 1 1"],
    fps: Array,
    heat: Array,
) -> Quadratic:
    """Holds each bone's *expected* squared length, |mean|² + tr(covariance), to its own.

    Holding the mean alone would turn any bone that looks a little short by a wide angle in depth.
    """
    lengths, slope = layout.lengths, bones / layout.lengths
    squared = dot(bones, bones) + inner(covariance, IDENTITY)
    residual = (squared - lengths**2) / (2 * lengths)
    curvature = inner(covariance, covariance) / (2 * lengths**2)
    variance = layout.slack**2 + curvature + heat * (FORGIVEN * lengths) ** 2
    doubt = inner(covariance, outer(slope, slope))
    # Where a rigid bone and a keypoint disagree, the keypoint must be the one to yield.
    belief = _belief(residual**2 / (variance + doubt), 1)
    trust = real * layout.held * jnp.where(layout.rigid, jnp.sqrt(jnp.sqrt(belief)), belief)
    persistence = jnp.exp(-1 / (_STRETCH_SECONDS * fps))
    noise = Noise(_FRESH_STRETCH * variance, (1 - _FRESH_STRETCH) * variance, persistence)
    return terms.scalar_term(residual, slope, terms.whitening(noise, trust))


def misfit(positions: Array, window: Window) -> Float[Array, "frame joint"]:
    """How far each joint misses its rays, squared, over the usual. A bad spell shows in it."""
    seen = window.rays.weights > 0
    offsets = positions - window.centres[:, None, :, None]
    misses = _misses(offsets, window.rays._replace(weights=seen))[2] / window.rays.noise.total
    ratio = jnp.minimum(misses / _usual(misses, seen, None), _MOST_MISFIT)
    return jnp.where(seen, ratio, 1).mean(axis=0)[:, 0]


def _usual(squared_misses: Array, seen: Array, axis: tuple[int, ...] | None) -> Array:
    """By the geometric mean, which resists outliers; for a Gaussian it is exp(-γ) of the mean."""
    logs = jnp.sum(seen * jnp.log(squared_misses + 0.01), axis) / (seen.sum(axis) + 1)
    return jnp.exp(logs + jnp.euler_gamma)
