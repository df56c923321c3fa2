"""The frames by which each camera lags the first, from when their rays agree best.

Each joint's usual residual is taken out first. It comes from the calibration or the detector, and a
lag that happened to cancel it would otherwise win.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri, stdtrit

from lof_jax.correspondence.ray_residuals import (
    ERROR_CORRELATION_SECONDS,
    LEAST_MATCHES,
    Bearings,
    Residuals,
    ViewRays,
    bearings,
    confident_pixels,
    residuals,
    robust_cost,
    view_pairs,
)
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median
from lof_jax.take import Observations

LONGEST_LAG = 10.0
"""Seconds, and half of the take at most."""
LEAST_LAG = 0.6
"""Frames. A smaller one is what any two free-running cameras have."""

_MOST_FRAMES, _FEWEST_FRAMES, _SEARCHED_POINTS, _SEARCHED_FRAMES = 2048, 12, 1000, 48
# Seconds. A body moves little enough in this time for the residuals to grow in proportion.
STRIDE = 1 / 15
# In `robust_cost`. A gait repeats itself, so a longer lag must fit better by this much each second.
_COST_PER_SECOND = 0.02
# In `robust_cost`: by how much the best lag stands out from the usual one, if it means anything.
_LEAST_DIP = 0.12
# In body radii. A lag that leaves such residuals is only the least bad one.
_WORST_RESIDUAL = 0.115
# Frames. No lag is taken as more exact than this, however well the blocks agree.
_LEAST_ERROR = 0.04
_BLOCKS, DEVIATIONS = (5, 12), 3


@dataclasses.dataclass(frozen=True, eq=False)
class Lags:
    frames: Float[np.ndarray, " view"]
    """What the first view shows in frame i, another shows in frame i plus its lag."""
    errors: Float[np.ndarray, "view view"]
    """The standard error of each difference. Infinite where the motion does not tell."""

    @property
    def apart(self) -> Float[np.ndarray, "view view"]:
        """The size of each difference, or 0 if chance could have made it."""
        differences = np.abs(self.frames[:, None] - self.frames)
        return np.where(differences > DEVIATIONS * self.errors, differences, 0)


def estimate_lags(cameras: Cameras, observations: Observations) -> Lags:
    """A view whose lag cannot be told, as of a subject at rest, gets none."""
    frames = most_active_frames(observations)
    rays_by_view = [
        ViewRays.of(cameras, view, confident_pixels(observations, view, frames))
        for view in range(cameras.num_views)
    ]
    return lags_between(rays_by_view, observations.skeleton.mirror, observations.rate)


def most_active_frames(observations: Observations) -> Int[np.ndarray, " frame"]:
    """The whole of a short take, or the stretch of a long one in which two views see most move."""
    count = min(observations.num_frames, _MOST_FRAMES)
    if count == observations.num_frames:
        return np.arange(count)
    step = count // 128
    pixels = observations.select_frames(slice(None, None, step)).pixels
    moves = np.sqrt(np.fmax(np.linalg.norm(np.diff(pixels, axis=0), axis=-1), 0)).sum(axis=-1)
    totals = np.convolve(np.sort(moves, axis=-1)[:, :-1].sum(axis=-1), np.ones(127), "valid")
    return min(step * totals.argmax(), observations.num_frames - count) + np.arange(count)


def lags_between(
    rays_by_view: Sequence[ViewRays], mirror: Int[np.ndarray, " joint"], fps: float
) -> Lags:
    """From views of consecutive frames."""
    measured = {}
    if len(rays_by_view[0].rays) >= _FEWEST_FRAMES:
        for a, b in view_pairs(len(rays_by_view)):
            pair = PairTiming(
                *bearings(rays_by_view[a], rays_by_view[b]), mirror, max(round(STRIDE * fps), 1)
            )
            if (start := pair.search(fps)) is not None and (lag := pair.refine(start, fps)):
                measured[a, b] = lag
    return _reconcile(measured, len(rays_by_view))


class Lag(NamedTuple):
    frames: float
    error: float


class PairTiming(NamedTuple):
    """Two views of consecutive frames, to be compared at any lag."""

    first: Bearings
    second: Bearings
    mirror: Int[np.ndarray, " joint"]
    stride: int

    def search(self, fps: float) -> int | None:
        """The lag that fits best, to within a stride. None if all fit much alike."""
        frames, joints = self.first.azimuth.shape
        steps = int(min(LONGEST_LAG * fps, frames / 2) / self.stride)
        lags = self.stride * np.arange(-steps, steps + 1)
        count = min(max(_SEARCHED_POINTS // joints, _SEARCHED_FRAMES), frames)
        shares = np.linspace(0, 1, count) * (frames - 1 - np.abs(lags[:, None]))
        instants = shares.round().astype(int) + np.maximum(-lags[:, None], 0)
        found = self._residuals(instants, lags)
        fits = robust_cost(found, axis=(1, 2))
        # A short overlap may hold little motion, which any lag fits.
        shared = np.sum(~np.isnan(found), axis=(1, 2))
        fits[shared < shared.max() / 3] = np.nan
        if np.isnan(fits).all():
            return None
        best = np.nanargmin(fits + np.abs(lags) * (_COST_PER_SECOND / fps + 0.3 / frames))
        telling = fits[best] < min(median(fits) - _LEAST_DIP, np.log(_WORST_RESIDUAL))
        return int(lags[best]) if telling else None

    def refine(self, lag: int, fps: float) -> Lag | None:
        """Walks downhill from `lag`, and finds where the slope is 0 between two whole lags.

        Interpolated keypoints would not do: they are less noisy half-way between two frames.
        """
        frames = len(self.first.azimuth)
        independent = (frames - abs(lag)) / (ERROR_CORRELATION_SECONDS * fps)
        blocks = int(np.clip(independent, *_BLOCKS))
        # Few blocks tell their own spread poorly, as Student's t says, and short ones share errors.
        widening = stdtrit(blocks - 1, 0.995) / ndtri(0.995) * np.sqrt(max(blocks / independent, 1))
        here = self._slopes(lag, blocks)
        step = -1 if here.sum() > 0 else 1
        for _ in range(2 * self.stride + 2):
            there = self._slopes(lag + step, blocks)
            if step * there.sum() > 0:
                share = here.sum() / (here - there).sum()
                spread = np.std(here + share * (there - here), ddof=1) * np.sqrt(blocks)
                error = np.hypot(widening * spread / (here - there).sum(), _LEAST_ERROR)
                return Lag(lag + step * share, error)
            lag, here = lag + step, there
        return None

    def _slopes(self, lag: int, blocks: int) -> Float[np.ndarray, " block"]:
        """How the squared residuals grow with the lag, in each stretch of the take."""
        frames, lags = len(self.first.azimuth), lag + self.stride * np.array([-1, 1])
        instants = np.arange(max(-lags[0], 0), frames - max(lags[1], 0))
        before, after = self._residuals(instants[None], lags).astype(float) ** 2
        # A keypoint has one weight at both lags, so that it favours neither.
        slopes = (after - before) / (after + before + 4 * median(after + before) + 1e-12)
        if np.isfinite(slopes).sum() < LEAST_MATCHES:
            return np.full(blocks, np.nan)
        return np.array([np.nansum(block) for block in np.array_split(slopes, blocks)])

    def _residuals(self, instants: Int[np.ndarray, "#lag frame"], lags: np.ndarray) -> Residuals:
        later = self.second.at(instants + lags[:, None])
        found, _ = residuals(self.first.at(instants), later, self.mirror)
        if not found.size:
            return found
        often = np.sum(~np.isnan(found), axis=1, keepdims=True) >= _FEWEST_FRAMES // 2
        return np.where(often, found - median(found, axis=1)[:, None], np.nan)


def _reconcile(measured: dict[tuple[int, int], Lag], views: int) -> Lags:
    """One lag for each view, by least squares without the pairs that the others contradict."""
    rows = np.array([np.eye(views)[b] - np.eye(views)[a] for a, b in measured]).reshape(-1, views)
    lags, errors = np.array(list(measured.values())).reshape(-1, 2).T
    while True:
        scaled = rows / errors[:, None]
        covariance = np.linalg.pinv(scaled.T @ scaled, hermitian=True, rtol=1e-10)
        frames = covariance @ scaled.T @ (lags / errors)
        left = np.abs(rows @ frames - lags)
        if not (contradicted := left > 1 + DEVIATIONS * errors).any():
            break
        kept = np.arange(len(rows)) != np.argmax(contradicted * left / errors)
        rows, lags, errors = rows[kept], lags[kept], errors[kept]
    _, groups = connected_components(rows.T @ rows != 0)
    variances = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
    # A view's own errors are in all of its pairs, so many pairs are no surer than a typical one.
    own = np.abs(rows).sum(axis=0) / (np.abs(rows).T @ errors**-2).clip(1e-12)
    deviations = np.sqrt(np.maximum(variances, (own[:, None] + own) / 2))
    # Views with no link to the first keep the time of the first of their own group.
    frames -= frames[np.argmax(groups[:, None] == groups, axis=-1)]
    return Lags(frames, np.where(groups[:, None] == groups, deviations, np.inf))
