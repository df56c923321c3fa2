"""A video of each view under the reprojected skeleton, beside a 3D view."""

import itertools
import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from jaxtyping import Float

from lof_jax.geometry.cameras import Cameras
from lof_jax.io.files import PathLike
from lof_jax.io.video import Image, Timeline, Video, write_video
from lof_jax.motion.batches import in_batches
from lof_jax.progress import track
from lof_jax.take import Motion, Observations
from lof_jax.viewer import drawing
from lof_jax.viewer.stage import Stage

_HEIGHT, _STAGE_WIDTH, _WIDEST_FOOTAGE = 720, 640, 1280
_DETECTED = (120, 255, 120)


def write_preview(
    path: PathLike,
    motion: Motion,
    cameras: Cameras,
    observations: Observations,
    up: Float[np.ndarray, "3"],
    videos: Sequence[Video] | None = None,
) -> None:
    """Without `videos`, the views are drawn on a plain background. Green dots are detections."""
    frames = _frames(motion, cameras, observations, up, videos)
    write_video(path, track(frames, "Drawing", motion.num_frames), motion.fps)


def _frames(
    motion: Motion,
    cameras: Cameras,
    observations: Observations,
    up: Float[np.ndarray, "3"],
    videos: Sequence[Video] | None,
) -> Iterator[Image]:
    sizes = 2 * cameras.K[:, :2, 2] + 1 if cameras.image_size is None else cameras.image_size
    sizes = np.asarray(sizes).clip(1)
    rows, columns, cell = _grid(len(sizes), float((sizes[:, 0] / sizes[:, 1]).max()))
    tiles = np.round(sizes * (cell / sizes).min(axis=-1, keepdims=True)).astype(int).clip(1)
    stage = Stage(motion, up, np.asarray(cameras.centres[0]), (_STAGE_WIDTH, _HEIGHT))
    projected = in_batches(cameras.project, motion.positions)
    detected = np.where(observations.weights[..., None] > 0, observations.keypoints, np.nan)
    footage = itertools.repeat(None) if videos is None else Timeline.of(videos).frames()

    for frame, images in zip(range(motion.num_frames), footage, strict=False):
        canvas = np.full((_HEIGHT, columns * cell[0], 3), drawing.BACKGROUND, np.uint8)
        for view, (width, height) in enumerate(tiles.tolist()):
            if images is None:
                tile = np.zeros((height, width, 3), np.uint8)
            else:
                tile = cv2.resize(images[view], (width, height), interpolation=cv2.INTER_AREA)
            tile, scale = tile.astype(np.uint8, copy=False), tiles[view] / sizes[view]
            drawing.draw_skeleton(
                tile, motion.skeleton, (projected[frame, view] + 0.5) * scale - 0.5
            )
            for pixel in (detected[frame, view] + 0.5) * scale - 0.5:
                drawing.draw_line(tile, pixel, pixel, _DETECTED, 2)
            drawing.draw_label(tile, cameras.labels[view])
            top = view // columns * cell[1] + (_HEIGHT - rows * cell[1]) // 2
            left = view % columns * cell[0]
            canvas[top : top + height, left : left + width] = tile
        yield np.concatenate([canvas, stage.render(frame)], axis=1)


def _grid(count: int, aspect: float) -> tuple[int, int, np.ndarray]:
    """The rows, columns and even cell size that show `count` images largest."""

    def cell_height(rows: int) -> float:
        return min(_HEIGHT / rows, _WIDEST_FOOTAGE / math.ceil(count / rows) / aspect)

    rows = max(range(1, count + 1), key=cell_height)
    cell = (cell_height(rows) * np.array([aspect, 1]) // 2 * 2).astype(int).clip(2)
    return rows, math.ceil(count / rows), cell
