"""Where a person walks or runs, and the steps' lengths, times and cycles."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import binary_opening

from lof_jax.body.forward_kinematics import forward_kinematics
from lof_jax.body.rajagopal import SEGMENT_NAMES
from lof_jax.geometry.nanmath import median, runs_of, unit
from lof_jax.kinematics.gait_events import GRAVITY, SIDES, Course, Legs, Swing, find_swings
from lof_jax.runtime.programs import stored
from lof_jax.take import Kinematics, Motion

CYCLE = np.linspace(0, 1, 101)
"""The shares of a gait cycle at which its curves are given."""

_LEAST_FPS = 15
_LEG = ("femur", "tibia", "talus", "toes")
_CHUNK = 1024
# A leg that no camera sees for longer could be anywhere in its swing.
_LONGEST_GUESS_SECONDS = 0.2

# What a step of a gait is. Lengths are in legs, and speeds in sqrt(g leg), about 3 m/s.
_SHORTEST_STEP_SECONDS = 0.15
_LONGEST_WALKING_SECONDS, _LONGEST_RUNNING_SECONDS = 1.5, 0.5
_LEAST_SPEED = 0.08
_MOST_VEER = np.radians(35)
_LEAST_HIP_HEIGHT = 0.7
_MOST_CLIMB = 0.2
_MOST_WALKING_LIFT = 0.5
_LEAST_STEPS, _LEAST_STEPS_ON_A_BELT = 3, 4
# Short steps are a gait only if two in a row are steady.
_LEAST_LONE_STEP = 0.5

# What a step must be to count toward the figures.
_MOST_TURN = np.radians(20)
_MOST_SPEED_CHANGE = 0.2
# A limp makes the two sides differ, but each side repeats itself. Dance does not.
_MOST_LIMP, _MOST_TIME_CHANGE, _MOST_LENGTH_CHANGE = 2.0, 1.25, 0.25
# A walk has both feet down for a moment, and a run neither. This is the events' own error.
_SUPPORT_SECONDS = 0.05


class Footstep(NamedTuple):
    """From the other foot's strike to this one's. Times are frames, with fractions."""

    side: int
    start: float
    end: float
    length: float
    """Metres from the other foot's place to this one's, along the way."""
    distance: float
    """Metres that the hips go, over the ground or the belt."""
    running: bool
    on_belt: bool
    steady: bool
    """Not part of a turn, a start or a stop."""


class Contact(NamedTuple):
    """A foot on the ground. Times are frames, and NaN where they lie outside the gait."""

    side: int
    strike: float
    toe_off: float


class Cycle(NamedTuple):
    """Two steady steps, from a foot's strike to its next."""

    side: int
    strike: float
    toe_off: float
    end: float
    running: bool

    @property
    def stance_share(self) -> float:
        return (self.toe_off - self.strike) / (self.end - self.strike)


class MeanAndSpread(NamedTuple):
    """What too few values cannot give is NaN."""

    mean: float
    sd: float
    count: int  # pyright: ignore[reportIncompatibleMethodOverride]

    @classmethod
    def of(cls, values: Sequence[float], weights: Sequence[float] | None = None) -> "MeanAndSpread":
        mean = np.average(values, weights=weights) if len(values) else np.nan
        sd = np.std(values, ddof=1) if len(values) > 1 else np.nan
        return cls(float(mean), float(sd), len(values))


class Figures(NamedTuple):
    speed: MeanAndSpread
    """Metres per second."""
    cadence: MeanAndSpread
    """Steps per minute."""
    step_length: MeanAndSpread
    """Metres."""
    step_time: MeanAndSpread
    """Seconds."""
    stance_share: MeanAndSpread
    """Of the cycle."""


@dataclasses.dataclass(frozen=True, eq=False)
class Gait:
    """All the walking and running of a take. Side 0 is the left."""

    steps: tuple[Footstep, ...]
    contacts: tuple[Contact, ...]
    cycles: tuple[Cycle, ...]
    fps: float

    def only(self, running: bool) -> "Gait":
        """With the steps and cycles of running, or of walking: a mean of both describes neither."""
        steps = tuple(step for step in self.steps if step.running == running)
        cycles = tuple(cycle for cycle in self.cycles if cycle.running == running)
        return dataclasses.replace(self, steps=steps, cycles=cycles)

    def figures(self, sides: Sequence[int] = (0, 1)) -> Figures:
        """Of the steady steps. Rates are weighted by time, so that they are totals over totals."""
        steps = [step for step in self.steps if step.steady and step.side in sides]
        seconds = [(step.end - step.start) / self.fps for step in steps]
        return Figures(
            MeanAndSpread.of(
                [s.distance / time for s, time in zip(steps, seconds, strict=True)], seconds
            ),
            MeanAndSpread.of([60 / time for time in seconds], seconds),
            MeanAndSpread.of([step.length for step in steps]),
            MeanAndSpread.of(seconds),
            MeanAndSpread.of([cycle.stance_share for cycle in self.cycles if cycle.side in sides]),
        )

    def curves(
        self, values: Float[np.ndarray, " frame"], side: int
    ) -> Float[np.ndarray, "cycle 101"]:
        """The values over each of that side's cycles, at the shares `CYCLE`."""
        ends = np.array([(c.strike, c.end) for c in self.cycles if c.side == side]).reshape(-1, 2)
        frames = ends[:, :1] + np.diff(ends) * CYCLE[None]
        return np.interp(frames, np.arange(len(values)), values)


