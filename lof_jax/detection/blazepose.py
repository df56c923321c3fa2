"""BlazePose: a person detector that proposes crops, and a landmark network that reads one."""

import contextlib
import hashlib
import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from lof_jax.body.anatomy import get_skeleton
from lof_jax.detection.base import Box, Detection
from lof_jax.detection.blazepose_weights import bundled_networks, default_networks, heavy_networks
from lof_jax.detection.tflite import Network, Shapes
from lof_jax.errors import InputError
from lof_jax.io.media.video import Image
from lof_jax.runtime.threads import cores

_SEARCH_SIZE, _CROP_SIZE, _HEATMAP_SIZE = 224, 256, 64
_LANDMARKS, _JOINTS = 39, 33
_CROP_MARGIN = 1.25
_LEAST_SCORE = 0.5
_MOST_OVERLAP = 0.3
_REFINING_RADIUS = 3

Window = tuple[Float[np.ndarray, "2"], float]
"""The corner and the side of a square in the picture."""


def _anchor_centres() -> Float[np.ndarray, "anchor 2"]:
    """Two anchors per layer and cell; layers of one stride share their cells."""
    centres = []
    for stride, layers in ((8, 1), (16, 1), (32, 3)):
        cells = (np.arange(_SEARCH_SIZE // stride) + 0.5) * stride
        grid = np.stack(np.meshgrid(cells, cells), axis=-1).reshape(-1, 2)
        centres.append(grid.repeat(2 * layers, axis=0))
    return np.concatenate(centres)


_ANCHORS = _anchor_centres()


_SEARCH_OUTPUTS = ((len(_ANCHORS), 6, 2), (len(_ANCHORS),))
_LANDMARK_OUTPUTS = (
    (_LANDMARKS, 5),
    (),
    (_HEATMAP_SIZE, _HEATMAP_SIZE, _LANDMARKS),
    (_LANDMARKS, 3),
)


class BlazePose:
    """A `Detector` whose boxes are squares about the middle of the hips, turned with the trunk."""

    skeleton = get_skeleton("blazepose33")

    def __init__(
        self,
        bundle: Path | None = None,
        num_views: int = 1,
        heavy: bool = False,
        everyone: bool = False,
    ) -> None:
        """The cores are shared among `num_views` callers.

        With `everyone`, small people are sought even beside a larger one.
        """
        built_in = heavy_networks if heavy else default_networks
        contents = built_in() if bundle is None else bundled_networks(bundle)
        self.digest = hashlib.sha256(b"".join(contents) + b"everyone" * everyone).hexdigest()
        self._everyone = everyone
        threads = min(max(cores() // num_views, 1), 4)

        def network(shapes: Shapes) -> Network:
            for content in contents:
                with contextlib.suppress(LookupError, ValueError, RuntimeError):
                    return Network(content, shapes, threads)
            raise InputError(
                f"{bundle} does not hold a person detector and a pose landmark network. "
                "Give one of MediaPipe's pose_landmarker .task files."
            )

        self._search, self._landmarks = network(_SEARCH_OUTPUTS), network(_LANDMARK_OUTPUTS)

    def find_people(self, image: Image, thorough: bool) -> list[Box]:
        size = np.array(image.shape[1::-1])
        whole = [((size - size.max()) / 2, size.max())]
        if not thorough:
            return self._search_windows(image, whole)
        boxes = self._search_windows(image, whole + tiles(size, size.max() / 2, step=1 / 2))
        boxes = boxes if any(self.look(image, box) for box in boxes) else []
        if boxes and not self._everyone:
            return boxes
        # These find someone who is a ninth of the picture high, at several times the cost.
        return boxes + self._search_windows(image, tiles(size, size.max() / 4, step=2 / 3))

    def _search_windows(self, image: Image, windows: list[Window]) -> list[Box]:
        found = [self._search_window(image, corner, side) for corner, side in windows]
        return _merge_overlapping(*map(np.concatenate, zip(*found, strict=True)))

    def _search_window(
        self, image: Image, corner: Float[np.ndarray, "2"], side: float
    ) -> tuple[Float[np.ndarray, "found 4 2"], Float[np.ndarray, " found"]]:
        """Each face's box, as two corners, and its body's axis; and the scores."""
        scale = side / _SEARCH_SIZE
        window = _warp(image, scale * np.eye(2), corner, _SEARCH_SIZE, cv2.BORDER_CONSTANT)
        offsets, logits = self._search(window / np.float32(127.5) - 1)
        scores = expit(logits)
        kept = scores >= _LEAST_SCORE
        centre, size, hips, top = offsets[kept, :4].swapaxes(0, 1)
        points = np.stack([centre - size / 2, centre + size / 2, hips, top], axis=1)
        return (points + _ANCHORS[kept, None]) * scale + corner - 0.5, scores[kept]

    def detect(self, image: Image, boxes: Sequence[Box]) -> list[Detection | None]:
        return [self.look(image, box) for box in boxes]

    def look(self, image: Image, box: Box) -> Detection | None:
        radius, cosine, sine = box.size / 2, math.cos(box.angle), math.sin(box.angle)
        if not 1 < radius < 10 * max(image.shape):
            return None
        rotation = np.array([[cosine, -sine], [sine, cosine]])
        axes = rotation * 2 * radius * _CROP_MARGIN / _CROP_SIZE
        corner = box.axis[0] + 0.5 - axes.sum(axis=1) * _CROP_SIZE / 2
        window = _warp(image, axes, corner, _CROP_SIZE, cv2.BORDER_REPLICATE)
        landmarks, presence, heatmaps, shape = self._landmarks(window / np.float32(255))
        if not presence >= _LEAST_SCORE:
            return None
        pixels = _refine(landmarks[:, :2], heatmaps) @ axes.T + corner - 0.5
        shape = np.concatenate([shape[:, :2] @ rotation.T, shape[:, 2:]], axis=-1)
        # A joint outside the picture is a guess, however visible the network calls it.
        inside = ((pixels > -0.5) & (pixels < np.array(image.shape[1::-1]) - 0.5)).all(axis=-1)
        confidences = expit(landmarks[:, 3]) * expit(landmarks[:, 4]) * inside
        parents, children = self.skeleton.limbs.T
        next_box = Box.from_axis(pixels[_JOINTS : _JOINTS + 2])
        return Detection(
            pixels[:_JOINTS], confidences[:_JOINTS], shape[children] - shape[parents], next_box
        )


def tiles(size: Int[np.ndarray, "2"], side: float, step: float) -> list[Window]:
    """Squares that cover the picture, about `step` of their side apart."""
    counts = [max(math.ceil((n / side - 1) / step + 0.5), 1) for n in size]
    starts = [np.linspace(0, n - side, count) for n, count in zip(size, counts, strict=True)]
    return [(np.array(corner), side) for corner in itertools.product(*starts)]


def _warp(image: Image, axes: np.ndarray, corner: np.ndarray, size: int, border: int) -> np.ndarray:
    """The square whose point p lies at `axes @ p + corner`, both measured from image corners."""
    matrix = np.column_stack([axes, corner + axes.sum(axis=1) / 2 - 0.5])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, matrix, (size, size), flags=flags, borderMode=border)


def _merge_overlapping(
    detections: Float[np.ndarray, "found 4 2"], scores: Float[np.ndarray, " found"]
) -> list[Box]:
    """Weighted non-maximum suppression."""
    boxes = []
    while len(scores):
        best = scores.argmax()
        low, high = detections[:, 0], detections[:, 1]
        shared = (np.minimum(high, high[best]) - np.maximum(low, low[best])).clip(0).prod(axis=-1)
        areas = (high - low).prod(axis=-1)
        same = shared > _MOST_OVERLAP * (areas + areas[best] - shared)
        same[best] = True
        boxes.append(Box.from_axis(np.average(detections[same, 2:], axis=0, weights=scores[same])))
        detections, scores = detections[~same], scores[~same]
    return boxes


def _refine(
    points: Float[np.ndarray, "landmark 2"], heatmaps: Float[np.ndarray, "row column landmark"]
) -> Float[np.ndarray, "landmark 2"]:
    """Moves each point to its heatmap's centre of mass nearby, if the heatmap is sure there."""
    stride = _CROP_SIZE / _HEATMAP_SIZE
    steps = np.arange(-_REFINING_RADIUS, _REFINING_RADIUS + 1)
    window = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    cells = np.floor(points / stride).astype(int)[:, None] + window
    x, y = np.moveaxis(cells.clip(0, _HEATMAP_SIZE - 1), -1, 0)
    inside = ((cells >= 0) & (cells < _HEATMAP_SIZE)).all(axis=-1)
    mass = expit(heatmaps[y, x, np.arange(len(points))[:, None]]) * inside
    sure = mass.max(axis=-1, keepdims=True) >= _LEAST_SCORE
    total = np.where(sure, mass.sum(axis=-1, keepdims=True), 1)
    return np.where(sure, stride * (mass[..., None] * cells).sum(axis=1) / total, points)
