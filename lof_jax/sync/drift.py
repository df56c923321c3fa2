"""Follows a time offset that changes: a clock that drifts, or a camera that loses frames.

Viterbi's algorithm finds the whole lag of each stretch of the take. Between its jumps, a line is
fitted to lags that are measured to a fraction of a frame.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from lof_jax.correspondence.ray_residuals import (
    Residuals,
    ViewRays,
    bearings,
    confident_pixels,
    residuals,
    robust_cost,
)
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median
from lof_jax.sync.lags import DEVIATIONS, LEAST_LAG, STRIDE, PairTiming
from lof_jax.take import Observations

_WINDOW_SECONDS, _MOST_WINDOWS, _FRAMES_PER_WINDOW = 0.5, 200, 12
_SHORTEST_TAKE_SECONDS, _SHORTEST_STRETCH_SECONDS = 4.0, 1.5
# How far a lag is looked for: seconds, and a share of the take, of which 29.97 Hz makes 0.001.
_REACH_SECONDS, _MOST_DRIFT = 1.0, 0.002
# In `robust_cost`, summed over windows.
_STEP_COST, _JUMP_COST = 0.1, 1.0
# In `robust_cost`: what a stretch must gain by a lag of its own, and how near it must come to the
# best stretch. A camera that was knocked gains by some lag too, but never fits as it did.
_LEAST_GAIN, _MOST_LEFT = 0.25, 0.3
_CHUNK_SECONDS, _MOST_CHUNKS, _LONGEST_CHUNK = 4.0, 24, 1024


class Stretch(NamedTuple):
    """Frames of the first view, over which another's lag changes evenly."""

    frames: range
    first_lag: float
    last_lag: float


def follow_lag(
    cameras: Cameras, observations: Observations, view: int, usual: float
) -> list[Stretch] | None:
    """How `view` lags the first, near the lag `usual`. None unless it plainly changes."""
    frames, fps = observations.num_frames, observations.rate
    if frames < _SHORTEST_TAKE_SECONDS * fps:
        return None
    search = _LagSearch(cameras, observations, view, round(usual))
    edges, path = search.whole_lags()
    jumps = np.flatnonzero(np.abs(np.diff(path)) > 1) + 1
    runs = search.plain_runs(edges, path, jumps)
    stretches = [search.fit_line(run, edges, path) for run in runs]
    if None in stretches:
        return None
    stretches = [stretch for stretch in stretches if stretch]
    if len(stretches) == 1 and stretches[0].first_lag == stretches[0].last_lag:
        return None
    for index in range(1, len(stretches)):
        stretches[index - 1 : index + 1] = search.place_jump(*stretches[index - 1 : index + 1])
    return stretches


def lags_by_frame(stretches: list[Stretch], frames: int) -> Float[np.ndarray, " frame"]:
    """NaN for the instants that the view has lost."""
    lags = np.full(frames, np.nan)
    for stretch in stretches:
        lags[stretch.frames] = np.linspace(stretch.first_lag, stretch.last_lag, len(stretch.frames))
    return lags


