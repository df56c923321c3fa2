"""The stages of a reconstruction in two halves: as far as each person's keypoints, and from there.

A batch stops between them, to measure a body on all its takes or to keep what was detected.
"""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from lof_jax.calibration.estimate import Calibration
from lof_jax.calibration.scale import Scale
from lof_jax.detections import Detections
from lof_jax.geometry.axes import parse_axis
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.files import PathLike
from lof_jax.io.motion.solids import require_mass
from lof_jax.pipeline.align import (
    align_by_motion,
    align_by_sound,
    align_by_time_stamps,
    first_person,
    remove_lags,
    require_one_rate,
    say_if_start_is_empty,
    say_what_was_not_aligned,
)
from lof_jax.pipeline.body import require_human_joints
from lof_jax.pipeline.fit import Physique, check_options, check_people, fit_person
from lof_jax.pipeline.load import (
    Capture,
    Recorded,
    load,
    load_for_calibration,
    require_calibrated_sizes,
)
from lof_jax.pipeline.observe import (
    Take,
    Tracked,
    detect_everyone,
    observe,
    require_meeting_rays,
    track,
)
from lof_jax.pipeline.options import InputOptions
from lof_jax.pipeline.rehearsal import Rehearsal
from lof_jax.pipeline.scene import Scene
from lof_jax.pipeline.self_calibration import Length, calibrate_capture, check_source_of_cameras
from lof_jax.sync.lags import LEAST_LAG

# For each value of `sync`: the least lag that is taken out, in frames.
_LEAST_LAGS = {None: LEAST_LAG, True: 0.0, False: math.inf}


@dataclasses.dataclass(frozen=True, kw_only=True)
class SceneOptions:
    """`reconstruct_scene` describes each. A bad value is refused here, before any work."""

    inputs: InputOptions
    calibration: PathLike | Cameras | None = None
    height: float | None = None
    baseline: float | None = None
    intrinsics: PathLike | Cameras | None = None
    method: str = "auto"
    bone_lengths: PathLike | None = None
    sync: bool | None = None
    up: str | None = None
    mass: float | None = None
    require_body: bool = False

    def __post_init__(self) -> None:
        if self.up is not None:
            parse_axis(self.up)
        check_options(self.method, self.bone_lengths)
        if self.mass is not None:
            require_mass(self.mass)
        check_source_of_cameras(
            self.calibration, self.length, self.intrinsics, self.inputs.units, self.up
        )

    @classmethod
    def from_keywords(cls, **options: Any) -> Self:
        """From those of `reconstruct_scene`, among which are the inputs' options."""
        own = {f.name: options.pop(f.name) for f in dataclasses.fields(cls) if f.name in options}
        return cls(inputs=InputOptions(**options), **own)

    @property
    def length(self) -> Length:
        return Length(self.baseline, self.height)


class ObservedPeople(NamedTuple):
    takes: dict[int, Take]
    """By the people's numbers."""
    lags: Float[np.ndarray, " view"]
    """The frames that were taken out."""
    calibration: Calibration | None
    """If the cameras were found from a person's motion."""


def observe_people(inputs: Recorded, options: SceneOptions) -> ObservedPeople:
    chosen, sync = options.inputs, None if options.sync is None else bool(options.sync)
    if options.calibration is None:
        capture, lenses = load_for_calibration(inputs, options.intrinsics, chosen)
        capture = on_one_clock(capture, sync, options.require_body)
        _rehearse(capture, options.method)
        scale = Scale("the calibration", "m")
        found, tracked = calibrate_capture(
            capture, lenses, options.length, chosen.person or 0, sync=sync is not False
        )
    else:
        capture, cameras, scale = load(inputs, options.calibration, chosen)
        require_calibrated_sizes(capture, cameras)
        capture = on_one_clock(capture, sync, options.require_body)
        _rehearse(capture, options.method)
        found, tracked = None, _track_with(cameras, capture, chosen.person or 0, sync)
    cameras, detections, timing, people = tracked
    say_if_start_is_empty(capture)
    takes = {}
    for number, person in people.items():
        seen = observe(capture, cameras, detections, person)
        takes[number] = remove_lags(Take(cameras, seen, scale, capture.timeline), timing)
    return ObservedPeople(takes, timing.lags + np.nan_to_num(capture.sound_lags), found)


def fit_people(
    observed: ObservedPeople,
    options: SceneOptions,
    inputs: Sequence[Path] = (),
    physique: Physique | None = None,
) -> Scene:
    """No output may replace one of `inputs`, wherever the working directory is by then."""
    rigs = check_people(observed.takes, is_aligned=options.sync in (None, True))
    results = {
        number: fit_person(
            take,
            rigs[number],
            options.method,
            options.bone_lengths,
            physique,
            f"Person {number}: " * (len(rigs) > 1),
        )
        for number, take in observed.takes.items()
    }
    up = options.up if observed.calibration is None else "z"
    return Scene(
        results,
        observed.lags,
        up=None if up is None else parse_axis(up),
        inputs=[file.absolute() for file in inputs],
        calibration=observed.calibration,
        numbered=options.inputs.person == "all",
        offers_bodies=options.method == "auto",
        mass=options.mass,
    )


def on_one_clock(capture: Capture, sync: bool | None, require_body: bool = False) -> Capture:
    """As far as can be told before detecting."""
    if require_body:
        require_human_joints(capture)
    if sync is False:
        return align_by_time_stamps(capture, 0)
    return align_by_sound(align_by_time_stamps(capture, math.inf))


def _rehearse(capture: Capture, method: str) -> None:
    if method == "auto":
        content, views = capture.content, len(capture.names)
        if isinstance(content, Detections):
            Rehearsal(capture.joints, views, content.fps, False, with_positions=False).start()
        else:
            fps, has_limbs = content.timeline.fps, content.model.has_limbs
            Rehearsal(capture.joints, views, fps, has_limbs, with_positions=True).start()


def _track_with(
    cameras: Cameras, capture: Capture, person: int | Literal["all"], sync: bool | None
) -> Tracked:
    if sync is False:
        require_meeting_rays(capture, cameras)
    detections = detect_everyone(capture, cameras)
    first = first_person(capture, cameras, detections)
    require_one_rate(cameras, first)
    # The sound has left a fraction of a frame, and the time that it took to travel.
    is_heard = np.isfinite(capture.sound_lags[1:]).any()
    timing = align_by_motion(cameras, first, 0 if is_heard else _LEAST_LAGS[sync])
    if sync and not is_heard:
        say_what_was_not_aligned(timing, cameras.labels)
    if sync is not False and not timing.lags.any():
        # Only now is it known that rays which miss each other are not just out of step.
        require_meeting_rays(capture, cameras, first)
    people = track(capture, cameras, detections, person, timing.lags)
    return Tracked(cameras, detections, timing, people)