def legs_of(kinematics: Kinematics, motion: Motion | None = None) -> Legs:
    """The body's legs, missing where the motion says that they were not seen."""
    segments = [[SEGMENT_NAMES.index(f"{name}_{side}") for side in "lr"] for name in _LEG]
    frames = len(kinematics.coordinates)
    # Equal chunks compile once, and keep an hour's rotations out of memory.
    chunks = np.pad(kinematics.coordinates, ((0, -frames % _CHUNK), (0, 0)))
    points = np.concatenate(
        [
            np.asarray(stored(forward_kinematics)(chunk, kinematics.body.scales).origins)[
                :, segments
            ]
            for chunk in np.split(chunks, len(chunks) // _CHUNK)
        ],
        dtype=np.float64,
    )[:frames]
    if motion is not None:
        points[_unseen(motion)] = np.nan
    if any(name.startswith(("hip_flexion", "knee_angle")) for name in kinematics.held):
        points[:] = np.nan
    length = median(np.linalg.norm(np.diff(points[:, :3], axis=1), axis=-1).sum(axis=1))
    rigid = any(name.startswith("ankle_angle") for name in kinematics.held)
    return Legs(points[:, 0], points[:, 2], points[:, 3], kinematics.fps, length, rigid)


def _unseen(motion: Motion) -> Bool[np.ndarray, " frame"]:
    names = [f"{side}_ankle" for side in SIDES]
    if not set(names) <= set(motion.joint_names):
        return np.ones(motion.num_frames, bool)
    ankles = list(map(motion.joint_names.index, names))
    guessed = np.isnan(motion.positions[:, ankles, 0])
    if motion.views is not None:
        guessed |= motion.views[:, ankles] == 0
    long = np.ones((int(_LONGEST_GUESS_SECONDS * motion.fps) + 1, 1), bool)
    return np.logical_or(*np.transpose(binary_opening(guessed, long)))


def find_gait(legs: Legs) -> Gait | None:
    """None unless the person takes a steady step forward, in a series of steps."""
    steps, contacts, cycles = [], [], []
    seen = np.isfinite(legs.hips + legs.ankles + legs.forefeet).all(axis=(1, 2))
    stretches = runs_of(np.asarray(seen))
    for first, end in stretches.tolist() if legs.fps >= _LEAST_FPS else []:
        if end - first < 2 * _SHORTEST_STEP_SECONDS * legs.fps:
            continue
        for swings, bout in _bouts(legs.select_frames(slice(first, end))):
            swings = [
                s._replace(toe_off=s.toe_off + first, strike=s.strike + first) for s in swings
            ]
            bout = [step._replace(start=step.start + first, end=step.end + first) for step in bout]
            steps += bout
            contacts += _contacts(swings)
            cycles += _cycles(swings, bout)
    return Gait(tuple(steps), tuple(contacts), tuple(cycles), legs.fps) if steps else None


def _bouts(legs: Legs) -> Iterator[tuple[list[Swing], list[Footstep]]]:
    """Unbroken series of steps, each with its swings."""
    swings, course = find_swings(legs)
    steps = [_step(legs, course, *pair) for pair in itertools.pairwise(swings)]
    for _, group in itertools.groupby(range(len(steps)), lambda i: steps[i] is not None):
        first, *_, last = 2 * list(group)
        bout = _regular([step for step in steps[first : last + 1] if step is not None], legs.length)
        repeated = any(a.steady and b.steady for a, b in itertools.pairwise(bout))
        clear = any(s.steady and s.length > _LEAST_LONE_STEP * legs.length for s in bout)
        if not (repeated or clear):
            continue
        # A laboratory's trial may show little more than one step, but it shows nothing else.
        spare = max(bout[0].start, len(legs.hips) - bout[-1].end)
        fills_the_take = spare < 1.5 * max(step.end - step.start for step in bout)
        least = 1 if fills_the_take else _LEAST_STEPS
        if len(bout) >= (_LEAST_STEPS_ON_A_BELT if any(step.on_belt for step in bout) else least):
            # A swing that the last frame cuts short still has its toe-off.
            cut = [s for s in swings[last + 2 : last + 3] if np.isnan(s.strike) and s is swings[-1]]
            yield swings[first : last + 2] + [s for s in cut if s.side != bout[-1].side], bout


def _step(legs: Legs, course: Course, last: Swing, swing: Swing) -> Footstep | None:
    """None if these are not two feet in turn that carry an upright person forward."""
    seconds = (swing.strike - last.strike) / legs.fps
    longest = _LONGEST_RUNNING_SECONDS if swing.running else _LONGEST_WALKING_SECONDS
    if swing.side == last.side or not _SHORTEST_STEP_SECONDS < seconds < longest:
        return None
    start, end = round(last.strike), round(swing.strike)
    during, natural = slice(start, end + 1), np.sqrt(GRAVITY * legs.length)
    facing = unit(course.facing[during].mean(axis=0), otherwise=0)
    belt = course.belt[during].mean() * facing
    way = (_at(legs.hips, swing.strike) - _at(legs.hips, last.strike)).mean(axis=0) + belt * seconds
    way[1] = 0
    distance = np.linalg.norm(way)
    if distance < _LEAST_SPEED * natural * seconds or way @ facing < np.cos(_MOST_VEER) * distance:
        return None
    stride = _at(legs.ankles, swing.planted)[swing.side] - _at(legs.ankles, last.planted)[last.side]
    stride += belt * (swing.planted - last.planted) / legs.fps
    hip_height = (legs.hips[start] - legs.ankles[start])[last.side, 1]
    lift = np.ptp(legs.ankles[during, swing.side, 1])
    if (
        hip_height < _LEAST_HIP_HEIGHT * legs.length
        or abs(stride[1]) > _MOST_CLIMB * legs.length
        or (lift > _MOST_WALKING_LIFT * legs.length and not swing.running)
    ):
        return None
    speeds = course.speed[[start, end]], course.momentary_speed[[start, end]]
    both_down = 0 if np.isnan(swing.toe_off) else (swing.toe_off - last.strike) / legs.fps
    steady = bool(
        course.facing[start] @ course.facing[end] > np.cos(_MOST_TURN)
        and any(ends.min() > (1 - _MOST_SPEED_CHANGE) * ends.max() for ends in speeds)
        and (both_down if swing.running else -both_down) < _SUPPORT_SECONDS
    )
    length = float(stride @ way / distance)
    return Footstep(
        *(swing.side, last.strike, swing.strike, length, float(distance)),
        *(swing.running, bool(belt.any()), steady),
    )


def _regular(bout: list[Footstep], leg: float) -> list[Footstep]:
    """Leaves steady only the steps that are like their neighbours."""

    def ratio(a: Footstep, b: Footstep) -> float:
        shorter, longer = sorted([a.end - a.start, b.end - b.start])
        return longer / shorter

    def fits(index: int, step: Footstep) -> bool:
        near = {i - index: bout[i] for i in range(max(index - 2, 0), min(index + 3, len(bout)))}
        repeats = [
            ratio(step, twin) < _MOST_TIME_CHANGE
            and abs(step.length - twin.length) < _MOST_LENGTH_CHANGE * leg
            for offset, twin in near.items()
            if abs(offset) == 2 and twin.steady
        ]
        even = all(ratio(step, near[offset]) < _MOST_LIMP for offset in (-1, 1) if offset in near)
        return even and (any(repeats) or not repeats)

    return [step._replace(steady=step.steady and fits(i, step)) for i, step in enumerate(bout)]


def _at(points: Float[np.ndarray, "frame 2 3"], frame: float) -> Float[np.ndarray, "2 3"]:
    before = min(int(frame), len(points) - 2)
    return points[before] + (frame - before) * (points[before + 1] - points[before])


def _contacts(swings: list[Swing]) -> list[Contact]:
    strikes = [np.nan, np.nan, *(swing.strike for swing in swings)]
    toe_offs = [*(swing.toe_off for swing in swings), np.nan, np.nan]
    return [
        Contact((swings[0].side + index) % 2, strike, toe_off)
        for index, (strike, toe_off) in enumerate(zip(strikes, toe_offs, strict=True))
        if np.isfinite([strike, toe_off]).any()
    ]


def _cycles(swings: list[Swing], steps: list[Footstep]) -> list[Cycle]:
    return [
        Cycle(second.side, first.start, swing.toe_off, second.end, second.running)
        for first, second, swing in zip(steps, steps[1:], swings[2:], strict=False)
        if first.steady and second.steady and first.running == second.running
        if first.start < swing.toe_off < second.end
    ]
