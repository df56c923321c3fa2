"""The seconds by which the videos' starts differ, from their sound.

The rhythm of the onsets proposes a few lags, and the onsets' waveforms judge them. Rhythm alone
would match any two walks at one pace.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # It loads `signal`, which takes a second, on first use.
from jaxtyping import Complex, Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d
from scipy.sparse.csgraph import breadth_first_order

from lof_jax.io.media.sound import SOUND_RATE, has_sound, sound_blocks
from lof_jax.io.media.video import Video
from lof_jax.runtime.threads import parallel_map
from lof_jax.sync.onsets import HOP, STEP_RATE, Onsets

# In steps, like every length here. Over a longer time, the clocks' drift would blur the rhythm.
_COMPARED = 120 * STEP_RATE
# A stretch this far into the overlap needs twice the onsets to be chosen.
_PREFERRED = 10 * STEP_RATE
_LEAST_OVERLAP = 2 * STEP_RATE
# 32 ms, in which sound goes 11 m: what a source's place can add to the lag, or take from it.
_REACH = 8
_STRETCH, _STRETCHES, _PROPOSALS = STEP_RATE // 4, 40, 10
# Seconds a second, between two phones' clocks.
_MOST_DRIFT = 1e-4
# In multiples of what unrelated sounds give: on one line, and in one stretch at any lag.
_PLAIN, _PLAIN_STRETCH = 7.0, 5.0
# What chance gives one stretch at its best lag.
_CHANCE_PEAK = 3.5
_LEAST_STRETCHES = 5
# A rival lag with this share of the best one's strength, or of its likeness, leaves it in doubt.
_RIVAL_STRENGTH, _RIVAL_LIKENESS = 0.65, 0.5
# A correlation. A few repeats of a click that line up by chance give about half as much.
_LEAST_RHYTHM = 0.6
# As a variance: that of a cell or two. A stretch with less has nothing to compare.
_LEAST_VARIANCE = 1e-4


class _Hearing(NamedTuple):
    """What the waveforms say of one proposed lag."""

    offset: float
    strength: float
    """In multiples of what unrelated sounds give."""
    likeness: float
    """The strength for a given amount of sound, so that a short overlap can rival a long one."""
    plainness: float
    """Above 1, several separate sounds bear it out."""


def sound_offsets(videos: Sequence[Video]) -> Float[np.ndarray, " view"]:
    """Seconds: what the first video shows at its time t, another shows at t plus its offset.

    It is NaN for a video that has no sound, or whose sound does not match plainly. Clocks drift,
    and an offset is that near the start of the overlap: within its first two minutes. It includes
    the difference in the sound's travel to the microphones, at 3 ms a metre.
    """
    heard = np.flatnonzero(list(parallel_map(has_sound, videos))).tolist()
    pairs = np.full((len(videos), len(videos)), np.nan)
    if len(heard) > 1 and heard[0] == 0:
        onsets = {view: Onsets.of(sound_blocks(videos[view])) for view in heard}
        for a, b in itertools.combinations(heard, 2):
            pairs[a, b] = offset_between(onsets[a], onsets[b])
            pairs[b, a] = -pairs[a, b]
    return linked_offsets(pairs)


def linked_offsets(pairs: Float[np.ndarray, "view view"]) -> Float[np.ndarray, " view"]:
    """From the first view by the fewest links. If any link contradicts the rest, none is believed.

    `pairs` holds each column's offset from each row, or NaN.
    """
    offsets = np.full(len(pairs), np.nan)
    offsets[0] = 0
    order, parents = breadth_first_order(np.isfinite(pairs), 0, directed=False)
    for view in order[1:]:
        offsets[view] = offsets[parents[view]] + pairs[parents[view], view]
    # Each pair may have heard another source, at another time.
    slack = 2 * _REACH / STEP_RATE + _MOST_DRIFT * np.nanmax(np.abs(offsets))
    if (np.abs(offsets - offsets[:, None] - pairs) > slack).any():
        offsets[1:] = np.nan
    return offsets


def offset_between(first: Onsets, second: Onsets) -> float:
    """As `sound_offsets` gives it for the second."""
    if min(len(first.power), len(second.power)) < _LEAST_OVERLAP:
        return np.nan
    hearings = [_hear(first, second, lag) for lag in _proposed_lags(first, second)]
    if not hearings:
        return np.nan
    best, *rivals = sorted(hearings, key=lambda hearing: -hearing.strength)
    in_doubt = any(
        rival.strength > _RIVAL_STRENGTH * best.strength
        # Well short of plain is enough, or the luckiest of a faint loop's repeats would win.
        or (rival.plainness > 0.7 and rival.likeness > _RIVAL_LIKENESS * best.likeness)
        for rival in rivals
    )
    # Where one sound recurs exactly, a few of its repeats line up by chance, but not most.
    if any(rival.strength > _PLAIN for rival in rivals):
        lag = round(best.offset * STEP_RATE)
        in_doubt |= _common_rhythm(first, second, lag) < _LEAST_RHYTHM
    return best.offset if best.plainness > 1 and not in_doubt else np.nan


def _common_rhythm(first: Onsets, second: Onsets, lag: int) -> float:
    """The correlation of the onsets' power over the overlap."""
    _, *powers = _overlap(first, second, lag)
    a, b = (uniform_filter1d(power.sum(axis=1), _REACH) for power in powers)
    return np.corrcoef(a, b)[0, 1]


