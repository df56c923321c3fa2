"""Turns an example into a network's input, changing its cameras along with its pictures.

Every target is computed from the cameras and the joints afterwards, so fields stay consistent.
"""

import dataclasses
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float, UInt8
from scipy.spatial.transform import Rotation

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.crops import MARGIN
from lof_jax.datasets.example import Example, require_sound
from lof_jax.geometry.axes import nearest_axis
from lof_jax.geometry.cameras import Cameras

LABEL_METRES = 0.03
"""A label that is expected to be this far off counts half. It is about a good network's error."""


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
    yaw: bool = False
    """Turns the world about its vertical. Only a network that is given the cameras can tell."""
    shuffle_views: bool = False


UNCHANGED = Augmentation()


class Batch(NamedTuple):
    images: UInt8[np.ndarray, "*batch view height width 3"]
    K: Float[np.ndarray, "*batch view 3 3"]
    R: Float[np.ndarray, "*batch view 3 3"]
    t: Float[np.ndarray, "*batch view 3"]
    joints: Float[np.ndarray, "*batch joint 3"]
    label_weights: Float[np.ndarray, "*batch joint"] | None = None

    @property
    def cameras(self) -> Cameras:
        return Cameras(self.K, self.R, self.t)  # pyright: ignore[reportArgumentType]


def to_input(
    example: Example,
    skeleton: Skeleton,
    input_hw: tuple[int, int],
    changes: Augmentation = UNCHANGED,
    random: np.random.Generator | None = None,
    virtual_cameras: bool = False,
) -> Batch:
    require_sound(example, skeleton)
    random = random or np.random.default_rng(0)
    if changes.yaw:
        example = with_turned_world(example, random.uniform(0, 2 * np.pi))
    if changes.shuffle_views:
        example = with_views(example, random.permutation(len(example.images)))
    mirrored = changes.mirror and random.uniform() < 0.5
    flip, size = np.diag([-1.0 if mirrored else 1, 1, 1]), np.array(input_hw[::-1])
    views = []
    for image, K, R, t in zip(example.images, example.K, example.R, example.t, strict=True):
        angle, zoom, *shift = random.uniform(-1, 1, 4)
        cos, sin = np.cos(angle := np.radians(angle * changes.degrees)), np.sin(angle)
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ flip
        scale = np.exp(zoom * changes.zoom) * size.min() * MARGIN / len(image)
        centre, focal = [(len(image) - 1) / 2, (len(image) - 1) / 2, 1], np.sqrt(K[0, 0] * K[1, 1])
        if virtual_cameras:
            ray = np.linalg.solve(K, centre)
            turn = turn @ Rotation.align_vectors([0, 0, 1], ray)[0].as_matrix()
            # Off the axis, a picture is stretched: by 1 / cos along the rim, and 1 / cos² across.
            focal *= np.linalg.norm(ray) ** 1.5
        to_ideal, focal = turn @ np.linalg.inv(K), scale * focal
        cx, cy = (size - 1) / 2 + changes.shift * size * shift - focal * (to_ideal[:2] @ centre)
        new_K = np.array([[focal, 0, cx], [0, focal, cy], [0, 0, 1]])
        if scale < 0.7:
            image = cv2.GaussianBlur(image, (0, 0), 0.4 / scale)
        if virtual_cameras:
            image = cv2.warpPerspective(image, new_K @ to_ideal, size.tolist())
        else:
            image = cv2.warpAffine(image, (new_K @ to_ideal)[:2], size.tolist())
        if changes.colour:
            image = cv2.transform(image, np.diag(1 + changes.colour * random.uniform(-1, 1, 3)))
        views.append((image, new_K, turn @ R @ flip, turn @ t))
    images, *cameras = map(np.array, zip(*views, strict=True))
    order = skeleton.mirror if mirrored else slice(None)
    labels = np.asarray(example.joints)[order] @ flip, _label_weights(example)[order]
    return Batch(images, *(array.astype(np.float32) for array in (*cameras, *labels)))


def _label_weights(example: Example) -> Float[np.ndarray, " joint"]:
    """The inverse of the variance of the label's error and the network's together."""
    sigma = np.zeros(len(example.joints)) if example.sigma is None else example.sigma
    return 1 / (1 + (np.nan_to_num(sigma, posinf=1e3) / LABEL_METRES) ** 2)


def with_turned_world(example: Example, radians: float) -> Example:
    """The same pictures. The vertical is the axis that is nearest to the cameras' own."""
    up = nearest_axis(-np.mean(example.R, axis=0)[1])
    turn = Rotation.from_rotvec(radians * up).as_matrix()
    return dataclasses.replace(example, R=example.R @ turn.T, joints=example.joints @ turn.T)


def with_views(example: Example, views: np.ndarray) -> Example:
    arrays = {name: getattr(example, name) for name in ("K", "R", "t", "hidden")}
    chosen = {name: np.asarray(each)[views] for name, each in arrays.items() if each is not None}
    return dataclasses.replace(example, images=[example.images[v] for v in views], **chosen)
