"""Decides where the detector looks in each frame, so that it seldom has to search.

It follows everyone, gives nobody a name, and drops nobody for disagreeing with the calibration.
Who is who is decided afterwards, in `tracking`.
"""

import copy
import dataclasses
import itertools
import math
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import cv2
import numpy as np

from lof_jax.body.size import body_radius
from lof_jax.correspondence.association import (
    PersonRays,
    associate,
    find_outlier_views,
    meeting_points,
    midline,
)
from lof_jax.detection.base import Box, Detection, Detector
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median
from lof_jax.io.media.video import Image
from lof_jax.runtime.threads import cores

# A search costs about as much as following one person for a frame, and a thorough one for seven.
# These are frames, up to 45 Hz. People enter no sooner for being filmed faster.
_SEARCH_EVERY, _THOROUGH_EVERY, _USUAL_FPS = 10, 60, 30
_PATIENCE_SECONDS = 1.0
# In half boxes, about a metre each: what the detector's jitter allows, and a sprinter's speed.
_JITTER, _SPEED = 0.35, 10.0
# In body radii. Two detections whose keypoints are nearer than this are of one person.
_DUPLICATE = 0.25
_LIMB_WIDTH, _GREY = 0.4, (128, 128, 128)
# Of a box. Painting over someone whose own box is nearer than this would hide both.
_ON_TOP = 0.25


def search(
    detector: Detector, image: Image, thorough: bool, known: Sequence[Detection] = ()
) -> list[Detection]:
    """Everyone in the picture once, but for those `known`."""
    people = list(known)
    for box in detector.find_people(image, thorough):
        if any(_distance(box, person.next_box) < _JITTER for person in known):
            continue
        # A search gives a rough box, and the first look a better one.
        (found,) = _detect(detector, image, [box])
        if found and not _is_among(found, people):
            (found,) = _detect(detector, image, [found.next_box])
        if found and not _is_among(found, people):
            people.append(found)
    return people[len(known) :]


def group_across_views(
    cameras: Cameras, detector: Detector, people: Sequence[Sequence[Detection]]
) -> list[dict[int, Detection]]:
    """The detections of one instant whose rays meet, by view."""
    seen = [(view, person) for view, own in enumerate(people) for person in own]
    rays = [
        PersonRays.of(cameras, view, midline(detector.skeleton, person.pixels))
        for view, person in seen
    ]
    groups = []
    for group in associate(rays):
        _, centres, lines = map(np.array, zip(*(rays[index] for index in group), strict=True))
        outliers = find_outlier_views(centres, lines[:, None])[:, 0]
        groups.append(dict(seen[index] for index in itertools.compress(group, ~outliers)))
    return groups


class CropTracker:
    """Takes each frame's pictures in turn, and gives everyone in each."""

    def __init__(
        self, detector: Detector, num_views: int, fps: float, cameras: Cameras | None = None
    ) -> None:
        self._detector, self._cameras, self._frame = detector, cameras, -1
        self._views = [_ViewTracker(detector, fps) for _ in range(num_views)]
        self._ahead: list[Future[_ViewTracker] | None] = [None] * num_views
        # Each works in order, so that no frame waits in a thread for the one before it.
        lanes = [ThreadPoolExecutor(1, "lof-jax") for _ in range(min(cores(), 8))]
        self._lanes = list(itertools.islice(itertools.cycle(lanes), num_views))

    def resume(self, frame: int, people: Sequence[Sequence[Detection]]) -> None:
        """Goes on after `frame`, in which each view had these people."""
        self._frame = frame
        for view, own in zip(self._views, people, strict=True):
            view.crops = [_Crop(person, 0, frame) for person in own]

    def __call__(
        self, images: Sequence[Image | None], upcoming: Sequence[Image | None] | None = None
    ) -> list[list[Detection]]:
        """None stands for a camera that has no picture of this instant.

        Given the next call's pictures, a view starts on its own while the others finish these.
        """
        frame = self._frame = self._frame + 1
        work = [
            ahead or lane.submit(_advanced, view, image, frame)
            for ahead, lane, view, image in zip(
                self._ahead, self._lanes, self._views, images, strict=True
            )
        ]
        self._ahead = [None] * len(images)
        for view, image in enumerate(upcoming or ()):
            self._ahead[view] = self._lanes[view].submit(_advanced, work[view], image, frame + 1)
        self._views = [each.result() for each in work]
        people = [view.people(frame) for view in self._views]
        is_alike = len(set(map(len, people))) == 1 and len(people[0]) <= 1
        if self._cameras is None or len(images) < 3 or (is_alike and frame % _SEARCH_EVERY):
            return people
        for group in group_across_views(self._cameras, self._detector, people):
            self._look_in_other_views(self._cameras, group, images)
        return [view.people(frame) for view in self._views]

    def _look_in_other_views(
        self, cameras: Cameras, group: dict[int, Detection], images: Sequence[Image | None]
    ) -> None:
        """Where some views put a person, the rest may show them too."""
        if len(group) == len(images):
            return
        for view, box in enumerate(_projected_boxes(cameras, group)):
            if view in group or (image := images[view]) is None or not _is_inside(box, image):
                continue
            (found,) = _detect(self._detector, image, [box])
            if found:
                joined = group | {view: found}
                people = [[joined[v]] if v in joined else [] for v in range(len(images))]
                if any(view in g for g in group_across_views(cameras, self._detector, people)):
                    # What the view has begun of the next frame did not know of this.
                    self._views[view], self._ahead[view] = copy.copy(self._views[view]), None
                    self._views[view].insist(found, self._frame)


