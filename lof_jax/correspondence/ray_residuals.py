"""Epipolar residuals: how far two cameras' rays miss each other, in body radii.

Two rays meet if they lie in one half-plane through the baseline, and converge. So each is held as
its azimuth about the baseline and its angle from it, and the residual is a difference of azimuths.
All of it is NumPy: a check tries many small variations, and compiling would outlast them.
"""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.size import movement, usual_radius
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median
from lof_jax.take import Observations

LEAST_MATCHES = 30
"""Keypoints that two views must share for anything to be said of them."""
ERROR_CORRELATION_SECONDS = 0.4
"""A detector's errors in frames closer than this are much the same."""

# What two views may show and still agree. The first two are in body radii: 0.082 is about
# 4 cm on a person, and the good pairs of a real rig stay below 0.033.
_MOST_SYSTEMATIC, MOST_SCATTER, _MOST_ROTATION = 0.082, 0.165, np.radians(0.8)
# In body radii: every detector puts joints this far amiss in all frames of a view.
_LEAST_BIAS = 0.005
# In body radii. On one pose, a detector's bias can be this large and look just like a rotation. It
# changes, and so averages out, once the joints move this far.
_BIAS_OF_ONE_POSE, _ANOTHER_POSE = 0.07, 0.1
# What a fit of five patterns to pure noise seldom exceeds, in median residuals over √keypoints.
_CHANCE = 6
# In body radii: residuals below the first are all alike, and none exceeds the second.
_NEGLIGIBLE, _HOPELESS = 0.013, 3.3
# Pixels. Against a smaller subject, the error of any calibration would look like a fault.
_LEAST_RADIUS = 30
# Keypoints below this share of their view's usual confidence are mostly guesses.
_DOUBTFUL = 0.4
# Left and right are taken as swapped only where that shrinks the residuals to this share.
_SWAP_GAIN = 0.5
_POINTS_AT_ONCE, _PARTNERS, _REWEIGHTINGS = 2048, 3, 8

Pixels = Float[np.ndarray, "frame joint 2"]
Residuals = Float[np.ndarray, "*lag frame joint"]


def confident_pixels(observations: Observations, view: int, frames: np.ndarray) -> Pixels:
    """NaN for a doubtful keypoint, and for a frame beyond either end of the take."""
    inside = (frames >= 0) & (frames < observations.num_frames)
    index = np.where(inside, frames, 0), view
    pixels, confidences = observations.keypoints[index], observations.confidences[index]
    present = inside[:, None] & np.isfinite(pixels).all(axis=-1) & (confidences > 0)
    trusted = present & (confidences >= _DOUBTFUL * median(confidences[present]))
    return np.where(trusted[..., None], pixels, np.nan).astype(np.float32)


def view_pairs(views: int) -> list[tuple[int, int]]:
    """The pairs to compare: all of them up to seven views, and then six for each view."""
    pairs = itertools.combinations(range(views), 2)
    return [(a, b) for a, b in pairs if min(b - a, views + a - b) <= _PARTNERS]


class ViewRays(NamedTuple):
    """What one camera saw."""

    centre: Float[np.ndarray, "3"]
    rays: Float[np.ndarray, "frame joint 3"]
    """In the world's axes. NaN for a missing keypoint, and 0 for one that the lens cannot make."""
    radius: float
    """Of the body, in radians."""

    @classmethod
    def of(cls, cameras: Cameras, view: int, pixels: Pixels) -> "ViewRays":
        camera = jax.tree.map(lambda leaf: np.asarray(leaf)[view : view + 1], cameras)
        camera = dataclasses.replace(camera, names=None)
        # One camera and one length of batch, so that one compiled program serves every call.
        points = pixels.reshape(-1, 2).astype(np.float32)
        padded = np.pad(points, [(0, -len(points) % _POINTS_AT_ONCE), (0, 0)], "edge")
        batches = padded.reshape(-1, 1, _POINTS_AT_ONCE, 2)
        rays = np.concatenate([np.asarray(camera.rays(batch))[0] for batch in batches])
        rays = np.nan_to_num(rays[: len(points)].astype(float)).reshape(*pixels.shape[:-1], 3)
        R, t, K = (np.asarray(array[0], float) for array in (camera.R, camera.t, camera.K))
        radius = np.fmax(usual_radius(pixels), _LEAST_RADIUS) / K[0, 0]
        return cls(-R.T @ t, np.where(np.isnan(pixels[..., :1]), np.nan, rays), radius)


