"""Turns an example into a network's input, changing its cameras along with its pictures.

Every target is computed from the cameras and the joints afterwards, so fields stay consistent.
"""

import dataclasses
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float, UInt8

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.crops import MARGIN
from lof_jax.datasets.example import Example
from lof_jax.geometry.cameras import Cameras


@dataclasses.dataclass(frozen=True, kw_only=True)
class Augmentation:
    """Each is the largest change. The defaults change nothing."""

    degrees: float = 0
    zoom: float = 0
    """In log scale."""
    shift: float = 0
    """As a share of the crop."""
    colour: float = 0
    """Of each channel's gain."""
    mirror: bool = False
    """Mirrors the whole world, half of the time."""


class Batch(NamedTuple):
    images: UInt8[np.ndarray, "*batch view height width 3"]
    K: Float[np.ndarray, "*batch view 3 3"]
    R: Float[np.ndarray, "*batch view 3 3"]
    t: Float[np.ndarray, "*batch view 3"]
    joints: Float[np.ndarray, "*batch joint 3"]

    @property
    def cameras(self) -> Cameras:
        return Cameras(self.K, self.R, self.t)  # pyright: ignore[reportArgumentType]


def to_input(
    example: Example,
    skeleton: Skeleton,
    input_hw: tuple[int, int],
    changes: Augmentation = Augmentation(),
    random: np.random.Generator | None = None,
) -> Batch:
    random = random or np.random.default_rng(0)
    mirrored = changes.mirror and random.uniform() < 0.5
    flip, size = np.diag([-1.0 if mirrored else 1, 1, 1]), np.array(input_hw[::-1])
    views = []
    for image, K, R, t in zip(example.images, example.K, example.R, example.t, strict=True):
        angle, zoom, *shift = random.uniform(-1, 1, 4)
        cos, sin = np.cos(angle := np.radians(angle * changes.degrees)), np.sin(angle)
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ flip
        scale = np.exp(zoom * changes.zoom) * size.min() * MARGIN / len(image)
        to_ideal = turn @ np.linalg.inv(K)
        middle = to_ideal[:2] @ [(len(image) - 1) / 2, (len(image) - 1) / 2, 1]
        focal = scale * np.sqrt(K[0, 0] * K[1, 1])
        cx, cy = (size - 1) / 2 + changes.shift * size * shift - focal * middle
        new_K = np.array([[focal, 0, cx], [0, focal, cy], [0, 0, 1]])
        if scale < 0.7:
            image = cv2.GaussianBlur(image, (0, 0), 0.4 / scale)
        image = cv2.warpAffine(image, (new_K @ to_ideal)[:2], size.tolist())
        if changes.colour:
            image = cv2.transform(image, np.diag(1 + changes.colour * random.uniform(-1, 1, 3)))
        views.append((image, new_K, turn @ R @ flip, turn @ t))
    images, *cameras = map(np.array, zip(*views, strict=True))
    joints = (example.joints[skeleton.mirror] if mirrored else example.joints) @ flip
    return Batch(images, *(array.astype(np.float32) for array in (*cameras, joints)))