def _advanced(
    before: "_ViewTracker | Future[_ViewTracker]", image: Image | None, frame: int
) -> "_ViewTracker":
    """A copy, since the state before may still be needed."""
    view = copy.copy(before.result() if isinstance(before, Future) else before)
    view.advance(image, frame)
    return view


@dataclasses.dataclass(frozen=True, eq=False)
class _Crop:
    detection: Detection
    first: int
    last: int
    """The frames in which it first and last held someone."""

    @property
    def box(self) -> Box:
        return self.detection.next_box


class _ViewTracker:
    def __init__(self, detector: Detector, fps: float) -> None:
        self._detector, self._fps = detector, fps
        self.crops: list[_Crop] = []
        """Of those present, and of those lost a moment ago."""

    def people(self, frame: int) -> list[Detection]:
        return [crop.detection for crop in self.crops if crop.last == frame]

    def advance(self, image: Image | None, frame: int) -> None:
        if image is None:
            return
        # Someone who was seen only briefly may be a false detection, and is not awaited for long.
        patience = _PATIENCE_SECONDS * self._fps
        crops = [c for c in self.crops if frame - c.last <= min(c.last - c.first + 3, patience + 1)]
        found = [self._look(image, crop, frame) for crop in crops]
        moves = [
            _distance(new.next_box, c.box) if new else np.inf
            for c, new in zip(crops, found, strict=True)
        ]
        self.crops = []
        # Where two crops hold one person, it stays with the one that was on them.
        for index in sorted(range(len(crops)), key=lambda i: (-crops[i].last, moves[i])):
            crop, new = crops[index], found[index]
            if new is None or _is_among(new, self.people(frame)):
                self.crops.append(crop)
            elif moves[index] < _JITTER + _SPEED / self._fps:
                self.crops.append(_Crop(new, crop.first, frame))
            else:
                self.crops += [crop, _Crop(new, frame, frame)]

        largest = max(self.crops, key=lambda crop: crop.box.size, default=None)
        is_urgent = largest is None or largest.last < frame
        stride = max(round(self._fps / _USUAL_FPS), 1)
        if is_urgent or frame % (stride * _SEARCH_EVERY) == 0:
            thorough = frame % (_SEARCH_EVERY if is_urgent else stride * _THOROUGH_EVERY) == 0
            newcomers = search(self._detector, image, thorough, self.people(frame))
            self.crops += [_Crop(person, frame, frame) for person in newcomers]

    def _look(self, image: Image, crop: _Crop, frame: int) -> Detection | None:
        """With the neighbours painted over, or the crop would drift onto one of them."""
        neighbours = [
            other
            for other in self.crops
            if other.last == frame - 1
            and _ON_TOP < math.dist(other.box[:2], crop.box[:2]) / crop.box.size < 1
            # A false detection of part of a body must not hide the body.
            and (other.box.size > crop.box.size or frame - other.first > _SEARCH_EVERY)
        ]
        painted = [other.detection for other in neighbours]
        shown = _masked(image, self._detector, painted) if painted else image
        (found,) = _detect(self._detector, shown, [crop.box])
        # Nor may a large one, as of a tree, hide someone who was there before it.
        if found is None and painted and all(other.first > crop.first for other in neighbours):
            (found,) = _detect(self._detector, image, [crop.box])
        return found

    def insist(self, person: Detection, frame: int) -> None:
        """Takes this detection in place of any other of the same person."""
        others = [crop for crop in self.crops if not _is_among(person, [crop.detection])]
        first = min((crop.first for crop in self.crops if crop not in others), default=frame)
        self.crops = [_Crop(person, first, frame), *others]


