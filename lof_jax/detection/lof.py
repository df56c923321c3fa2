"""Finds people with nothing but a keypoint network."""

import itertools
import math
from collections.abc import Sequence

import jax
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from lof_jax.detection.base import Box, Detection
from lof_jax.detection.virtual_cameras import sample
from lof_jax.fields.regression import regress_joints
from lof_jax.io.media.video import Image
from lof_jax.models.config import BOX_MARGIN
from lof_jax.models.network import ImageModel

# Of the image's shorter side. The network forgives a crop that is a fifth too large or small.
_TILE_SIDES, _THOROUGH_TILE_SIDES = (1.1, 0.75, 0.5), (0.35, 0.24)
_CANDIDATES, _REFINEMENTS = 4, 3
# Of the mean heatmap peak. Clutter seldom reaches the first; a contorted body seldom falls to it.
_PRESENCE_TO_FIND, _PRESENCE_TO_KEEP = 0.5, 0.4
_SHARE_OF_BEST = 0.85


def box_around(
    keypoints: Float[np.ndarray, "*batch joint 2"], input_hw: tuple[int, int]
) -> tuple[Float[np.ndarray, "*batch 2"], Float[np.ndarray, "*batch"]]:
    """The centre and height of the network's crop; NaN if every keypoint is."""
    low, high = np.fmin.reduce(keypoints, axis=-2), np.fmax.reduce(keypoints, axis=-2)
    heights = (high - low) * [input_hw[0] / input_hw[1], 1]
    return (low + high) / 2, BOX_MARGIN * heights.max(axis=-1)


class NetworkSearch:
    """A `Detector` that tries tiles of the image, and moves the best ones onto what they show."""

    digest = None

    def __init__(self, model: ImageModel) -> None:
        self.skeleton, self._input_hw = model.skeleton, model.input_hw
        height, width = self._input_hw
        self._middle = np.array([width - 1, height - 1]) / 2
        self._grid = np.stack(np.meshgrid(np.arange(width), np.arange(height)), -1) - self._middle
        self._graph, self._weights = nnx.split(model)

    def find_people(self, image: Image, thorough: bool) -> list[Box]:
        size, tiles = np.array(image.shape[1::-1]), []
        for share in _TILE_SIDES + _THOROUGH_TILE_SIDES * thorough:
            side = share * size.min()
            counts = [max(math.ceil(2 * n / side - 1), 1) for n in size]
            axes = [(np.arange(c) + 1) * n / (c + 1) for c, n in zip(counts, size, strict=True)]
            tiles += [_square(centre, side) for centre in itertools.product(*axes)]
        seen = sorted((self._see(image, tile) for tile in tiles), key=_presence)[-_CANDIDATES:]
        for _ in range(_REFINEMENTS):
            seen = [self._see(image, detection.next_box) for detection in seen]
        seen.sort(key=_presence, reverse=True)
        least = max(_PRESENCE_TO_FIND, _SHARE_OF_BEST * _presence(seen[0]))
        return [detection.next_box for detection in seen if _presence(detection) >= least]

    def detect(self, image: Image, boxes: Sequence[Box]) -> list[Detection | None]:
        return [self.look(image, box) for box in boxes]

    def look(self, image: Image, box: Box) -> Detection | None:
        if not np.isfinite(box).all():
            return None
        detection = self._see(image, box)
        return detection if _presence(detection) >= _PRESENCE_TO_KEEP else None

    def _see(self, image: Image, box: Box) -> Detection:
        side, middle = box.size, box.axis[0]
        spacing = side / self._input_hw[0]
        window = sample(image, middle + spacing * self._grid, spacing)
        keypoints, peaks = map(np.asarray, _joints(self._graph, self._weights, window))
        keypoints = middle + spacing * (keypoints - self._middle)
        centre, height = box_around(keypoints, self._input_hw)
        next_box = _square(centre, max(float(height), side / 2))
        return Detection(keypoints, peaks.clip(0, 1), box=next_box)


@jax.jit(static_argnums=0)
def _joints(graph: nnx.GraphDef, weights: nnx.State, window: Image) -> tuple[Array, Array]:
    model = nnx.merge(graph, weights)
    heatmaps = model(model.preprocess(window)).heatmaps
    keypoints = regress_joints(heatmaps, model.stride, model.config.inverse_temperature)
    return keypoints, heatmaps.max(axis=(0, 1))


def _square(centre: Sequence[float] | np.ndarray, side: float) -> Box:
    return Box(float(centre[0]), float(centre[1]), side, side)


def _presence(detection: Detection) -> float:
    return float(detection.confidences.mean())
