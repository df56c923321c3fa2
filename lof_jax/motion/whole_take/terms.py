"""The terms of the objective, each as a quadratic around the current estimate.

A detector's error is white noise plus an AR(1) process. Each term therefore whitens its residual:
it predicts it from the two frames before, and counts only the rest. Without that, a second of the
same error would count as thirty independent measurements.

Arrays end in (frame, axis, link), with one axis for a scalar.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lof_jax.geometry.numerics import inverse_root, quotient
from lof_jax.motion.noise import Noise
from lof_jax.motion.whole_take.banded import Quadratic
from lof_jax.runtime.xla_fusion import over_views

Filter = tuple[Array, Array, Array]
"""Weights of a frame and of the two before it, which together give a residual of variance 1."""

IDENTITY = np.eye(3)[..., None]


def earlier(values: Array, lag: int) -> Array:
    shifts = [(0, 0, 0)] * (values.ndim - 3) + [(lag, -lag, 0), (0, 0, 0), (0, 0, 0)]
    return jax.lax.pad(values, jnp.zeros((), values.dtype), shifts)


def later(values: Array, lag: int) -> Array:
    return earlier(values, -lag)


def dot(first: Float[Array, "... 3 link"], second: Array | int) -> Float[Array, "... 1 link"]:
    # Written out, it fuses with its operands; a reduction over three entries does not.
    x, y, z = jnp.split(first * second, 3, axis=-2)
    return x + y + z


def outer(first: Float[Array, "... 3 link"], second: Array) -> Float[Array, "... 3 3 link"]:
    return first[..., :, None, :] * second[..., None, :, :]


def inner(first: Float[Array, "frame 3 3 bone"], second: Any) -> Float[Array, "frame 1 bone"]:
    return dot(dot(first, second)[:, :, 0], 1)


def whitening(noise: Noise, weights: Float[Array, "... frame 1 link"]) -> Filter:
    """A weight below 1 adds white noise, until the variance is the usual one over the weight."""
    # The correlation between two frames is that of the AR(1) part, times both their shares.
    share = jnp.sqrt(weights * noise.correlated / noise.total)
    scale = jnp.sqrt(weights / noise.total)
    one_back = share * earlier(share, 1) * noise.autocorrelation
    two_back = share * earlier(share, 2) * noise.autocorrelation**2
    between = earlier(one_back, 1)
    first = (one_back - between * two_back) / (1 - between**2)
    second = (two_back - between * one_back) / (1 - between**2)
    gain = inverse_root(1 - first * one_back - second * two_back)
    return gain * scale, -gain * first * earlier(scale, 1), -gain * second * earlier(scale, 2)


def precision_bands(weights: Filter) -> list[Array]:
    """The bands of FᵀF: between each frame and the one 0, 1 and 2 after it."""
    return [
        jnp.asarray(sum(later(weights[k] * weights[k - lag], k) for k in range(lag, 3)))
        for lag in range(3)
    ]


def banded_product(bands: list[Array], values: Array) -> Array:
    product = bands[0] * values
    for lag in (1, 2):
        product += bands[lag] * later(values, lag) + earlier(bands[lag] * values, lag)
    return product


def direction_term(
    unit: Float[Array, "view frame 3 link"],
    length: Float[Array, "view frame 1 link"],
    observed: Float[Array, "view frame 3 link"],
    weights: Filter,
) -> Quadratic:
    """Draws the direction of a vector to the one observed: a camera's ray, or a limb's."""
    precision, nearness = precision_bands(weights), quotient(1, length)
    pull = banded_product(precision, unit - observed)
    gradient = (pull - unit * dot(pull, unit)) * nearness
    bands = []
    for lag, band in enumerate(precision):
        other = later(unit, lag)
        projectors = IDENTITY - outer(other, other) - outer(unit, unit - dot(unit, other) * other)
        bands.append((band * nearness * later(nearness, lag))[..., None, :] * projectors)
    gradient, bands = over_views(jnp.unstack(gradient, axis=-2))[0], over_views(bands)[0]
    return Quadratic(jnp.stack(gradient, axis=1), jnp.stack(bands, axis=1))


def scalar_term(
    residual: Float[Array, "frame 1 link"], slope: Float[Array, "frame 3 link"], weights: Filter
) -> Quadratic:
    precision = precision_bands(weights)
    bands = [outer(band * slope, later(slope, lag)) for lag, band in enumerate(precision)]
    return Quadratic(banded_product(precision, residual) * slope, jnp.stack(bands, axis=1))


def vector_term(residual: Float[Array, "frame 3 link"], weights: Filter) -> Quadratic:
    precision = precision_bands(weights)
    bands = jnp.stack(precision, axis=1)[..., None, :] * IDENTITY
    return Quadratic(banded_product(precision, residual), bands)


def gaussian_means(length: int, deviation: Float[Array, ""]) -> Float[Array, "frame frame"]:
    """The matrix that takes a mean around each frame. Beyond the ends are zeros."""
    steps = jnp.arange(length)
    bell = jnp.exp(-0.5 * jnp.minimum((steps / deviation) ** 2, 100))
    return bell[jnp.abs(steps[:, None] - steps)] / (2 * bell.sum() - 1)
