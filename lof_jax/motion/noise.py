"""Measures a detector's noise from the disagreement between views, whatever the body does."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from lof_jax.body.bones import bone_vectors
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median, unit
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.motion.per_frame import by_joints
from lof_jax.runtime.batching import in_batches
from lof_jax.take import Observations
from lof_jax.triangulation.linear import triangulate_linear

# Radians: a twentieth of a pixel of a long lens, and one degree.
_LEAST_RAY_NOISE, _LEAST_LIMB_NOISE = 2e-5, 0.02
_USUAL_LIMB_NOISE, _LEAST_LIMB_WEIGHT = 0.25, 0.1
_LAGS_SECONDS = (0.0, 0.05, 0.1, 0.2, 0.3)
_MEMORIES_SECONDS = np.geomspace(0.01, 1.0, 40)
_WHITE_SHARES = np.geomspace(0.02, 0.98, 40)
_MOST_FRAMES = 4096

Values = Float[Any, "..."]


class Noise(NamedTuple):
    """White noise plus an AR(1) process, along one axis and at full weight.

    It is measured in NumPy, and passes through `jax.jit` as a pytree.
    """

    white: Values
    correlated: Values
    """The two parts' variances."""
    autocorrelation: Values
    """Of the correlated part, between one frame and the next."""

    @property
    def total(self) -> Values:
        return self.white + self.correlated

    def repeats(self, frames: int) -> float:
        """How many of `frames` it takes to get one independent measurement."""
        share = float(np.mean(self.correlated / self.total))
        lasts = float((1 + self.autocorrelation) / (1 - self.autocorrelation))
        return 1 - share + share * min(lasts, frames)

    def scaled(self, factor: Any) -> "Noise":
        """With this many times the variance."""
        return Noise(self.white * factor, self.correlated * factor, self.autocorrelation)

    def limited(self, correlated_share: float) -> "Noise":
        """The same variance, of which at most this share is correlated."""
        correlated = np.minimum(self.correlated, correlated_share * self.total)
        return Noise(self.total - correlated, correlated, self.autocorrelation)


def relative_weights(
    confidences: Float[np.ndarray, "*shape"], options: EstimatorOptions = DEFAULTS
) -> Float[np.ndarray, "*shape"]:
    """An error is taken to grow as its confidence falls below the detector's usual one."""
    usual = np.median(confidences[confidences > 0]) if confidences.any() else 1
    return np.minimum(confidences / usual, 1) ** options.confidence_exponent


