"""When each foot leaves the ground and meets it again, from how the feet move against the hips.

No event rests on a foot's height: a floor is seldom level in a calibration, and two cameras place a
foot less well than it clears the ground.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import gaussian_filter1d, median_filter

from lof_jax.geometry.nanmath import unit

GRAVITY = 9.81
SIDES = ("left", "right")

_JITTER_SECONDS = 0.015
# Long enough to take out the pelvis's own sway and surge, and shorter than a turn or a stop.
_COURSE_SECONDS = 0.3
# Leg lengths that a foot must gain on the hips. Shifting one's weight stays under it.
_LEAST_SWING = 0.15
# A foot still moves when force plates first feel it, by this share of the geometric mean of the
# person's speed and sqrt(g leg): 0.8 m/s in a walk, 2.2 m/s in a sprint.
_LANDING_SPEED = 0.42
# A walker's toes leave as the forefoot catches up with the hips' speed. A runner's foot trails on
# behind in the air, and has left when the ankle has this share of that speed.
_RUNNING_OFF_SPEED = 0.6
# Of sqrt(g leg). It gives the first and last steps their events.
_LEAST_EVENT_SPEED = 0.1
# Leg lengths by which a runner's hips are lower over the foot than between the feet. A walker's
# are higher there.
_LEAST_BOUNCE = 0.01
_SLOWEST_RUN = 0.4
# The hips' speed in the room, as a share of a belt's.
_MOST_DRIFT = 0.4
# Stances that vote on the belt's speed, and on whether the person runs.
_NEIGHBOURS = 5

Series = Float[np.ndarray, " frame"]


@dataclasses.dataclass(frozen=True, eq=False)
class Legs:
    """Metres, with Y up, and the left before the right. Missing is NaN."""

    hips: Float[np.ndarray, "frame 2 3"]
    ankles: Float[np.ndarray, "frame 2 3"]
    forefeet: Float[np.ndarray, "frame 2 3"]
    fps: float
    length: float
    """From hip to ankle, with the knee straight."""
    rigid_ankles: bool = False
    """Whether the forefeet only follow the shins, because the feet were not seen."""

    def select_frames(self, frames: slice) -> "Legs":
        return dataclasses.replace(
            self, hips=self.hips[frames], ankles=self.ankles[frames], forefeet=self.forefeet[frames]
        )


class Swing(NamedTuple):
    """One foot's way from behind the hips to before them. Times are frames, with fractions."""

    side: int
    toe_off: float
    """NaN if it came before the first frame."""
    strike: float
    """NaN if it comes after the last."""
    planted: float
    """When the foot then stands flat."""
    running: bool


class Course(NamedTuple):
    """Where the person goes, over the ground or over a treadmill's belt."""

    facing: Float[np.ndarray, "frame 3"]
    belt: Series
    """Metres per second, backward; 0 on the ground."""
    speed: Series
    """Metres per second, forward."""
    momentary_speed: Series
    """The same, less smoothed: it keeps a limp's surge, but does not smear a start or a stop."""


class _Stance(NamedTuple):
    """Frames at which the ankle has gone these shares of its way back."""

    side: int
    quarter: float
    half: float
    three_quarters: float


def find_swings(legs: Legs) -> tuple[list[Swing], Course]:
    """In the order of time, for legs that have no gap. They need not be those of a gait."""
    hips, ankles, forefeet = (
        _smoothed(points, _JITTER_SECONDS * legs.fps)
        for points in (legs.hips, legs.ankles, legs.forefeet)
    )
    middle, sway = hips.mean(axis=1), _COURSE_SECONDS * legs.fps
    facing = unit(np.cross([0, 1, 0], _smoothed(hips[:, 1] - hips[:, 0], sway)), otherwise=0)

    def forward_speed(
        points: Float[np.ndarray, "frame point 3"],
    ) -> Float[np.ndarray, "point frame"]:
        return np.vecdot(np.gradient(points, axis=0), facing[:, None]).T * legs.fps

    reach = np.vecdot(ankles - middle[:, None], facing[:, None]).T
    turns = [_reversals(each, _LEAST_SWING * legs.length) for each in reach]
    stances = sorted(_stances(reach, turns), key=lambda stance: stance.half)
    ankle_speed, forefoot_speed = forward_speed(ankles), forward_speed(forefeet)
    (travel,) = forward_speed(middle[:, None])
    drift = np.hypot(*_smoothed(np.gradient(middle[:, ::2], axis=0), sway).T) * legs.fps
    # A forefoot that only follows the shin goes back faster than the belt, and the ankle slower.
    sole_speed = (ankle_speed + forefoot_speed) / 2 if legs.rigid_ankles else forefoot_speed
    belt = _belt(stances, sole_speed, ankles[..., 1], drift)
    speed, momentary_speed = (_smoothed(travel, frames) + belt for frames in (sway, sway / 2))
    natural = np.sqrt(GRAVITY * legs.length)
    bouncing = _bouncing(stances, middle[:, 1] / legs.length)
    # No one can vault over a leg faster than `natural`, and a sprinter hardly bounces.
    running = speed > natural * np.where(bouncing, _SLOWEST_RUN, 1)

    pace = np.maximum(speed, _LEAST_EVENT_SPEED * natural)
    landing = np.minimum(pace, _LANDING_SPEED * np.sqrt(pace * natural))
    still_flying = ankle_speed + belt - landing
    leaving_a_walk = forefoot_speed + belt - pace
    leaving_a_run = ankle_speed + belt - _RUNNING_OFF_SPEED * pace

    swings = []
    for side, ends in enumerate(turns):
        bounds = [0, *ends, len(middle) - 1]
        for before, rear, front, after in zip(*(bounds[i:] for i in range(4)), strict=False):
            if reach[side, front] < reach[side, rear]:
                continue
            passing = round(_passes(reach[side], rear, front, 0.5))
            leaving = (leaving_a_run if running[passing] else leaving_a_walk)[side]
            toe_off = passing - _first_fall(leaving[before : passing + 1][::-1])
            strike = passing + _first_fall(still_flying[side, passing : after + 1])
            planted = np.fmax(_passes(reach[side], front, after, 0.4), strike)
            swings.append((passing, Swing(side, toe_off, strike, planted, bool(running[passing]))))
    swings.sort(key=lambda pair: pair[0])
    return [swing for _, swing in swings], Course(facing, belt, speed, momentary_speed)


