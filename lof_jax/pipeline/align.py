"""The stages that put the views on one clock: by time stamps first, and by motion once detected."""

import dataclasses
import logging

import numpy as np

from lof_jax.calibration.check.timing import Timing, describe, find_other_rates, find_timing
from lof_jax.detection.footage import Footage
from lof_jax.detections import Detections
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Timeline
from lof_jax.pipeline.load import Capture
from lof_jax.pipeline.observe import Take
from lof_jax.sync.resample import resample
from lof_jax.take import Observations
from lof_jax.tracking.selection import with_unmatched_views
from lof_jax.tracking.tracks import track_people

logger = logging.getLogger(__name__)


def align_by_time_stamps(capture: Capture, longest_lag: float) -> Capture:
    """Keeps the instants that videos can share, if they start up to `longest_lag` s apart."""
    if not isinstance(footage := capture.content, Footage):
        return capture
    timeline = Timeline.of(footage.timeline.videos, overrun=longest_lag)
    timeline.warn_of_differences()
    return dataclasses.replace(capture, content=dataclasses.replace(footage, timeline=timeline))


def middle_frames(capture: Capture, count: int) -> Capture:
    """Of videos. Keypoints cost nothing to detect, so they stay whole."""
    if not isinstance(footage := capture.content, Footage):
        return capture
    footage = dataclasses.replace(footage, timeline=footage.timeline.middle(count))
    return dataclasses.replace(capture, content=footage)


def first_person(capture: Capture, cameras: Cameras, detections: Detections) -> Observations:
    """Whose motion shows the timing, though the rays may not meet until that is known."""
    first = next(iter(track_people(cameras, detections)), None)
    seen = detections.observations(with_unmatched_views(first, detections).rows)
    return seen.with_skeleton(capture.skeleton) if capture.skeleton else seen


def require_one_rate(cameras: Cameras, seen: Observations) -> None:
    if (ratios := find_other_rates(cameras, seen)) is not None:
        rates = ",".join(
            f"{n}={r * seen.rate:.3g}" for n, r in zip(cameras.labels, ratios, strict=True)
        )
        raise InputError(
            "The inputs seem to have different frame rates: they differ in length, and agree once "
            f"they are stretched to the same. Give each camera's rate, as in --fps {rates}."
        )


def align_by_motion(cameras: Cameras, seen: Observations, least_lag: float) -> Timing:
    """Finds the lags if any is `least_lag` frames or more, and says which they are."""
    timing, names = find_timing(cameras, seen, least_lag), cameras.labels
    if timing.lags.any() or timing.changing:
        texts = {view: f"{lag:+z.1f}" for view, lag in enumerate(timing.lags) if view}
        texts |= {view: describe(stretches) for view, stretches in timing.changing.items()}
        listed = "; ".join(f"{names[view]} {text}" for view, text in texts.items())
        logger.info("Taking out each camera's lag behind %s, in frames: %s.", names[0], listed)
    return timing


def say_what_was_not_aligned(timing: Timing, names: tuple[str, ...]) -> None:
    """For a user who has asked for --sync, and so expects an offset."""
    if timing.untold:
        logger.warning(
            "The lag of %s behind %s cannot be told, and is taken as 0. That needs a right "
            "calibration, and a subject who moves in view of both.",
            *(", ".join(names[view] for view in timing.untold), names[0]),
        )
    elif not timing.lags.any() and not timing.changing:
        logger.info("No time offset was found, so no frame is shifted.")


def remove_lags(take: Take, timing: Timing) -> Take:
    """The take at the first view's instants, up to the last that it shares with another."""
    count, timeline = take.observations.num_frames, take.timeline
    lags = timing.by_frame(count)
    lengths = np.full(len(timing.lags), count) if timeline is None else timeline.lengths
    exists = np.arange(count)[:, None] + np.rint(lags) < lengths
    frames = slice(np.flatnonzero(exists[:, 0] & exists[:, 1:].any(axis=1)).max(initial=0) + 1)
    observations = resample(take.observations, lags).select_frames(frames)
    timeline = timeline and timeline.shifted(lags).part(frames)
    return dataclasses.replace(take, observations=observations, timeline=timeline)