def sample_frames(useful: Int[np.ndarray, " index"]) -> Int[np.ndarray, " sampled"]:
    """All useful frames, or runs of them from all over a long take."""
    runs = 16
    if len(useful) <= _MOST_FRAMES:
        return useful
    starts = np.linspace(0, len(useful) - _MOST_FRAMES // runs, runs, dtype=int)
    return useful[(starts[:, None] + np.arange(_MOST_FRAMES // runs)).ravel()]


class Crossing(NamedTuple):
    """Where the rays of some frames cross, and the noise that their residuals show."""

    cameras: Cameras
    positions: Float[np.ndarray, "frame joint 3"]
    rays: Float[np.ndarray, "frame view joint 3"]
    weights: Float[np.ndarray, "frame view joint"]
    noise: Noise
    """Its variances are (view, 1)."""


def cross_rays(
    cameras: Cameras, observations: Observations, weights: Float[np.ndarray, "frame view joint"]
) -> Crossing:
    positions = by_joints(triangulate_linear, cameras, observations)
    offsets, fps = positions[:, None] - np.asarray(cameras.centres)[:, None], observations.rate
    rays = in_batches(cameras.rays, observations.keypoints)
    residuals = offsets / np.linalg.norm(offsets, axis=-1, keepdims=True) - rays
    seen = (weights > 0) & np.isfinite(residuals[..., 0])
    residuals = np.where(seen[..., None], residuals * np.sqrt(weights)[..., None], 0)
    dof = 2 * seen.sum(axis=1) - 3
    noise = _fit_noise(
        np.moveaxis(residuals, 1, 2).reshape(*dof.shape, -1), dof, fps, _LEAST_RAY_NOISE
    )
    # With two views, a residual cannot be blamed on either.
    blamed = np.where(seen & (dof > 1)[:, None], (residuals**2).sum(axis=-1), np.nan)
    sizes = median(blamed, axis=(0, 2)) + 1e-18
    factor = np.nan_to_num(sizes / median(sizes), nan=1).clip(0.5, None)[:, None]
    return Crossing(cameras, positions, rays, weights, noise.scaled(factor))


def limb_noise_with_bias(
    crossing: Crossing,
    observations: Observations,
    weights: Float[np.ndarray, "frame view limb"],
    options: EstimatorOptions = DEFAULTS,
) -> Noise:
    """Raised by as much as a constant error of the limb directions calls for."""
    assert observations.limbs is not None
    directions = unit(observations.limbs.directions @ np.asarray(crossing.cameras.R), 0)
    noise = limb_noise(directions, weights, observations.rate)
    bias = limb_bias(
        directions, weights, bone_vectors(crossing.positions, observations.skeleton.limbs)
    )
    return noise.scaled(1 + options.limb_bias_factor * bias / noise.total)


def limb_noise(
    directions: Float[np.ndarray, "frame view limb 3"],
    weights: Float[np.ndarray, "frame view limb"],
    fps: float,
) -> Noise:
    """From the differences between neighbouring views' directions, in the world's axes."""
    first, second = weights[:, 1:], weights[:, :-1]
    both = first * second / np.maximum(first + second, 1e-12)
    differences = (directions[:, 1:] - directions[:, :-1]) * np.sqrt(both)[..., None]
    if not both.any():
        half = np.array(_USUAL_LIMB_NOISE**2 / 2)
        return Noise(half, half, np.exp(-1 / (_LAGS_SECONDS[-1] * fps)))
    differences = differences.reshape(len(both), -1, 3)
    return _fit_noise(differences, 2 * (both > 0).reshape(len(both), -1), fps, _LEAST_LIMB_NOISE)


def limb_bias(
    directions: Float[np.ndarray, "frame view limb 3"],
    weights: Float[np.ndarray, "frame view limb"],
    bones: Float[np.ndarray, "frame limb 3"],
) -> float:
    """The variance along one axis of the error that a view's limb direction has in all frames.

    It is the covariance of the median errors in the take's two halves, to which noise adds nothing.
    `bones` are triangulated from the keypoints alone.
    """
    errors = directions - unit(bones)[:, None]
    errors -= directions * (errors * directions).sum(axis=-1, keepdims=True)
    errors = np.where(weights[..., None] > _LEAST_LIMB_WEIGHT, errors, np.nan)
    first, second = (median(half, axis=0) for half in np.array_split(errors, 2))
    return float(np.fmax(median((first * second).sum(axis=-1)) / 2, 0))


def _fit_noise(
    residuals: Float[np.ndarray, "frame series axis"], dof: np.ndarray, fps: float, least: float
) -> Noise:
    """Splits the variance into a white and an AR(1) part, by how changes grow with the lag."""
    total = _variance(residuals, dof)
    total = least**2 + (0 if np.isnan(total) else total)
    lags = np.unique(np.maximum(np.round(np.array(_LAGS_SECONDS) * fps), 1).astype(int))
    growth = np.array(
        [
            _variance(
                residuals[lag:] - residuals[:-lag],
                dof[lag:] * (dof[lag:] == dof[:-lag]),
            )
            for lag in lags
        ]
    )
    share = (growth + least**2) / (2 * total)
    white, autocorrelation = np.meshgrid(_WHITE_SHARES, np.exp(-1 / (_MEMORIES_SECONDS * fps)))
    model = 1 - (1 - white[..., None]) * autocorrelation[..., None] ** lags
    # The shortest lag counts most: it sets how far a quick movement is followed.
    best = np.nansum(np.log(model / share) ** 2 / lags, axis=-1).argmin()
    return Noise(
        total * white.flat[best], total * (1 - white.flat[best]), autocorrelation.flat[best]
    )


def _variance(residuals: np.ndarray, dof: np.ndarray) -> float:
    """By the median of χ², which outliers hardly move. NaN with nothing to measure."""
    usable = dof > 0
    if not usable.any():
        return np.nan
    medians = special.chdtri(np.arange(1, dof.max() + 1), 0.5)
    squared = np.einsum("fsa,fsa->fs", residuals, residuals)
    return float(np.median(squared[usable] / medians[dof[usable] - 1]))
