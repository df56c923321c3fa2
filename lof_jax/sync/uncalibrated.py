"""The lag between two views with no calibration, and whether they show one person at all.

At the right lag, one fundamental matrix relates all keypoints of the two views. So one is fitted at
every lag. Any lag fits a person at rest, so what counts is how much better a lag fits than those
around it, and than the same frames do when one view runs backwards.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from lof_jax.body.size import usual_radius
from lof_jax.correspondence.ray_residuals import Pixels, Residuals, robust_cost
from lof_jax.geometry.nanmath import median

# Seconds: the longest lag, the step between those tried, and how far "around" one reaches.
_LONGEST, _STEP, _AROUND = 120.0, 1 / 20, 1.5
_FRAMES, _LAGS_AT_ONCE, _REWEIGHTINGS, _PEAKS = 48, 256, 4, 12
# A lag must let the views share this long, within these shares of the most that any lag does.
_ENOUGH_SECONDS, _LEAST_OVERLAP = 2.0, (0.3, 0.55)
# In `robust_cost`. Two different people often reach the first by chance, and seldom the second.
_LEAST_DIP, _PLAIN_DIP = 0.1, 0.3
# Movements repeat themselves, so a dip is discounted by these shares: if the lag is a second or
# more, and if it needs left and right exchanged throughout.
_DISCOUNT, _EXCHANGED = 0.1, 0.15
# A lag that is this many seconds from the best, and dips by this share as much, could be right too.
_DISTINCT, _RIVAL = 0.3, 0.9


class MotionMatch(NamedTuple):
    lag: float
    """What the first view shows in frame i, the second shows in frame i plus this."""
    dip: float
    """By how much it stands out, in `robust_cost`."""
    rival: float | None
    """Another lag that fits nearly as well, as a stride later does on a treadmill."""

    @property
    def is_plain(self) -> bool:
        return self.dip > _PLAIN_DIP


def match_motion(
    first: Pixels, second: Pixels, mirror: Int[np.ndarray, " joint"], fps: float
) -> MotionMatch | None:
    """None if no lag stands out, as for two different people or one who does not move."""
    first, second = _normalised(first), _normalised(second)
    step = max(round(_STEP * fps), 1)
    reach = int(min(_LONGEST * fps, len(first)) / step)
    lags = step * np.arange(-reach, reach + 1)
    instants, overlaps = _shared_instants(first, second, lags)
    if not overlaps.any():
        return None
    most = overlaps.max()
    usable = overlaps >= np.clip(_ENOUGH_SECONDS * fps / most, *_LEAST_OVERLAP) * most
    weights = overlaps / most * (1 - _DISCOUNT * np.abs(lags / fps).clip(max=1))

    def dips(other: Pixels) -> Float[np.ndarray, " lag"]:
        """Of the best few lags. The rest get 0."""
        costs, around = np.full(len(lags), np.nan), round(_AROUND * fps / step)
        costs[usable] = _costs(first, other, instants[usable], lags[usable])
        windows = sliding_window_view(np.pad(costs, around, constant_values=np.nan), 2 * around + 1)
        local = np.nan_to_num(median(windows, axis=-1) - costs)
        is_peak = local == maximum_filter1d(local, 2 * round(_DISTINCT * fps / step) + 1)
        peaks = np.argsort(-local * weights * is_peak)[: min(_PEAKS, is_peak.sum())]
        backwards = _costs(first, other, instants[peaks], lags[peaks], backwards=True)
        found = np.zeros(len(lags))
        found[peaks] = np.nan_to_num(local[peaks] + backwards - costs[peaks]) / 2
        return found

    either_way = second, second[:, mirror]
    found = np.array([dips(own) for own in either_way]) * weights * [[1], [1 - _EXCHANGED]]
    sides, best = np.unravel_index(found.argmax(), found.shape)
    if (dip := float(found[sides, best])) < _LEAST_DIP:
        return None
    others = np.where(lags == lags[best], 0, found[sides])
    rival = float(lags[others.argmax()]) if others.max() > _RIVAL * dip else None
    near = lags[best] + np.arange(-step, step + 1)
    costs = _costs(first, either_way[sides], _shared_instants(first, second, near)[0], near)
    return MotionMatch(float(near[np.nanargmin(costs)]), dip, rival)


def _normalised(pixels: Pixels) -> Pixels:
    """In body radii."""
    return (pixels - median(pixels, axis=(0, 1))) / usual_radius(pixels)


def _shared_instants(
    first: Pixels, second: Pixels, lags: Int[np.ndarray, " lag"]
) -> tuple[Int[np.ndarray, "lag instant"], Int[np.ndarray, " lag"]]:
    """Some frames of the first view that the second has too, and how many there are in all."""
    own, other = (np.isfinite(pixels[..., 0]).any(axis=-1) for pixels in (first, second))
    own, other = np.flatnonzero(own), np.pad(other, np.abs(lags).max())
    instants, counts = np.full((len(lags), _FRAMES), -1), np.zeros(len(lags), int)
    for index, lag in enumerate(lags + np.abs(lags).max()):
        shared = own[other[own + lag]]
        counts[index], taken = len(shared), min(len(shared), _FRAMES)
        instants[index, :taken] = shared[np.linspace(0, len(shared) - 1, taken).astype(int)]
    return instants, counts


def _costs(
    first: Pixels,
    second: Pixels,
    instants: Int[np.ndarray, "lag instant"],
    lags: Int[np.ndarray, " lag"],
    backwards: bool = False,
) -> Float[np.ndarray, " lag"]:
    """`backwards` pairs the same frames in the opposite order, to show what chance gives."""
    paired = instants
    if backwards:
        last = (instants >= 0).sum(axis=1, keepdims=True) - 1
        paired = np.take_along_axis(instants, (last - np.arange(_FRAMES)) % _FRAMES, axis=1)
    paired, costs = np.where(paired < 0, 0, paired + lags[:, None]), []
    for start in range(0, len(lags), _LAGS_AT_ONCE):
        own, later = instants[batch := slice(start, start + _LAGS_AT_ONCE)], second[paired[batch]]
        found = _epipolar_residuals(np.where(own[..., None, None] < 0, np.nan, first[own]), later)
        costs.append(robust_cost(found, axis=(1, 2)))
    return np.concatenate(costs)


def _epipolar_residuals(
    first: Float[np.ndarray, "lag frame joint 2"], second: Float[np.ndarray, "lag frame joint 2"]
) -> Residuals:
    """Sampson's, by Taubin's fit with reweighting.

    Each joint has a constant term of its own, for the error that a detector repeats in every frame.
    """
    both = np.isfinite((first + second).sum(axis=-1))
    (x, y), (u, v) = (np.moveaxis(np.where(both[..., None], p, 0), -1, 0) for p in (first, second))
    terms = np.stack([u * x, u * y, v * x, v * y, u, v, x, y], axis=-1, dtype=float)
    # A gradient's four components, as products of the eight entries with (x, y, u, v, 1).
    gradients = np.zeros((4, 8, 5))
    gradients[[0, 0, 0, 1, 1, 1], [0, 2, 6, 1, 3, 7], [2, 3, 4, 2, 3, 4]] = 1
    gradients[[2, 2, 2, 3, 3, 3], [0, 1, 4, 2, 3, 5], [0, 1, 4, 0, 1, 4]] = 1
    places = np.stack([x, y, u, v, both], axis=-1, dtype=float).reshape(len(both), -1, 5)
    weights, residuals = both.astype(float), np.zeros(both.shape)
    for _ in range(_REWEIGHTINGS):
        totals = weights.sum(axis=1, keepdims=True).clip(1e-9)[..., None]
        centred = terms - (weights[..., None] * terms).sum(axis=1, keepdims=True) / totals
        centred, column = centred.reshape(len(both), -1, 8), weights.reshape(len(both), -1, 1)
        moments = (places * column).mT @ places
        steepness = (gradients @ moments[:, None] @ gradients.mT).sum(axis=1)
        whiten = np.linalg.inv(np.linalg.cholesky(steepness + 1e-6 * np.eye(8)))
        scatter = whiten @ ((centred * column).mT @ centred) @ whiten.mT
        entries = whiten.mT @ np.linalg.eigh(scatter)[1][..., :1]
        slopes = places @ np.einsum("gep,le->lpg", gradients, entries[..., 0])
        slopes = np.sqrt(np.einsum("lpg,lpg->lp", slopes, slopes)).clip(1e-9).reshape(both.shape)
        residuals = np.where(both, (centred @ entries).reshape(both.shape) / slopes, np.nan)
        scale = 4 * median(residuals**2, axis=(1, 2))[:, None, None] + 1e-12
        weights = np.nan_to_num(1 / (1 + residuals**2 / scale))
    return residuals