def _detect(detector: Detector, image: Image, boxes: Sequence[Box]) -> list[Detection | None]:
    """Holds a detector, which may be the user's own, to its protocol."""
    found = list(detector.detect(image, boxes)) if boxes else []
    joints, limbs = detector.skeleton.num_joints, detector.skeleton.num_limbs
    name = type(detector).__name__
    if len(found) != len(boxes):
        raise InputError(
            f"{name}.detect gave {len(found)} results for {len(boxes)} boxes. Give a Detection or "
            "None for each."
        )
    for person in filter(None, found):
        shapes = [np.shape(person.keypoints), np.shape(person.confidences)]
        shapes += [] if person.limb_directions is None else [np.shape(person.limb_directions)]
        if shapes != (wanted := [(joints, 2), (joints,), (limbs, 3)][: len(shapes)]):
            raise InputError(
                f"{name}.detect gave arrays of shapes {shapes}, and its skeleton needs {wanted}."
            )
    return [p if p and 0 < p.next_box.size < np.inf else None for p in found]


def _masked(image: Image, detector: Detector, people: Sequence[Detection]) -> Image:
    image = image.copy()
    for person in people:
        bones = person.pixels[detector.skeleton.limbs]
        bones = bones[np.isfinite(bones).all(axis=(1, 2))].round().astype(np.int32)
        width = round(_LIMB_WIDTH * float(body_radius(person.pixels)))
        cv2.polylines(image, list(bones), False, _GREY, min(max(width, 1), min(image.shape[:2])))
    return image


def _distance(box: Box, other: Box) -> float:
    """In halves of the larger box."""
    return float(
        np.linalg.norm(box.axis - other.axis, axis=-1).mean() * 2 / max(box.size, other.size)
    )


def _is_among(person: Detection, others: Sequence[Detection]) -> bool:
    return any(
        _distance(person.next_box, other.next_box) < _JITTER
        or median(np.linalg.norm(person.pixels - other.pixels, axis=-1))
        < _DUPLICATE * body_radius(other.pixels)
        for other in others
    )


def _is_inside(box: Box, image: Image) -> bool:
    return 0 <= box.x < image.shape[1] and 0 <= box.y < image.shape[0] and box.size > 0


def _projected_boxes(cameras: Cameras, group: dict[int, Detection]) -> list[Box]:
    """Each view's box around the person, of the full height even where the body is end-on."""
    boxes = {view: person.next_box for view, person in group.items()}
    axis = meeting_points([PersonRays.of(cameras, view, box.axis) for view, box in boxes.items()])
    sideways = axis[0] + np.linalg.norm(axis[1] - axis[0]) * np.asarray(cameras.R)[:, 0]
    pixels = np.asarray(cameras.project(np.concatenate([axis, sideways]).astype(np.float32)))
    centres, up, views = pixels[:, 0], pixels[:, 1] - pixels[:, 0], np.arange(len(pixels))
    halves = np.linalg.norm(pixels[views, 2 + views] - centres, axis=-1, keepdims=True)
    up = up * halves / np.linalg.norm(up, axis=-1, keepdims=True).clip(1e-6)
    aspect = max(box.width / max(box.height, 1) for box in boxes.values())
    return [Box.from_axis(own, aspect) for own in np.stack([centres, centres + up], axis=1)]