class Bearings(NamedTuple):
    """Rays as seen from a baseline."""

    azimuth: Residuals
    """About the baseline, in whole turns."""
    spread: Residuals
    """The square of the azimuth that the body's radius would span there."""
    angle: Residuals
    """From the direction of the other camera."""

    def at(self, index: np.ndarray | tuple) -> "Bearings":
        return Bearings(*(array[index] for array in self))


def bearings(first: ViewRays, second: ViewRays) -> tuple[Bearings, Bearings]:
    """All NaN for cameras in one place, which have no baseline."""
    baseline = second.centre - first.centre
    axes = np.linalg.svd(baseline[None])[2] if baseline.any() else np.full((3, 3), np.nan)
    axes[0] *= np.sign(axes[0] @ baseline)

    def of(view_rays: ViewRays, sign: int) -> Bearings:
        along, x, y = np.moveaxis(view_rays.rays @ axes.T, -1, 0)
        across = np.sqrt(x * x + y * y)
        spread = (view_rays.radius / (2 * np.pi * across.clip(1e-6))) ** 2
        # A ray that does not exist points away from the other camera, and so meets nothing.
        angle = np.where((across == 0) & (along == 0), 2 * np.pi, np.arctan2(across, sign * along))
        arrays = np.arctan2(y, x) / (2 * np.pi), spread, angle
        return Bearings(*(array.astype(np.float32) for array in arrays))

    return of(first, 1), of(second, -1)


def residuals(
    first: Bearings, second: Bearings, mirror: Int[np.ndarray, " joint"]
) -> tuple[Residuals, Residuals]:
    """Signed residuals, with left and right paired as they fit; and where that is crosswise."""

    def between(other: Bearings) -> Residuals:
        apart = first.azimuth - other.azimuth
        return (apart - np.rint(apart)) / np.sqrt(first.spread + other.spread)

    def of_twins(values: Residuals) -> Residuals:
        sizes = np.fmax(np.abs(values), 0)
        return sizes + sizes[..., mirror]

    straight, crossed = between(second), between(second.at((..., mirror)))
    swapped = (of_twins(crossed) < _SWAP_GAIN * of_twins(straight)) & ~np.isnan(crossed)
    return np.where(swapped, crossed, straight), swapped


def robust_cost(values: Residuals, axis: int | tuple[int, ...] | None = None) -> np.ndarray:
    """The logarithm of a typical residual: a mean of logarithms, which outliers hardly move."""
    squares = values * values + np.float32(_NEGLIGIBLE**2)
    count = np.sum(~np.isnan(values), axis)
    total = np.log(np.fmin(squares / np.float32(_HOPELESS**2), 1)).sum(axis)
    means = total / (2 * np.maximum(count, 1)) + np.log(_HOPELESS)
    return np.where(count >= LEAST_MATCHES, means, np.nan)


class ResidualParts(NamedTuple):
    """A pair's residuals, split by what other poses of the two cameras would do for them."""

    systematic: float
    """The upper quartile of what they would remove."""
    scatter: float
    """The median of what would remain."""
    rotation: float
    """The least rotation of the cameras, in radians, that leaves only a detector's errors."""

    @property
    def excess(self) -> float:
        """Above 1 if the views disagree. A roll makes small residuals, so rotation counts."""
        return max(
            self.systematic / _MOST_SYSTEMATIC,
            self.scatter / MOST_SCATTER,
            self.rotation / _MOST_ROTATION,
        )


