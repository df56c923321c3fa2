"""Picks among the people who were tracked, and tells the user who they are."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import Literal

import numpy as np

from lof_jax.detections import Detections, Rows, ViewDetections
from lof_jax.errors import InputError, RaysMissError
from lof_jax.tracking.tracks import NUMBERING_RULE, Track, track_without_cameras

logger = logging.getLogger(__name__)

_SELDOM, _NEARLY_ALWAYS = 0.2, 0.9


def select_people(
    tracks: Sequence[Track],
    person: int | Literal["all"],
    detections: Detections,
    cameras: Sequence[str],
) -> dict[int, Track]:
    """By their numbers. `cameras` are the views' names."""
    if not tracks:
        raise RaysMissError(
            f"The calibration does not fit {', '.join(view.source for view in detections.views)}: "
            "the rays to none of the people in them meet. Run `lof-jax check` to find the cause."
        )
    listed = "".join(
        f"\n  person {number}: {_describe(track, detections, cameras)}"
        for number, track in enumerate(tracks)
    )
    if person != "all" and person >= len(tracks):
        found = "one person was" if len(tracks) == 1 else f"{len(tracks)} people were"
        raise InputError(
            f"There is no person {person}: {found} found in two cameras or more, and --person "
            f"counts from 0.{listed}"
        )
    if len(tracks) > 1:
        choice = (
            "" if person == "all" else f"\nFollowing person {person}. --person N picks another."
        )
        logger.info(
            "Found %d people, numbered %s:%s%s", len(tracks), NUMBERING_RULE, listed, choice
        )
    elif any(_shows_others(*pair) for pair in zip(detections.views, tracks[0].rows, strict=True)):
        logger.info("Following the one person whom two cameras see. Other detections are left out.")
    selected = dict(enumerate(tracks)) if person == "all" else {person: tracks[person]}
    for number, track in selected.items():
        for lost, found in track.absences:
            logger.warning(
                "Person %d was lost after frame %d, and someone who looks the same is followed "
                "again from frame %d. Check in the preview that it is the same person.",
                *(number, detections.number_of(lost), detections.number_of(found)),
            )
    return selected


def warn_of_unmatched_views(track: Track, detections: Detections, cameras: Sequence[str]) -> None:
    unmatched = [
        name
        for name, view, rows in zip(cameras, detections.views, track.rows, strict=True)
        if len(rows) < _SELDOM * min(len(np.unique(view.frames)), max(map(len, track.rows)))
    ]
    if unmatched:
        logger.warning(
            "Whoever %s shows is seldom or never this person. If the camera does see them, run "
            "`lof-jax check`.",
            ", ".join(unmatched),
        )


def with_unmatched_views(track: Track | None, detections: Detections) -> Track:
    """The track, completed from each view's most prominent person where the rays do not meet.

    A camera that has moved or is out of step matches nobody, and those are the rows that show it.
    """
    alone = track_without_cameras(detections)
    if track is None:
        return alone

    def completed(view: ViewDetections, matched: Rows, prominent: Rows) -> Rows:
        if len(matched) < _SELDOM * len(np.unique(view.frames)):
            return prominent
        if np.isin(matched, prominent).mean() < _NEARLY_ALWAYS:
            return matched
        added = prominent[~np.isin(view.frames[prominent], view.frames[matched])]
        return np.union1d(matched, added)

    rows = zip(detections.views, track.rows, alone.rows, strict=True)
    rows = tuple(completed(*each) if len(each[0].frames) else each[1] for each in rows)
    return dataclasses.replace(track, rows=rows)


def _shows_others(view: ViewDetections, rows: Rows) -> bool:
    """For longer than a detector's passing mistake."""
    return len(view.frames) - len(rows) > _SELDOM * len(rows)


def _describe(track: Track, detections: Detections, cameras: Sequence[str]) -> str:
    """With the pixel at which each camera first sees them."""
    places = []
    for name, view, rows in zip(cameras, detections.views, track.rows, strict=True):
        pixels = view.keypoints[rows[:1]].reshape(-1, 2)
        if len(pixels := pixels[np.isfinite(pixels).all(axis=-1)]):
            places.append("{} at ({:.0f}, {:.0f})".format(name, *pixels.mean(axis=0)))
    first, last = map(detections.number_of, (max(track.frames[0], 0), track.frames[-1]))
    return f"frames {first} to {last}, in {', '.join(places)}"
