"""The stages from videos with no calibration to cameras, and to the people whom they see."""

import dataclasses
import logging
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from lof_jax.body.stature import stature_of
from lof_jax.calibration.check.fault import listed
from lof_jax.calibration.check.timing import Timing, find_timing
from lof_jax.calibration.estimate import Calibration, check_calibration_options, estimate_cameras
from lof_jax.calibration.lenses import LensEstimate
from lof_jax.calibration.subject import SAME_START, CommonSubject, likely_subjects
from lof_jax.detection.footage import Footage
from lof_jax.detection.videos import through_lenses
from lof_jax.detections import Detections, Rows
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.motion.per_frame import by_joints
from lof_jax.pipeline.align import say_lags
from lof_jax.pipeline.load import Capture
from lof_jax.pipeline.observe import Tracked, detect_everyone, track
from lof_jax.runtime.batching import spread_frames
from lof_jax.runtime.progress import while_working
from lof_jax.runtime.threads import one_blas_thread
from lof_jax.sync.resample import resample
from lof_jax.take import Observations
from lof_jax.tracking.tracks import Track, track_people
from lof_jax.triangulation.linear import triangulate_linear

logger = logging.getLogger(__name__)

# Of the subject's rows in a view. A track with fewer of them is someone else's.
_SAME_PERSON = 0.5


class Length(NamedTuple):
    """Metres. One of the two is given."""

    baseline: float | None
    height: float | None


class _Attempt(NamedTuple):
    calibration: Calibration
    timing: Timing
    subject: CommonSubject


def check_source_of_cameras(
    calibration: object, length: Length, intrinsics: object, units: str | None, up: str | None
) -> None:
    """Raises unless the options give either a calibration or what is needed to find one."""
    finding = {"--baseline": length.baseline, "--height": length.height, "--intrinsics": intrinsics}
    unused = finding if calibration is not None else {"--units": units, "--up": up}
    flags = listed([flag for flag, value in unused.items() if value is not None] or [""])
    if calibration is not None:
        if flags:
            raise InputError(
                f"--calibration gives the cameras already, and {flags} would serve to find them. "
                "Give one or the other."
            )
        return
    if length == (None, None):
        raise InputError(
            "There is no calibration, and pictures do not show how large the world is. Give the "
            "person's --height in metres, or the --baseline between the first two cameras, and the "
            "cameras are found from the take. Or give --calibration."
        )
    if flags:
        raise InputError(
            f"Cameras that are found from the take are in metres with Z up. Leave out {flags}."
        )
    check_calibration_options("auto", *length)


def calibrate_capture(
    capture: Capture,
    lenses: Cameras | LensEstimate,
    length: Length,
    person: int | Literal["all"],
    *,
    method: str = "auto",
    sync: bool = True,
) -> tuple[Calibration, Tracked]:
    """Detects once. `length.height` is that of `person`, or of the first if it is "all"."""
    detections = detect_everyone(capture, None)

    def estimate(seen: Observations, revise: Callable[[Cameras], Observations]) -> Calibration:
        return estimate_cameras(lenses, seen, **length._asdict(), method=method, revise=revise)

    with while_working("Finding the cameras"), one_blas_thread():
        attempts, refusals = [], []
        for subject in likely_subjects(detections, np.isfinite(capture.sound_lags) | (not sync)):
            try:
                attempts.append(_attempt(capture, detections, subject, sync, estimate))
            except InputError as error:
                refusals.append(error)
    if not attempts:
        raise refusals[-1]
    calibration, timing, subject = min(attempts, key=lambda attempt: attempt.calibration.error)
    say_lags(timing, capture.names)
    doubts = _doubts_of_timing(subject, timing, capture, detections.fps) if sync else []
    calibration = dataclasses.replace(calibration, warnings=(*calibration.warnings, *doubts))

    detections = _through(capture, detections, calibration.cameras)
    people = track(capture, calibration.cameras, detections, person, timing.lags)
    number, followed = next(iter(people.items()))
    if _shared_rows(followed, subject.rows) < _SAME_PERSON:
        seen = _observations(capture, detections, followed.rows, timing)
        calibration = _with_height_of(seen, calibration, length.height, number)
    for warning in calibration.warnings:
        logger.warning("%s", warning)
    return calibration, Tracked(calibration.cameras, detections, timing, people)