class Agreement:
    """Of two views at the same instants. A value is NaN where they share too little."""

    def __init__(
        self, first: ViewRays, second: ViewRays, mirror: Int[np.ndarray, " joint"], seconds: float
    ) -> None:
        self._independence = min(max(seconds / ERROR_CORRELATION_SECONDS, 1) / len(first.rays), 1)
        self._rays = first.rays, second.rays
        self._first, other = bearings(first, second)
        self._residuals, swapped = residuals(self._first, other, mirror)
        self._second = Bearings(*(np.where(swapped, array[:, mirror], array) for array in other))
        self._angles = np.pi - self._first.angle - self._second.angle
        self._apart = np.minimum(self._angles, 0) / np.hypot(first.radius, second.radius)
        self.robust_cost = float(robust_cost(np.hypot(self._residuals, self._apart)))

    @property
    def angle(self) -> float:
        """Between the two rays to a joint, in radians."""
        return median(self._angles)

    @functools.cached_property
    def parts(self) -> ResidualParts:
        """Rotating either camera about each axis makes all relative poses, and changes the azimuths
        by five known patterns. They are fitted to the residuals by reweighted least squares.
        """
        if np.isnan(self.robust_cost):
            return ResidualParts(np.nan, np.nan, np.nan)
        known = ~np.isnan(self._residuals)
        first, second = self._first.at(known), self._second.at(known)
        values = self._residuals[known]
        apart = first.azimuth - second.azimuth
        # The azimuth between the two, weighted so that its error is independent of the residual.
        share = first.spread / (first.spread + second.spread)
        azimuth = 2 * np.pi * (first.azimuth - share * (apart - np.rint(apart)))
        slopes = [1 / np.tan(side.angle.clip(1e-3, np.pi - 1e-3)) for side in (first, second)]
        waves = [slope * wave(azimuth) for slope in slopes for wave in (np.cos, np.sin)]
        patterns = np.stack([np.ones_like(azimuth), *waves], axis=-1).astype(float)
        patterns /= 2 * np.pi * np.sqrt(first.spread + second.spread)[:, None]
        fitted = np.full(len(values), np.median(values))
        for _ in range(_REWEIGHTINGS):
            left = values - fitted
            weighted = patterns.T / (left**2 + 4 * np.median(left**2) + _NEGLIGIBLE**2)
            fitted = patterns @ np.linalg.lstsq(weighted @ patterns, weighted @ values)[0]
        systematic = np.quantile(np.hypot(fitted, self._apart[known]), 0.75)
        scatter = median(np.abs(values - fitted))
        chance = _CHANCE * scatter / np.sqrt(len(values) * self._independence)
        # The poses may be right and the detector biased, by as much as its joints differ in bias.
        left = np.full(known.shape, np.nan)
        left[known] = values - fitted
        bias = max(1.5 * median(np.abs(median(left, axis=0))), _LEAST_BIAS)
        moved = max(map(movement, self._rays))
        bias = max(bias, _BIAS_OF_ONE_POSE / np.hypot(1, moved / _ANOTHER_POSE))
        return ResidualParts(
            systematic, scatter, _least_rotation(patterns, fitted, np.hypot(bias, chance))
        )


def _least_rotation(
    patterns: Float[np.ndarray, "point 5"], residuals: Float[np.ndarray, " point"], allowed: float
) -> float:
    """The shortest of the ridge regressions that leave a root mean square of `allowed`."""
    basis, strengths, _ = np.linalg.svd(patterns / np.sqrt(len(residuals)), full_matrices=False)
    amounts = basis.T @ residuals / np.sqrt(len(residuals))
    ridges = strengths[0] ** 2 * np.logspace(-10, 3, 200)[:, None]
    shrunk = amounts / (strengths**2 + ridges)
    rotations, left = (np.linalg.norm(shrunk * factor, axis=-1) for factor in (strengths, ridges))
    return float(rotations[left <= max(allowed, left[0])].min())
