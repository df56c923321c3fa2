"""The terms of the objective, each as a quadratic around the current estimate.

A detector's error is partly new in each frame and partly lasts. Each term therefore predicts its
residual from the two frames before, and counts only the rest. Without that, a second of the same
error would count as thirty independent witnesses.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.motion.whole_take.banded import Quadratic

Filter = tuple[Array, Array, Array]
"""Weights of a frame and of the two before it, which together give a residual of variance 1."""


class Noise(NamedTuple):
    """Variances along one axis."""

    fresh: Float[Array, "..."]
    lasting: Float[Array, "..."]
    persistence: Float[Array, "..."]
    """The correlation of the lasting error between one frame and the next."""

    @property
    def total(self) -> Float[Array, "..."]:
        return self.fresh + self.lasting


def earlier(values: Array, lag: int) -> Array:
    return jnp.pad(values, [(lag, 0)] + [(0, 0)] * (values.ndim - 1))[: len(values)]


def later(values: Array, lag: int) -> Array:
    return jnp.pad(values, [(0, lag)] + [(0, 0)] * (values.ndim - 1))[lag:]


def whitening(noise: Noise, trust: Float[Array, "frame *rest"]) -> Filter:
    """A `trust` below 1 adds fresh noise, until the variance is the usual one over `trust`."""
    # The correlation between two frames is that of the lasting error, times both their shares.
    share = jnp.sqrt(trust * noise.lasting / noise.total)
    scale = jnp.sqrt(trust / noise.total)
    one_back = share * earlier(share, 1) * noise.persistence
    two_back = share * earlier(share, 2) * noise.persistence**2
    between = earlier(one_back, 1)
    first = (one_back - between * two_back) / (1 - between**2)
    second = (two_back - between * one_back) / (1 - between**2)
    gain = (1 - first * one_back - second * two_back) ** -0.5
    return gain * scale, -gain * first * earlier(scale, 1), -gain * second * earlier(scale, 2)


def _precision(weights: Filter) -> list[Array]:
    """The bands of FᵀF: between each frame and the one 0, 1 and 2 after it."""
    return [
        jnp.asarray(sum(later(weights[k] * weights[k - lag], k) for k in range(lag, 3)))
        for lag in range(3)
    ]


def _times(bands: list[Array], values: Array) -> Array:
    product = bands[0] * values
    for lag in (1, 2):
        product += bands[lag] * later(values, lag) + earlier(bands[lag] * values, lag)
    return product


def _outer(first: Array, second: Array) -> Array:
    return first[..., :, None] * second[..., None, :]


def direction_term(
    unit: Float[Array, "frame view link 3"],
    length: Float[Array, "frame view link"],
    observed: Float[Array, "frame view link 3"],
    weights: Filter,
) -> Quadratic:
    """Draws the direction of a vector to the one observed: a camera's ray, or a limb's."""
    precision = _precision(weights)
    pull = _times([band[..., None] for band in precision], unit - observed)
    gradient = (pull - unit * jnp.sum(pull * unit, axis=-1, keepdims=True)) / length[..., None]
    bands = []
    for lag, band in enumerate(precision):
        other, cosine = later(unit, lag), jnp.sum(unit * later(unit, lag), axis=-1, keepdims=True)
        projectors = jnp.eye(3) - _outer(other, other) - _outer(unit, unit - cosine * other)
        bands.append((band / length * later(1 / length, lag))[..., None, None] * projectors)
    return Quadratic(gradient.sum(axis=1), jnp.stack([band.sum(axis=1) for band in bands], axis=1))


def scalar_term(
    residual: Float[Array, "frame link"], slope: Float[Array, "frame link 3"], weights: Filter
) -> Quadratic:
    precision = _precision(weights)
    bands = [b[..., None, None] * _outer(slope, later(slope, k)) for k, b in enumerate(precision)]
    return Quadratic(_times(precision, residual)[..., None] * slope, jnp.stack(bands, axis=1))


def vector_term(residual: Float[Array, "frame link 3"], weights: Filter) -> Quadratic:
    precision = _precision(weights)
    gradient = _times([band[..., None] for band in precision], residual)
    return Quadratic(gradient, jnp.stack(precision, axis=1)[..., None, None] * jnp.eye(3))


def local_mean(
    values: Float[Array, "frame link"], frames: Float[Array, ""]
) -> Float[Array, "frame link"]:
    """A mean over time, under a Gaussian of deviation `frames`. Beyond the ends are zeros."""
    steps = jnp.arange(len(values))
    kernel = jnp.exp(-0.5 * jnp.minimum(((steps[:, None] - steps) / frames) ** 2, 100))
    return kernel @ values / kernel.sum(axis=1).max()
