"""A video of each view under the reprojected skeletons, beside a 3D view."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import cv2
import numpy as np
from jaxtyping import Float

from lof_jax.geometry.cameras import Cameras
from lof_jax.io.files import PathLike
from lof_jax.io.media.video import Image, Timeline, write_video
from lof_jax.runtime.batching import in_batches
from lof_jax.runtime.progress import with_progress
from lof_jax.take import Motion, Observations
from lof_jax.viewer import drawing
from lof_jax.viewer.scene_view import SceneView

_HEIGHT, _SCENE_WIDTH, _WIDEST_FOOTAGE = 720, 640, 1280
_DETECTED = (120, 255, 120)


def write_preview(
    path: PathLike,
    motion: Motion,
    cameras: Cameras,
    observations: Observations,
    up: Float[np.ndarray, "3"],
    timeline: Timeline | None = None,
) -> None:
    """Without footage, the views are drawn on a plain background. Green dots are detections."""
    write_group_preview(path, {0: motion}, cameras, [observations], up, timeline)


def write_group_preview(
    path: PathLike,
    people: Mapping[int, Motion],
    cameras: Cameras,
    observations: Sequence[Observations],
    up: Float[np.ndarray, "3"],
    timeline: Timeline | None = None,
) -> None:
    """`people` are by their numbers, and all on the same frames."""
    frames, first = (
        _frames(people, cameras, observations, up, timeline),
        next(iter(people.values())),
    )
    write_video(path, with_progress(frames, "Drawing", first.num_frames), first.fps)


def _frames(
    people: Mapping[int, Motion],
    cameras: Cameras,
    observations: Sequence[Observations],
    up: Float[np.ndarray, "3"],
    timeline: Timeline | None,
) -> Iterator[Image]:
    sizes = np.asarray(cameras.likely_image_size).clip(1)
    rows, columns, cell = _grid(len(sizes), float((sizes[:, 0] / sizes[:, 1]).max()))
    tiles = np.round(sizes * (cell / sizes).min(axis=-1, keepdims=True)).astype(int).clip(1)
    centres = np.asarray(cameras.centres)
    scene_view = SceneView(people, up, centres[0], (_SCENE_WIDTH, _HEIGHT))
    projected = {n: in_batches(cameras.project, own.positions) for n, own in people.items()}
    detected = np.concatenate([seen.pixels for seen in observations], axis=2)
    footage = itertools.repeat(None) if timeline is None else timeline.frames()

    blank = np.full((_HEIGHT, columns * cell[0] + _SCENE_WIDTH, 3), drawing.BACKGROUND, np.uint8)
    for frame, images in zip(range(next(iter(people.values())).num_frames), footage, strict=False):
        canvas = blank.copy()
        for view, (width, height) in enumerate(tiles.tolist()):
            if images is None:
                tile = np.zeros((height, width, 3), np.uint8)
            else:
                tile = _shrunk(images[view], width, height)
            scale = tiles[view] / sizes[view]
            drawn = {
                n: (people[n].skeleton, (projected[n][frame, view] + 0.5) * scale - 0.5)
                for n in _far_to_near(people, frame, centres[view])
            }
            drawing.draw_people(tile, drawn)
            drawing.draw_dots(tile, (detected[frame, view] + 0.5) * scale - 0.5, _DETECTED, 2)
            drawing.draw_label(tile, cameras.labels[view])
            top = view // columns * cell[1] + (_HEIGHT - rows * cell[1]) // 2
            left = view % columns * cell[0]
            canvas[top : top + height, left : left + width] = tile
        canvas[:, -_SCENE_WIDTH:] = scene_view.render(frame)
        yield canvas


def _far_to_near(
    people: Mapping[int, Motion], frame: int, eye: Float[np.ndarray, "3"]
) -> list[int]:
    def distance(number: int) -> float:
        each = np.linalg.norm(people[number].positions[frame] - eye, axis=-1)
        return each[np.isfinite(each)].min(initial=np.inf)

    return sorted(people, key=distance, reverse=True)


def _shrunk(image: Image, width: int, height: int) -> Image:
    """Linear interpolation averages whole blocks when it halves, and is quicker than INTER_AREA."""
    while image.shape[0] > 2 * height and image.shape[1] > 2 * width:
        image = np.asarray(cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2)), np.uint8)
    return np.asarray(cv2.resize(image, (width, height)), np.uint8)


def _grid(count: int, aspect: float) -> tuple[int, int, np.ndarray]:
    """The rows, columns and even cell size that show `count` images largest."""

    def cell_height(rows: int) -> float:
        return min(_HEIGHT / rows, _WIDEST_FOOTAGE / math.ceil(count / rows) / aspect)

    rows = max(range(1, count + 1), key=cell_height)
    cell = (cell_height(rows) * np.array([aspect, 1]) // 2 * 2).astype(int).clip(2)
    return rows, math.ceil(count / rows), cell
