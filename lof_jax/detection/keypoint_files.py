"""From each camera's keypoint file to one person's observations."""

import logging
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from lof_jax.body.anatomy import skeleton_for
from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.keypoints.detections import LARGEST_FILE_BYTES, Detections
from lof_jax.io.keypoints.joints import with_common_joints
from lof_jax.io.sequences import common_span
from lof_jax.take import Observations
from lof_jax.tracking.selection import RaysMissError, announce, describe, warn_of_return
from lof_jax.tracking.tracklets import most_prominent
from lof_jax.tracking.tracks import Person, find_people

logger = logging.getLogger(__name__)

_SELDOM = 0.2
_LARGEST_TAKE_BYTES = 4 * LARGEST_FILE_BYTES


def observe_person(
    views: Sequence[Detections],
    cameras: Cameras | None,
    skeleton: Skeleton | None,
    person: int,
    fps: float,
    lenient: bool = False,
) -> Observations:
    """Without cameras, each view gives its most prominent person.

    If `lenient`, so does a view that seldom agrees with the others.
    """
    if empty := [str(view.path) for view in views if not len(view.frames)]:
        raise InputError(
            f"{', '.join(empty)} holds nobody in any frame. Detect again, or leave this camera "
            "out with --cameras."
        )
    span = common_span([view.span for view in views], [view.path for view in views])
    views = with_common_joints(views, skeleton)
    names = views[0].joint_names or ()
    if len(span) * len(views) * views[0].points[0].nbytes > _LARGEST_TAKE_BYTES:
        raise InputError(
            f"The {len(span)} frames of {views[0].path} and the others need more than "
            f"{_LARGEST_TAKE_BYTES >> 30} GB. Split the take."
        )
    mirror = skeleton_for(names).mirror
    if cameras is None or max(view.most_people for view in views) <= 1:
        announce([f"frames 0 to {len(span) - 1}"], person)
        rows = [most_prominent(view, mirror) for view in views]
    else:
        people = find_people(cameras, views, mirror, fps)
        rows = _rows_of(people, person, cameras.labels, views, span, lenient)
        for index, view in enumerate(views):
            if lenient and len(rows[index]) < _SELDOM * len(np.unique(view.frames)):
                rows[index] = most_prominent(view, mirror)
    points = np.stack([v.per_frame(r, span) for v, r in zip(views, rows, strict=True)], axis=1)

    landmarks = [view.landmarks for view in views if view.landmarks is not None]
    if len(landmarks) == len(views):
        landmarks = with_common_joints(landmarks, skeleton)
        more = [view.per_frame(np.arange(len(view.frames)), span) for view in landmarks]
        points = np.concatenate([points, np.stack(more, axis=1)], axis=2)
        names += landmarks[0].joint_names or ()
    return Observations(points[..., :2], points[..., 2], skeleton_for(names))


def _rows_of(
    people: list[Person],
    number: int,
    labels: Sequence[str],
    views: Sequence[Detections],
    span: range,
    lenient: bool,
) -> list[Int[np.ndarray, " row"]]:
    if not people:
        if lenient:
            return [np.arange(0) for _ in views]
        raise RaysMissError(
            f"The calibration does not fit {', '.join(str(view.path) for view in views)}: the rays "
            "to none of the people in them meet. Run `lof-jax check` to find the cause."
        )
    announce([_describe(person, labels, views, span) for person in people], number)
    if len(people) == 1:
        logger.info("Following the one person whom two cameras see. Others are left out.")
    for lost, found in people[number].absences:
        warn_of_return(lost - span.start, found - span.start)
    rows = [people[number].rows_of(view) for view in range(len(views))]
    unmatched = [
        label
        for label, view, own in zip(labels, views, rows, strict=True)
        if len(own) < _SELDOM * min(len(np.unique(view.frames)), people[number].num_frames)
    ]
    if unmatched and not lenient:
        logger.warning(
            "Whoever %s shows is seldom or never this person. If the camera does see them, run "
            "`lof-jax check`.",
            ", ".join(unmatched),
        )
    return rows


def _describe(
    person: Person, labels: Sequence[str], views: Sequence[Detections], span: range
) -> str:
    pixels = {
        label: np.nanmean(view.points[rows[0], :, :2], axis=0)
        for index, (label, view) in enumerate(zip(labels, views, strict=True))
        if len(rows := person.rows_of(index))
    }
    first, last = person.frames[0] - span.start, person.frames[-1] - span.start
    return describe(f"frames {first} to {last}", pixels)
