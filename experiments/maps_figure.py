"""Draws what a network sees in one instant's crops."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np

import lof_jax
from lof_jax.datasets.augment import to_input

_SIDE = 240


def draw_maps(path: Path, model: Any, example: lof_jax.Example) -> None:
    """A column for each view: the crop, all heatmaps, and all fields with (x, y, z) as colour."""
    crops = to_input(example, model.skeleton, model.input_hw).images
    maps = model(model.preprocess(crops))
    photographs = to_input(example, model.skeleton, (_SIDE, _SIDE)).images / 255
    sides = [name.partition("_")[0] for name in model.skeleton.joint_names]
    colours = np.array(
        [{"left": (1, 0.5, 0), "right": (0, 0.6, 1)}.get(s, (1, 1, 1)) for s in sides]
    )
    columns = []
    for view, photograph in enumerate(photographs):
        heatmaps, fields = (
            _enlarged(
                np.asarray(each[view]), model.stride * _SIDE / model.input_hw[0], model.stride
            )
            for each in (maps.heatmaps, maps.fields)
        )
        lengths = np.linalg.norm(fields, axis=-1)
        strongest = np.take_along_axis(fields, lengths.argmax(axis=-1)[..., None, None], -2)[
            :, :, 0
        ]
        directions = strongest / lengths.max(axis=-1, keepdims=True).clip(1e-6)
        layers = (heatmaps, colours[heatmaps.argmax(axis=-1)]), (lengths, (directions + 1) / 2)
        tiles = [photograph]
        for strengths, colour in layers:
            cover = strengths.max(axis=-1, keepdims=True).clip(0, 1) ** 2
            tiles.append(0.45 * photograph * (1 - cover) + cover * colour)
        columns.append(np.vstack(tiles))
    cv2.imwrite(str(path), (255 * np.hstack(columns)[..., ::-1]).clip(0, 255).astype(np.uint8))


def _enlarged(maps: np.ndarray, scale: float, stride: int) -> np.ndarray:
    """A map's first cell lies on the crop's first pixel, and not in the middle of its block."""
    shift = (scale / stride - 1) / 2
    to_picture = np.array([[scale, 0, shift], [0, scale, shift]])
    planes = [
        cv2.warpAffine(plane.copy(), to_picture, (_SIDE, _SIDE), flags=cv2.INTER_CUBIC)
        for plane in np.moveaxis(maps.reshape(*maps.shape[:2], -1), -1, 0)
    ]
    return np.stack(planes, axis=-1).reshape(_SIDE, _SIDE, *maps.shape[2:])
