"""The costs of rays, limb directions and bone lengths, under Student's t, by reweighting (IRLS)."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from lof_jax.motion.noise import Noise
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.motion.whole_take import terms
from lof_jax.motion.whole_take.banded import Quadratic
from lof_jax.motion.whole_take.problem import Directions, Layout, Window
from lof_jax.motion.whole_take.terms import IDENTITY, dot, inner, outer

_MOST_RESIDUAL_RATIO = 16


def student_weights(squared_deviations: Array, dimensions: int, dof: float) -> Array:
    return jnp.minimum((dof + dimensions) / (dof + squared_deviations), 1)


def _residuals(vectors: Array, data: Directions) -> tuple[Array, Array, Array]:
    """The vectors' directions and lengths, and their weighted squared angles from the observed."""
    length = jnp.sqrt(dot(vectors, vectors))
    unit = jnp.broadcast_to(vectors * (1 / jnp.maximum(length, 1e-9)), data.observed.shape)
    return unit, length, data.weights * dot(unit - data.observed, unit - data.observed)


def direction_cost(
    vectors: Array,
    shortest: Array | float,
    data: Directions,
    annealing_variance: Array,
    options: EstimatorOptions = DEFAULTS,
) -> tuple[Quadratic, Array]:
    unit, length, residual = _residuals(vectors, data)
    # Squared, so that the pull of a gross error falls to nothing.
    variance = data.noise.total + annealing_variance
    robust_weights = student_weights(residual / variance, 2, options.student_dof) ** 2
    length = jnp.broadcast_to(jnp.maximum(length, shortest), robust_weights.shape)
    weights = terms.whitening(data.noise, data.weights * robust_weights)
    return terms.direction_term(unit, length, data.observed, weights), robust_weights


def with_noise_of_each_limb(vectors: Array, data: Directions) -> Directions:
    """Some limbs are far worse than others, and views can share an error that they do not show."""
    ratio = _residuals(vectors, data)[2] / (2 * data.noise.total)
    scale = jnp.maximum(_usual(ratio, data.weights > 0, (0, 1)), 1)
    return data._replace(noise=data.noise.scaled(scale))


def length_cost(
    bones: Float[Array, "frame 3 bone"],
    covariance: Float[Array, "frame 3 3 bone"],
    layout: Layout,
    real: Bool[Array, "frame 1 1"],
    fps: Array,
    annealing: Array,
    options: EstimatorOptions = DEFAULTS,
) -> Quadratic:
    """Holds each bone's *expected* squared length, |mean|² + tr(covariance), to its own.

    Holding the mean alone would turn any bone that looks a little short by a wide angle in depth.
    """
    lengths, slope = layout.lengths, bones / layout.lengths
    squared = dot(bones, bones) + inner(covariance, IDENTITY)
    residual = (squared - lengths**2) / (2 * lengths)
    curvature = inner(covariance, covariance) / (2 * lengths**2)
    variance = layout.length_std**2 + curvature
    variance += annealing * (options.annealing_scale * lengths) ** 2
    of_estimate = inner(covariance, outer(slope, slope))
    # Where a rigid bone and a keypoint disagree, the keypoint must be the one to yield.
    robust = student_weights(residual**2 / (variance + of_estimate), 1, options.student_dof)
    weights = real * layout.held * jnp.where(layout.rigid, jnp.sqrt(jnp.sqrt(robust)), robust)
    autocorrelation = jnp.exp(-1 / (options.length_correlation_seconds * fps))
    white = options.length_white_share * variance
    noise = Noise(white, variance - white, autocorrelation)
    return terms.scalar_term(residual, slope, terms.whitening(noise, weights))


def residual_ratio(positions: Array, window: Window) -> Float[Array, "frame joint"]:
    """Each joint's squared ray residual over the usual one. A bad stretch shows in it."""
    seen = window.rays.weights > 0
    offsets = positions - window.centres[:, None, :, None]
    residuals = _residuals(offsets, window.rays._replace(weights=seen))[2] / window.rays.noise.total
    ratio = jnp.minimum(residuals / _usual(residuals, seen, None), _MOST_RESIDUAL_RATIO)
    return jnp.where(seen, ratio, 1).mean(axis=0)[:, 0]


def _usual(squared_residuals: Array, seen: Array, axis: tuple[int, ...] | None) -> Array:
    """By the geometric mean, which resists outliers; for a Gaussian it is exp(-γ) of the mean."""
    logs = jnp.sum(seen * jnp.log(squared_residuals + 0.01), axis) / (seen.sum(axis) + 1)
    return jnp.exp(logs + jnp.euler_gamma)