class _LagSearch:
    def __init__(self, cameras: Cameras, observations: Observations, view: int, usual: int) -> None:
        self._frames, self._fps, self._usual = observations.num_frames, observations.rate, usual
        self._cameras, self._observations, self._view = cameras, observations, view
        self._mirror = observations.skeleton.mirror
        self._window = max(round(_WINDOW_SECONDS * self._fps), -(-self._frames // _MOST_WINDOWS), 3)
        self._bias = np.zeros(len(self._mirror), np.float32)
        sample = np.linspace(0, self._frames - 1, min(self._frames, 256)).astype(int)
        self._bias = np.nan_to_num(median(self._residuals(sample, np.array([usual]))[0], axis=0))

    def _rays(self, view: int, frames: Int[np.ndarray, " frame"]) -> ViewRays:
        return ViewRays.of(self._cameras, view, confident_pixels(self._observations, view, frames))

    def _residuals(
        self, frames: Int[np.ndarray, " frame"], lags: Int[np.ndarray, "lag *frame"]
    ) -> Residuals:
        """Without each joint's usual one, which a wrong lag could happen to cancel."""
        wanted = frames + lags.reshape(len(lags), -1)
        needed, places = np.unique(wanted, return_inverse=True)
        first, second = bearings(self._rays(0, frames), self._rays(self._view, needed))
        return (
            residuals(first, second.at(places.reshape(wanted.shape)), self._mirror)[0] - self._bias
        )

    def whole_lags(self) -> tuple[Int[np.ndarray, " edge"], Int[np.ndarray, " window"]]:
        """The windows' first frames and the take's end; and the likeliest lag in each window."""
        edges = np.linspace(0, self._frames, self._frames // self._window + 1).round().astype(int)
        reach = int(_REACH_SECONDS * self._fps + _MOST_DRIFT * self._frames)
        lags = self._usual + np.arange(-reach, reach + 1)
        total, came_from, states = 1e-3 * np.abs(lags - self._usual), [], np.arange(len(lags))
        for start, stop in itertools.pairwise(edges):
            # Frames that lie close together share the other view's rays between their lags.
            last = min(stop, start + 3 * _FRAMES_PER_WINDOW) - 1
            frames = np.unique(np.linspace(start, last, _FRAMES_PER_WINDOW).astype(int))
            costs = robust_cost(self._residuals(frames, lags), axis=(1, 2))
            sources = np.stack([states, states - 1, states + 1, 0 * states + total.argmin()])
            sources = sources.clip(0, len(lags) - 1)
            arriving = total[sources] + np.array([[0], [_STEP_COST], [_STEP_COST], [_JUMP_COST]])
            came_from.append(sources[arriving.argmin(axis=0), states])
            total = arriving.min(axis=0) + np.nan_to_num(costs - median(costs))
        path = [total.argmin()]
        for sources in came_from[:0:-1]:
            path.append(sources[path[-1]])
        return edges, lags[path[::-1]]

    def plain_runs(self, edges: np.ndarray, path: np.ndarray, jumps: np.ndarray) -> list[range]:
        """The frames between the jumps, or the whole take if any jump is in doubt."""
        runs = [range(*pair) for pair in itertools.pairwise(edges[[0, *jumps, -1]].tolist())]
        if len(runs) == 1 or min(map(len, runs)) < _SHORTEST_STRETCH_SECONDS * self._fps:
            return [range(self._frames)]
        steps = np.diff(path)[jumps - 1]
        own, if_no_jump = np.full((2, len(runs)), np.nan)
        for index, run in enumerate(runs):
            frames = np.linspace(run[0], run[-1], min(len(run), 64)).astype(int)
            lags = path[np.searchsorted(edges, frames, "right") - 1]
            step = -steps[index - 1] if index else steps[0]
            found = self._residuals(frames, np.stack([lags, lags + step]))
            own[index], if_no_jump[index] = robust_cost(found, axis=(1, 2))
        is_plain = (own < if_no_jump - _LEAST_GAIN) & (own < own.min() + _MOST_LEFT)
        return runs if is_plain.all() else [range(self._frames)]

    def fit_line(self, run: range, edges: np.ndarray, path: np.ndarray) -> Stretch | None:
        """It is level unless its slope is beyond chance. None if the motion tells nothing."""
        count = int(np.clip(len(run) / (_CHUNK_SECONDS * self._fps), 1, _MOST_CHUNKS))
        measured = []
        for start, stop in itertools.pairwise(np.linspace(run.start, run.stop, count + 1)):
            frames = np.arange(int(start), int(min(stop, start + _LONGEST_CHUNK)))
            whole = int(path[np.searchsorted(edges, frames.mean(), "right") - 1])
            rays = self._rays(0, frames), self._rays(self._view, frames + whole)
            pair = PairTiming(*bearings(*rays), self._mirror, max(round(STRIDE * self._fps), 1))
            if lag := pair.refine(0, self._fps):
                measured.append((frames.mean(), whole + lag.frames, lag.error))
        if not measured:
            return None
        times, lags, errors = np.array(measured).T
        level = float(np.average(lags, weights=errors**-2))
        if len(times) > 3:
            (slope, intercept), covariance = np.polyfit(
                times, lags, 1, w=1 / errors, cov="unscaled"
            )
            scatter = np.std((lags - slope * times - intercept) / errors, ddof=2)
            doubt = DEVIATIONS * np.sqrt(covariance[0, 0]) * max(scatter, 1)
            if max(doubt, LEAST_LAG / len(run)) < abs(slope) < 2 * _MOST_DRIFT:
                return Stretch(run, *(intercept + slope * np.array([run[0], run[-1]])).tolist())
        return Stretch(run, level, level)

    def place_jump(self, before: Stretch, after: Stretch) -> list[Stretch]:
        """To the frame. A view that jumps ahead has lost as many instants, which go to neither."""
        reach = min(2 * self._window, len(before.frames) - 1, len(after.frames) - 1)
        frames = np.arange(after.frames.start - reach, after.frames.start + reach)
        lags = np.rint([before.last_lag, after.first_lag]).astype(int)
        costs = median(np.abs(self._residuals(frames, lags)), axis=-1)
        costs = np.log(costs + 1e-3)
        costs = np.nan_to_num(costs - median(costs.min(axis=0)))
        sums = np.pad(costs, [(0, 0), (1, 0)]).cumsum(axis=1)
        lost = int(np.clip(lags[0] - lags[1], 0, reach - 1))
        # The frames before the cut take one lag, and those after the gap the other.
        cut = int(frames[0] + (sums[0, : sums.shape[1] - lost] - sums[1, lost:]).argmin())
        cut = int(np.clip(cut, before.frames.start + 1, after.frames.stop - lost - 1))
        return [
            before._replace(frames=range(before.frames.start, cut)),
            after._replace(frames=range(cut + lost, after.frames.stop)),
        ]