def _attempt(
    capture: Capture,
    detections: Detections,
    subject: CommonSubject,
    sync: bool,
    estimate: Callable[[Observations, Callable[[Cameras], Observations]], Calibration],
) -> _Attempt:
    timing = Timing(subject.lags if sync else np.zeros(len(subject.rows)))

    def revise(cameras: Cameras) -> Observations:
        nonlocal timing
        everyone, rows = _through(capture, detections, cameras), subject.rows
        tracks = track_people(cameras, everyone.shifted(timing.lags))
        best = max(tracks, key=lambda each: _shared_rows(each, subject.rows), default=None)
        if best is not None and _shared_rows(best, subject.rows) >= _SAME_PERSON:
            rows = best.rows
        if sync:
            timing = find_timing(
                cameras, _observations(capture, everyone, rows), 0, near=subject.lags
            )
        return _observations(capture, everyone, rows, timing)

    calibration = estimate(_observations(capture, detections, subject.rows, timing), revise)
    return _Attempt(calibration, timing, subject)


def _observations(
    capture: Capture, detections: Detections, rows: tuple[Rows, ...], timing: Timing | None = None
) -> Observations:
    seen = detections.observations(rows)
    seen = seen.with_skeleton(capture.skeleton) if capture.skeleton else seen
    return seen if timing is None else resample(seen, timing.by_frame(seen.num_frames))


def _through(capture: Capture, detections: Detections, cameras: Cameras) -> Detections:
    """A keypoint file's limb directions are in the cameras' axes already."""
    is_footage = isinstance(capture.content, Footage)
    return through_lenses(detections, cameras) if is_footage else detections


def _shared_rows(person: Track, rows: tuple[Rows, ...]) -> float:
    """The share of `rows` that are the person's, in the view where it is greatest but one."""
    pairs = zip(rows, person.rows, strict=True)
    return sorted(np.isin(own, theirs).sum() / max(len(own), 1) for own, theirs in pairs)[-2]


def _doubts_of_timing(
    subject: CommonSubject, timing: Timing, capture: Capture, fps: float
) -> list[str]:
    doubts, first = [], capture.names[0]
    remedy = "Record with sound, and clap a few times once both cameras run."
    for view, match in enumerate(subject.matches, 1):
        name, lag = capture.names[view], timing.lags[view]
        if np.isfinite(capture.sound_lags[view]) and abs(lag) < SAME_START * fps:
            continue
        if view in timing.untold and not (match and match.is_plain):
            doubts.append(
                f"Neither sound nor motion shows plainly when {name} started. It is taken to lag "
                f"{first} by {lag:+z.0f} frames. {remedy}"
            )
        elif match and match.rival is not None:
            doubts.append(
                f"The movement repeats itself, so {name} may lag {first} by {match.rival:+z.0f} "
                f"frames in place of {match.lag:+z.0f}. {remedy}"
            )
    return doubts


def _with_height_of(
    seen: Observations, calibration: Calibration, height: float | None, number: int
) -> Calibration:
    """For a person who is not the one whose motion showed the cameras."""
    frames, cameras = seen.stereo_frames, calibration.cameras
    sample = seen.select_frames(frames[spread_frames(len(frames))])
    positions = by_joints(triangulate_linear, cameras, sample)
    own = stature_of(seen.skeleton, positions, seen.skeleton.name)
    if height is None:
        return dataclasses.replace(calibration, height=own)
    if own is None:
        raise InputError(
            f"Two cameras see no arm or leg of person {number} together, as --height needs. Give "
            "--baseline, or another --person."
        )
    logger.warning(
        "The cameras were found from another person's motion, and --height is taken to be person "
        "%d's. If it is not, name its owner with --person.",
        number,
    )
    cameras = dataclasses.replace(cameras, t=cameras.t * (height / own))
    return dataclasses.replace(calibration, cameras=cameras)
