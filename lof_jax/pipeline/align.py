"""The stages that put the views on one clock: by time stamps first, and by motion once detected."""

import dataclasses

import numpy as np
from jaxtyping import Float

from lof_jax.detection.footage import Footage
from lof_jax.detections import Detections
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Timeline
from lof_jax.pipeline.load import Capture
from lof_jax.pipeline.observe import Take
from lof_jax.sync.lags import lags_to_remove
from lof_jax.sync.resample import resample
from lof_jax.tracking.selection import with_unmatched_views
from lof_jax.tracking.tracks import track_people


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


def find_lags(
    capture: Capture, cameras: Cameras, detections: Detections
) -> Float[np.ndarray, " view"]:
    """The frames by which each view lags the first, from the motion of the first person."""
    first = next(iter(track_people(cameras, detections)), None)
    seen = detections.observations(with_unmatched_views(first, detections).rows)
    return lags_to_remove(cameras, seen.with_skeleton(capture.skeleton or seen.skeleton))


def remove_lags(take: Take, lags: Float[np.ndarray, " view"]) -> Take:
    """The take at the first view's instants. Only now is the videos' overlap known, and cut."""
    observations, timeline = resample(take.observations, lags), take.timeline
    if timeline is not None:
        ends = timeline.lengths - np.rint(lags).astype(int)
        frames = slice(max(timeline.lengths.min(), min(ends[0], ends[1:].max(initial=0))))
        observations, timeline = (
            observations.select_frames(frames),
            timeline.shifted(lags).part(frames),
        )
    return dataclasses.replace(take, observations=observations, timeline=timeline)