def _smoothed(values: Float[np.ndarray, "frame ..."], frames: float) -> np.ndarray:
    return gaussian_filter1d(values, frames, axis=0, mode="reflect")


def _reversals(values: Series, least: float) -> list[int]:
    """Highs and lows in turn, each at least `least` from the last. The ends may be among them."""
    slopes = np.sign(np.diff(values))
    candidates = [*(np.flatnonzero(slopes[1:] != slopes[:-1]) + 1).tolist(), len(values) - 1]
    found, low, high = [], 0, 0
    for frame in candidates:
        if not found:
            low = frame if values[frame] < values[low] else low
            high = frame if values[frame] > values[high] else high
            if values[high] - values[low] >= least:
                found = sorted([low, high])
            continue
        onward = (values[frame] - values[found[-1]]) * np.sign(
            values[found[-1]] - values[found[-2]]
        )
        if onward > 0:
            found[-1] = frame
        elif onward <= -least:
            found.append(frame)
    return found


def _stances(reach: Float[np.ndarray, "2 frame"], turns: list[list[int]]) -> list[_Stance]:
    """Those that neither end of the take cuts short."""
    return [
        _Stance(side, *(_passes(reach[side], front, rear, share) for share in (0.25, 0.5, 0.75)))
        for side, ends in enumerate(turns)
        for front, rear in itertools.pairwise(ends)
        if reach[side, front] > reach[side, rear] and front > 0 and rear < reach.shape[1] - 1
    ]


def _belt(
    stances: list[_Stance],
    foot_speed: Float[np.ndarray, "2 frame"],
    foot_height: Float[np.ndarray, "frame 2"],
    drift: Series,
) -> Series:
    """There is a belt where the lower foot goes back, and the hips go nowhere."""
    if not stances:
        return np.zeros_like(drift)
    slips, moments = [], [round(stance.half) for stance in stances]
    for side, start, _, end in stances:
        during = slice(round(start), round(end) + 1)
        lower = foot_height[during].mean(axis=0).argmin()
        slips.append(-np.median(foot_speed[side, during]) if side == lower else 0.0)
    slip = _agreed(np.array(slips))
    belt = np.where(_MOST_DRIFT * slip > _agreed(drift[moments]), slip, 0)
    return np.interp(np.arange(len(drift)), moments, belt)


def _bouncing(stances: list[_Stance], height: Series) -> Bool[np.ndarray, " frame"]:
    """A walker vaults over the standing leg, and a runner sinks onto it."""
    if not stances:
        return np.zeros(len(height), bool)
    moments = np.array([stance.half for stance in stances])
    spans = np.array([stance.three_quarters - stance.quarter for stance in stances])
    frames = np.arange(len(height))
    before, over, after = (np.interp(moments + k * spans, frames, height) for k in (-1.3, 0, 1.3))
    bounce = _agreed((before + after) / 2 - over)
    return np.interp(frames, moments, bounce) > _LEAST_BOUNCE


def _agreed(values: Float[np.ndarray, " stance"]) -> Float[np.ndarray, " stance"]:
    return median_filter(values, _NEIGHBOURS, mode="mirror")


def _passes(values: Series, start: int, end: int, share: float) -> float:
    """When the values have first made this share of their change from `start` to `end`."""
    change = values[end] - values[start]
    left = (values[start] + share * change - values[start : end + 1]) * np.sign(change)
    return start + _first_fall(left) if change else start


def _first_fall(values: Series) -> float:
    """Where they first come down through zero, or NaN."""
    falls = np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))
    if not len(falls):
        return np.nan
    above, below = values[falls[0] : falls[0] + 2]
    return float(falls[0] + above / (above - below))
