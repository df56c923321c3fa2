"""The one stage that decides who is who, and numbers them, for videos and keypoint files alike."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from lof_jax.body.size import body_radius
from lof_jax.correspondence.association import find_outlier_views, midline
from lof_jax.detections import Detections, Rows
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import unit
from lof_jax.runtime.batching import BATCH_FRAMES, in_batches
from lof_jax.tracking.matching import match_people
from lof_jax.tracking.tracklets import confident_keypoints, most_prominent

NUMBERING_RULE = "by their size in the pictures, summed over frames and cameras"
"""What `track_people` does, for the run to print."""

# Of the frames of whoever is seen longest. Below this, two people's rays have met by chance.
_LEAST_SHARE_OF_FRAMES = 0.05

Rays = Sequence[Float[np.ndarray, "row joint 3"]]


@dataclasses.dataclass(frozen=True, eq=False)
class Track:
    """One person."""

    rows: tuple[Rows, ...]
    """In each view."""
    frames: range
    """From the first to the last in which two cameras agree on them."""
    absences: tuple[tuple[int, int], ...] = ()
    """Gaps after which nothing but their place says that it is the same person."""


def track_people(cameras: Cameras, detections: Detections) -> list[Track]:
    """Everyone on whom two cameras agree, in the order of their numbers.

    Inputs that each hold one subject are taken at their word, whether or not the rays meet.
    """
    if all(view.one_subject for view in detections.views):
        return [track_without_cameras(detections)]
    unnamed, centres = dataclasses.replace(cameras, names=None), np.asarray(cameras.centres, float)
    rays = [
        _rays(unnamed.select([index]), confident_keypoints(view))
        for index, view in enumerate(detections.views)
    ]
    people = match_people(detections, centres, rays)
    longest = max((person.num_frames for person in people), default=0)
    tracks = []
    for person in people:
        if person.num_frames >= _LEAST_SHARE_OF_FRAMES * longest:
            rows = [person.rows_of(view) for view in range(len(rays))]
            rows = _without_outlier_views(detections, centres, rays, rows)
            tracks.append(Track(tuple(rows), person.frames, tuple(person.absences)))

    def summed_size(track: Track) -> float:
        return sum(body_radius(own[rows]).sum() for own, rows in zip(rays, track.rows, strict=True))

    return sorted(tracks, key=summed_size, reverse=True)


def track_without_cameras(detections: Detections) -> Track:
    """Whoever comes first by the same rule in each view alone. The views may disagree."""
    rows = (most_prominent(view, detections.skeleton.mirror) for view in detections.views)
    return Track(tuple(rows), range(detections.num_frames))


def _rays(
    camera: Cameras, pixels: Float[np.ndarray, "row joint 2"]
) -> Float[np.ndarray, "row joint 3"]:
    if not len(pixels):
        return np.zeros((*pixels.shape[:2], 3), np.float32)
    return in_batches(camera.rays, pixels[:, None])[:, 0]


def _without_outlier_views(
    detections: Detections, centres: Float[np.ndarray, "view 3"], rays: Rays, rows: list[Rows]
) -> list[Rows]:
    """A tracklet can slide onto a neighbour for some frames, and a third camera shows that."""
    if len(rows) < 3:
        return rows
    own_frames = [view.frames[own] for view, own in zip(detections.views, rows, strict=True)]
    frames = np.unique(np.concatenate(own_frames))
    slots = [np.searchsorted(frames, own) for own in own_frames]
    lines = [unit(midline(detections.skeleton, r[own])) for r, own in zip(rays, rows, strict=True)]
    by_frame = np.full((len(rows), len(frames), *lines[0].shape[1:]), np.nan, np.float32)
    for view, line in enumerate(lines):
        by_frame[view, slots[view]] = line
    batches = np.split(by_frame, range(BATCH_FRAMES, len(frames), BATCH_FRAMES), axis=1)
    outliers = np.concatenate([find_outlier_views(centres, batch) for batch in batches], axis=1)
    return [own[~outliers[view, slots[view]]] for view, own in enumerate(rows)]
