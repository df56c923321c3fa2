"""From videos to everyone's keypoints."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.detection.base import Box, Detection, Detector
from lof_jax.detection.checkpoint import Checkpoint
from lof_jax.detection.clothes import PARTS, clothes_colours
from lof_jax.detection.crop_tracker import CropTracker
from lof_jax.detection.survey import OPENING_FRAMES, require_someone
from lof_jax.detection.virtual_cameras import typical_cameras
from lof_jax.detections import Detections, ViewDetections
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median, unit
from lof_jax.io.media.video import Image, Timeline
from lof_jax.runtime.batching import BATCH_FRAMES, in_batches
from lof_jax.runtime.progress import with_progress

logger = logging.getLogger(__name__)

Pictures = Sequence[Image | None]


def detect_in_videos(timeline: Timeline, cameras: Cameras | None, detector: Detector) -> Detections:
    """Streams the videos side by side, once. `cameras` need not be right, as they drop nobody."""
    by_frame = _records_by_frame(timeline, cameras, detector)
    frames = np.repeat(np.arange(len(by_frame)), list(map(len, by_frame)))
    records, sizes = np.concatenate(by_frame), np.array([video.size for video in timeline.videos])
    del by_frame
    lenses = typical_cameras(sizes) if cameras is None else cameras
    has_limbs = np.isfinite(records["limb_directions"]).any()
    views = []
    for view, video in enumerate(timeline.videos):
        own = records[rows := records["view"] == view]
        limbs = _limb_directions(own, lenses, view) if has_limbs else None
        keypoints, confidences = own["keypoints"].copy(), own["confidences"].copy()
        arrays = frames[rows], keypoints, confidences, limbs
        views.append(ViewDetections(str(video.path), *arrays, colours=own["colours"].copy()))
    return Detections(tuple(views), timeline.num_frames, detector.skeleton, timeline.fps, sizes)


def _records_by_frame(
    timeline: Timeline, cameras: Cameras | None, detector: Detector
) -> list[np.ndarray]:
    joints, limbs, views = (
        detector.skeleton.num_joints,
        detector.skeleton.num_limbs,
        len(timeline.videos),
    )
    record = np.dtype(
        [
            ("view", "<i4"),
            ("keypoints", "<f4", (joints, 2)),
            ("confidences", "<f4", (joints,)),
            ("limb_directions", "<f4", (limbs, 3)),
            ("colours", "<f4", (len(PARTS), 3)),
            ("box", "<f8", (len(Box._fields),)),
        ]
    )
    tracker = CropTracker(detector, views, timeline.fps, cameras)
    checkpoint = Checkpoint(timeline, cameras, detector.digest)
    if done := len(by_frame := checkpoint.read(record)):
        logger.info("Going on from an earlier run's %d frames of %d.", done, timeline.num_frames)
        tracker.resume(done - 1, _from_records(by_frame[-1], views))

    # There is nothing to decode while the first camera waits for the others.
    first = int(timeline.present.any(axis=1).argmax())
    for _ in range(done, first):
        by_frame.append(np.zeros(0, record))
        checkpoint.append(by_frame[-1])

    rest = timeline.part(slice(len(by_frame), None))
    with (
        contextlib.closing(rest.frames()) as decoded,
        contextlib.closing(with_progress(decoded, "Detecting", rest.num_frames)) as instants,
    ):
        shown = (
            [image if has else None for image, has in zip(images, present, strict=True)]
            for images, present in zip(instants, rest.present, strict=True)
        )
        for images, upcoming in _with_next(shown):
            people = tracker(images, upcoming)
            by_frame.append(_to_records(people, images, detector.skeleton, record))
            checkpoint.append(by_frame[-1])
            if len(by_frame) == min(first + OPENING_FRAMES, timeline.num_frames):
                require_someone(timeline, detector, set(np.concatenate(by_frame)["view"].tolist()))
    checkpoint.finish()
    return by_frame


def _with_next(instants: Iterator[Pictures]) -> Iterator[tuple[Pictures, Pictures | None]]:
    """If the next cannot be read, this one is still given first, so that it is not lost."""
    current = next(instants, None)
    while current is not None:
        try:
            upcoming = next(instants, None)
        except InputError:
            yield current, None
            raise
        yield current, upcoming
        current = upcoming


def _to_records(
    people: Sequence[Sequence[Detection]],
    images: Pictures,
    skeleton: Skeleton,
    record: np.dtype,
) -> np.ndarray:
    rows = [
        (
            view,
            person.keypoints,
            np.nan_to_num(person.confidences).clip(0, 1),
            np.nan if person.limb_directions is None else person.limb_directions,
            clothes_colours(image, person.pixels, skeleton),
            person.next_box,
        )
        for view, (own, image) in enumerate(zip(people, images, strict=True))
        if image is not None
        for person in own
    ]
    return np.array(rows, record)


def _from_records(records: np.ndarray, views: int) -> list[list[Detection]]:
    people: list[list[Detection]] = [[] for _ in range(views)]
    for view, keypoints, confidences, directions, _, box in records:
        people[view].append(Detection(keypoints, confidences, directions, Box(*box)))
    return people


def _limb_directions(
    records: np.ndarray, lenses: Cameras, view: int
) -> Float[np.ndarray, "row limb 3"]:
    """Unit vectors in the camera's axes.

    A detector sees a crop as if the camera looked straight at it. That is undone by the smallest
    rotation that takes the optical axis to the ray through the box.
    """
    directions = np.empty(records["limb_directions"].shape, np.float32)
    for start in range(0, len(records), BATCH_FRAMES):
        batch = records[rows := slice(start, start + BATCH_FRAMES)]
        rays = _local_rays(lenses, view, batch["box"][:, :2])
        directions[rows] = _turned_to(rays, unit(batch["limb_directions"]))
    return directions


def through_lenses(detections: Detections, cameras: Cameras) -> Detections:
    """Detections that were made with no cameras, with limb directions as these would have given."""
    typical, views = typical_cameras(np.asarray(detections.image_sizes)), list(detections.views)
    for index, view in enumerate(views):
        if view.limb_directions is not None and len(view.frames):
            centres = np.nan_to_num(median(view.keypoints, axis=1))
            old, new = (_local_rays(lenses, index, centres) for lenses in (typical, cameras))
            in_crop = _turned_to(old * np.array([-1, -1, 1], np.float32), view.limb_directions)
            views[index] = dataclasses.replace(view, limb_directions=_turned_to(new, in_crop))
    return dataclasses.replace(detections, views=tuple(views))


def _local_rays(
    lenses: Cameras, view: int, pixels: Float[np.ndarray, "row 2"]
) -> Float[np.ndarray, "row 1 3"]:
    everywhere = np.repeat(pixels[:, None, None], lenses.num_views, axis=1)
    return (
        np.nan_to_num(in_batches(lenses.rays, everywhere))[:, view] @ np.asarray(lenses.R)[view].T
    )


def _turned_to(
    rays: Float[np.ndarray, "row 1 3"], vectors: Float[np.ndarray, "row limb 3"]
) -> Float[np.ndarray, "row limb 3"]:
    axis = np.cross(np.array([0, 0, 1], rays.dtype), rays)
    across = np.cross(axis, vectors)
    return vectors + across + np.cross(axis, across) / (1 + rays[..., 2:])
