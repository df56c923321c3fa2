"""The stages that put the views on one clock: by time stamps and sound, then by motion."""

import dataclasses
import logging
import math

import numpy as np

from lof_jax.calibration.check.fault import Fault, listed
from lof_jax.calibration.check.timing import Timing, find_other_rates, find_timing
from lof_jax.detection.footage import Footage
from lof_jax.detections import Detections
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.sound import has_sound
from lof_jax.io.media.video import Timeline
from lof_jax.pipeline.load import Capture
from lof_jax.pipeline.observe import Take
from lof_jax.sync.resample import resample
from lof_jax.sync.sound import sound_offsets
from lof_jax.take import Observations
from lof_jax.tracking.selection import with_unmatched_views
from lof_jax.tracking.tracks import track_people

logger = logging.getLogger(__name__)

# Sound takes 3 ms a metre, and a file may hold it a little out of step with its pictures.
_MARGIN_SECONDS = 0.3
_SAME_RATE = 0.01


def align_by_time_stamps(capture: Capture, longest_lag: float) -> Capture:
    """Keeps the instants that videos can share, if they start up to `longest_lag` s apart."""
    if not isinstance(footage := capture.content, Footage):
        return capture
    timeline = Timeline.of(footage.timeline.videos, overrun=longest_lag)
    timeline.warn_of_differences()
    return dataclasses.replace(capture, content=dataclasses.replace(footage, timeline=timeline))


def align_by_sound(capture: Capture) -> Capture:
    """To the nearest frame, and leaves out what one camera filmed alone, before it is detected."""
    if not isinstance(footage := capture.content, Footage):
        return capture
    videos, fps, names = footage.timeline.videos, footage.timeline.fps, capture.names
    # Slow motion's sound keeps neither the file's time nor the pictures'.
    if any(abs(v.instants[-1] - v.times[-1]) > _SAME_RATE * v.times[-1] for v in videos):
        return capture
    seconds = sound_offsets(videos)
    doubtful = np.flatnonzero(np.isnan(seconds)).tolist()
    doubtful = doubtful if doubtful and has_sound(videos[0]) else []
    unmatched = [names[view] for view in doubtful if has_sound(videos[view])]
    if unmatched:
        logger.info(
            "The sound of %s does not plainly match that of %s, so motion must show the offset.",
            *(listed(unmatched), names[0]),
        )
    lags = np.rint(seconds * fps)
    if not np.nan_to_num(lags).any():
        return dataclasses.replace(capture, heard_lags=lags)
    starts = [
        f"{name} started {abs(offset):.3f} s {'before' if offset > 0 else 'after'} {names[0]}"
        for name, offset in zip(names[1:], seconds[1:], strict=True)
        if np.isfinite(offset)
    ]
    logger.info("By their sound, %s.", listed(starts))
    videos = [v.earlier(lag / fps) for v, lag in zip(videos, np.nan_to_num(lags), strict=True)]
    timeline = Timeline.of(videos, overrun=math.inf)
    if np.isfinite(lags).all():
        timeline = timeline.while_together(_MARGIN_SECONDS)
    footage = dataclasses.replace(footage, timeline=timeline)
    return dataclasses.replace(capture, content=footage, heard_lags=lags)


def say_if_start_is_empty(capture: Capture) -> None:
    if capture.timeline and (waiting := capture.timeline.present.any(axis=1).argmax()):
        logger.info(
            "The result keeps the frame numbers of %s, so its first %d frames are empty. To avoid "
            "that, name the camera that started last first.",
            *(capture.names[0], waiting),
        )


def heard_faults(capture: Capture, timing: Timing) -> list[Fault]:
    """For `check`: the lags that the sound showed, with what the motion adds to them."""
    lags = np.rint(np.nan_to_num(capture.sound_lags) + timing.lags).astype(int).tolist()
    if not (np.nan_to_num(capture.sound_lags).any() and any(lags)):
        return []
    offsets, first = dict(zip(capture.names, lags, strict=True)), capture.names[0]
    late = {name: lag for name, lag in offsets.items() if lag}
    message = (
        f"The videos do not start together. Against {first}, the lag in frames is "
        f"{listed([f'{lag:+d} for {name}' for name, lag in late.items()])}. `lof-jax reconstruct` "
        "takes that out, unless it is given --no-sync."
    )
    return [Fault("sync", (first, *late), message, offsets)]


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
    say_lags(timing := find_timing(cameras, seen, least_lag), cameras.labels)
    return timing


def say_lags(timing: Timing, names: tuple[str, ...]) -> None:
    if timing.lags.any() or timing.changing:
        texts = {view: f"{lag:+z.1f}" for view, lag in enumerate(timing.lags) if view}
        texts |= {view: timing.describe(view) for view in timing.changing}
        each = "; ".join(f"{names[view]} {text}" for view, text in texts.items())
        logger.info("Taking out each camera's lag behind %s, in frames: %s.", names[0], each)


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
    lags = np.broadcast_to(lags, exists.shape)[frames]
    return dataclasses.replace(take, observations=observations, timeline=timeline, lags=lags)