def _overlap(
    first: Onsets, second: Onsets, lag: int
) -> tuple[int, Float[np.ndarray, "step band"], Float[np.ndarray, "step band"]]:
    """The first recording's step at which it begins, and the compared part of each power."""
    begin = max(0, -lag)
    end = min(len(first.power), len(second.power) - lag, begin + _COMPARED)
    a, b = first.power[begin:end], second.power[begin + lag : end + lag]
    return begin, a.astype(np.float32), b.astype(np.float32)


def _proposed_lags(first: Onsets, second: Onsets) -> Int[np.ndarray, " proposal"]:
    """Where the onsets coincide best, band by band, in the first minutes of the overlap."""
    sizes = len(first.power), len(second.power)
    lags = np.arange(1 - sizes[0], sizes[1])
    scores = np.zeros(len(lags))
    for bands in zip(first.power.T, second.power.T, strict=True):
        a, b = (band.astype(np.float32) for band in bands)
        a, b = (band - uniform_filter1d(band, STEP_RATE // 2) for band in (a, b))
        # An overlap begins where one of the two recordings does.
        scores[lags >= 0] += scipy.signal.correlate(b, a[:_COMPARED], method="fft")[-sizes[1] :]
        scores[lags < 0] += scipy.signal.correlate(b[:_COMPARED], a, method="fft")[: sizes[0] - 1]
    overlaps = np.minimum(sizes[0], sizes[1] - lags) - np.maximum(0, -lags)
    scores = gaussian_filter1d(scores, _REACH / 4) / np.sqrt(overlaps.clip(max=_COMPARED))
    scores[overlaps < _LEAST_OVERLAP] = 0
    # Peaks any nearer are one sound's echoes, or sources in different places.
    peaks, _ = scipy.signal.find_peaks(scores, height=0, distance=3 * _REACH)
    return lags[peaks[np.argsort(-scores[peaks])[:_PROPOSALS]]]


def _hear(first: Onsets, second: Onsets, lag: int) -> _Hearing:
    starts = _telling_stretches(first, second, lag)
    correlations, variances = first.correlate(second, starts, _STRETCH, lag, _REACH)
    variances += _LEAST_VARIANCE

    # A source that stays put is heard at one lag, which moves only as the clocks drift.
    columns = _best_line(correlations, variances, starts)
    on_line = np.arange(len(starts)), columns
    values, spreads = correlations[on_line], variances[on_line]
    steady = abs(values.sum()) / np.sqrt(spreads.sum())
    # Any two beeps are alike, so the line must hold without the sound that does most for it.
    others = np.abs(starts - starts[np.abs(values).argmax()]) > _STRETCH
    plainness = (
        abs(values[others].sum()) / np.sqrt(spreads[others].sum() + _LEAST_VARIANCE) / _PLAIN
    )
    column = np.average(columns, weights=spreads)

    # A walker is heard at another lag with each step, so each must be plain by itself.
    singly = np.abs(correlations) / np.sqrt(variances)
    peaks = singly.max(axis=1)
    moving = np.sqrt(np.maximum(peaks**2 - _CHANCE_PEAK**2, 0).sum())
    if plainness <= 1 and len(starts) >= _LEAST_STRETCHES:
        plainness = max(plainness, np.sort(peaks)[-_LEAST_STRETCHES] / _PLAIN_STRETCH)
        if plainness > 1:
            column = np.median(singly.argmax(axis=1)[peaks > _PLAIN_STRETCH])

    strength = max(steady, moving)
    offset = ((lag - _REACH) * HOP + column) / SOUND_RATE
    likeness = strength / np.sqrt(variances.max(axis=1).sum())
    return _Hearing(float(offset), strength, likeness, plainness)


def _telling_stretches(first: Onsets, second: Onsets, lag: int) -> Int[np.ndarray, " stretch"]:
    """The first recording's steps at which the stretches begin where both have most onsets."""
    begin, a, b = _overlap(first, second, lag)
    starts = np.arange(0, len(a), _STRETCH)
    shared = np.add.reduceat((a * maximum_filter1d(b, _REACH, axis=0)).sum(axis=1), starts)
    # Early ones are preferred, for the offset to be that at the start of the overlap.
    return begin + starts[np.argsort(-shared / (starts + _PREFERRED))[:_STRETCHES]]


def _best_line(
    correlations: Complex[np.ndarray, "stretch lag"],
    variances: Float[np.ndarray, "stretch lag"],
    starts: Int[np.ndarray, " stretch"],
) -> Int[np.ndarray, " stretch"]:
    """Each stretch's lag on the line, of any slope that drift allows, whose sum stands out most."""
    samples = (starts - np.median(starts)) * HOP
    most = _MOST_DRIFT * np.abs(samples).max()
    slopes = np.linspace(-_MOST_DRIFT, _MOST_DRIFT, 2 * int(most) + 3)
    margin, width = int(most) + 1, correlations.shape[1]
    shifts = np.rint(slopes[:, None] * samples).astype(int)
    sums = []
    margins = (0, 0), (margin, margin)
    for padded in np.pad(correlations, margins), np.pad(variances, margins, "edge"):
        windows = sliding_window_view(padded, width, axis=1)
        sums.append(sum(row[margin + shift] for row, shift in zip(windows, shifts.T, strict=True)))
    slope, column = divmod(int(np.argmax(np.abs(sums[0]) ** 2 / sums[1])), width)
    return np.clip(column + shifts[slope], 0, width - 1)
