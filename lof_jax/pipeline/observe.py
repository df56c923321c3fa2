"""The stages from what was recorded to each person's keypoints: detecting, and tracking."""

import dataclasses
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.calibration.check.timing import Timing
from lof_jax.calibration.scale import Scale
from lof_jax.detection.footage import Footage
from lof_jax.detection.survey import opens_well
from lof_jax.detections import KEPT_MARGIN, Detections
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Timeline
from lof_jax.pipeline.load import Capture
from lof_jax.take import Observations
from lof_jax.tracking.selection import select_people, warn_of_unmatched_views, with_unmatched_views
from lof_jax.tracking.tracks import Track, track_people


@dataclasses.dataclass(frozen=True)
class Take:
    """One person's observations and their cameras, with the same views in the same order."""

    cameras: Cameras
    """In the calibration's own unit, which `scale` settles."""
    observations: Observations
    scale: Scale
    timeline: Timeline | None = None
    """The videos' frames that the observations are of."""
    lags: Float[np.ndarray, "frame view"] | None = None
    """The frames that have been taken out of each view."""

    @property
    def camera_times(self) -> Float[np.ndarray, "frame view"]:
        """Seconds into each camera's own recording."""
        if (timeline := self.timeline) is not None:
            pairs = zip(timeline.videos, timeline.indices.T, strict=True)
            stamps = np.column_stack([video.times[frames] for video, frames in pairs])
            return np.where(timeline.present, stamps, np.nan)
        seen = self.observations
        lags = np.zeros(seen.num_views) if self.lags is None else self.lags
        return (seen.numbers[:, None] + lags) / seen.rate


class Tracked(NamedTuple):
    """Everything that is known once the people are told apart."""

    cameras: Cameras
    detections: Detections
    timing: Timing
    people: dict[int, Track]
    """Those asked for, by their numbers."""


def require_meeting_rays(
    capture: Capture, cameras: Cameras, seen: Observations | None = None
) -> None:
    """Spares the user a long detection with the wrong calibration, or its result.

    Keypoints that were `seen` already can spare the second look at the pictures.
    """
    if isinstance(capture.content, Footage) and not (seen and opens_well(cameras, seen)):
        capture.content.require_meeting_rays(cameras)


def detect_everyone(capture: Capture, cameras: Cameras | None) -> Detections:
    """Keypoint files are detections already."""
    content = capture.content
    return content.detect_everyone(cameras) if isinstance(content, Footage) else content


def track(
    capture: Capture,
    cameras: Cameras,
    detections: Detections,
    person: int | Literal["all"],
    lags: Float[np.ndarray, " view"],
) -> dict[int, Track]:
    """The people asked for, by their numbers. The run lists everyone."""
    if detections.frame_numbers is not None and np.abs(lags).max() > KEPT_MARGIN:
        raise InputError(
            f"{', '.join(capture.sources)} show nobody for most of the take, and are more than "
            f"{KEPT_MARGIN} frames out of step. Split the take where it is empty."
        )
    tracks = track_people(cameras, detections.shifted(lags))
    selected = select_people(tracks, person, detections, capture.names)
    if person != "all":
        warn_of_unmatched_views(selected[person], detections, capture.names)
    return selected


def person_on_doubtful_rig(
    capture: Capture, cameras: Cameras, detections: Detections, person: int
) -> Track:
    """As `track`, but a view whose rays miss the others' keeps whom it sees by itself."""
    tracks = track_people(cameras, detections)
    chosen = select_people(tracks, person, detections, capture.names)[person] if tracks else None
    return with_unmatched_views(chosen, detections)


def require_first_person(person: int) -> None:
    """Where the cameras' poses are unknown."""
    if person:
        raise InputError(
            "Without a calibration, the cameras cannot agree on who is who. Give --calibration, "
            "or leave --person out."
        )


def observe(
    capture: Capture, cameras: Cameras | None, detections: Detections, person: Track
) -> Observations:
    """One person's keypoints, in each view's own frames."""
    seen = detections.observations(person.rows)
    if isinstance(capture.content, Footage):
        seen = capture.content.read_again(cameras, seen)
    if capture.skeleton is not None:
        seen = seen.with_skeleton(capture.skeleton)
    return dataclasses.replace(seen, camera_names=capture.names)
