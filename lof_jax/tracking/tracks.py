"""The one stage that decides who is who, and numbers them, for videos and keypoint files alike."""

import dataclasses

import numpy as np
from jaxtyping import Float

from lof_jax.body.size import body_radius
from lof_jax.correspondence.association import find_outlier_views, midline
from lof_jax.detections import Detections, Rows
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import unit
from lof_jax.runtime.batching import BATCH_FRAMES, in_batches
from lof_jax.tracking.agreement import Rays, compare_views
from lof_jax.tracking.linking import Person, Scenery, link_people
from lof_jax.tracking.lone_segments import with_lone_segments
from lof_jax.tracking.matching import group_segments
from lof_jax.tracking.tracklets import confident_keypoints, most_prominent

NUMBERING_RULE = "by their size in the pictures and how much they move, over all frames and cameras"
"""What `track_people` does, for the run to print."""

# Anyone is seen by two cameras for this share of the longest anyone is, kept within these seconds.
# Less than that is a chance meeting of rays, or of a detector's mistakes.
_LEAST_SHARE_OF_FRAMES, _LEAST_SECONDS = 0.1, (0.25, 1.0)
# The logarithm of the odds at which someone who appears is taken for someone who left: among
# several people, where nobody is ever seen beside another, and in files that hold one subject.
# With each go the seconds of a gap beyond which the user is told.
_IN_A_CROWD, _ALONE, _ONE_SUBJECT = (2.0, 0.4), (-1.0, 1.0), (-5.0, 1.0)
# A person counts in full if their limbs move this many body radii in this many seconds, and by this
# share if they are still.
_LIVELY, _LIVELY_SECONDS, _STILL_SHARE = 0.25, 0.5, 0.2


@dataclasses.dataclass(frozen=True, eq=False)
class Track:
    """One person."""

    rows: tuple[Rows, ...]
    """In each view."""
    frames: range
    """From the first to the last in which two cameras agree on them."""
    absences: tuple[tuple[int, int], ...] = ()
    """Gaps after which their build or clothes say that it is the same person."""


def track_people(cameras: Cameras, detections: Detections) -> list[Track]:
    """Everyone on whom two cameras agree, in the order of their numbers.

    Inputs that each hold one subject are taken at their word, whether or not the rays meet, unless
    someone of plainly another build takes their place.
    """
    is_one_subject = all(view.one_subject for view in detections.views)
    if is_one_subject and (detections.tracked is not None or not _has_a_gap(detections)):
        return [track_without_cameras(detections)]
    unnamed, centres = dataclasses.replace(cameras, names=None), np.asarray(cameras.centres, float)
    rays = [
        _rays(unnamed.select([index]), confident_keypoints(view))
        for index, view in enumerate(detections.views)
    ]
    people = _people(Scenery(detections, centres, rays), is_one_subject)
    if is_one_subject and len(people) < 2:
        return [track_without_cameras(detections)]
    tracks = [
        Track(
            tuple(_without_outlier_views(detections, centres, rays, list(person.rows))),
            range(person.stereo_frames[0], person.stereo_frames[-1] + 1),
            person.absences,
        )
        for person in people
    ]
    return sorted(tracks, key=lambda track: -_prominence(track, detections, rays))


def track_without_cameras(detections: Detections) -> Track:
    """Whoever is largest for longest in each view alone. The views may disagree."""
    rows = (most_prominent(view, detections.skeleton.mirror) for view in detections.views)
    return Track(tuple(rows), range(detections.num_frames))


def _people(scenery: Scenery, is_one_subject: bool) -> list[Person]:
    detections = scenery.detections
    groups = group_segments(detections, compare_views(detections, scenery.centres, scenery.rays))
    sightings = [Person(scenery, tuple(group)) for group in groups if len(group) > 1]
    lone = [group[0] for group in groups if len(group) == 1]

    def lasting(people: list[Person]) -> list[Person]:
        longest = max((len(person.stereo_frames) for person in people), default=0)
        least = np.clip(
            _LEAST_SHARE_OF_FRAMES * longest, *np.multiply(_LEAST_SECONDS, detections.fps)
        )
        return [person for person in people if len(person.stereo_frames) >= min(least, longest / 2)]

    frames = np.concatenate([np.zeros(0), *(each.stereo_frames for each in lasting(sightings))])
    rule = _ALONE if len(np.unique(frames)) == len(frames) else _IN_A_CROWD
    linked = link_people(sightings, *(_ONE_SUBJECT if is_one_subject else rule))
    people = lasting(linked)
    lone += [segment for person in linked if person not in people for segment in person.segments]
    return with_lone_segments(people, lone)


def _has_a_gap(detections: Detections) -> bool:
    """In which one person could have left, and another come."""
    steps = (np.diff(view.frames).max(initial=0) for view in detections.views)
    return min(steps) > _LEAST_SECONDS[0] * detections.fps + 1


def _prominence(track: Track, detections: Detections, rays: Rays) -> float:
    total, step = 0.0, max(round(_LIVELY_SECONDS * detections.fps), 1)
    for all_rays, rows in zip(rays, track.rows, strict=True):
        own = all_rays[rows]
        radii, reach = body_radius(own), min(step, len(own) - 1)
        if reach > 0:
            # Left and right may be exchanged, which is no movement.
            later = own[reach:], own[reach:, detections.skeleton.mirror]
            moves = [np.linalg.norm(each - own[:-reach], axis=-1) for each in later]
            moves = np.quantile(np.nan_to_num(np.fmin(*moves)), 0.75, axis=-1)
            shares = (moves / radii[reach:].clip(1e-9) / _LIVELY).clip(_STILL_SHARE, 1)
            total += radii.sum() * shares.mean()
    return total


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
