"""Cuts the square around a person out of a picture, and takes out the lens's distortion."""

from collections.abc import Iterable, Iterator

import cv2
import jax
import numpy as np
from jaxtyping import Float

from lof_jax.detection.virtual_cameras import place_windows, sample
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Image

MARGIN = 1.25
"""A stored picture is this many times as wide as the person's box, to leave room to augment."""
# The box then has the 384 pixels of the largest input of Chen et al. (2024).
_LARGEST_SIDE = 480
_SIDE_STEP = 160


def crop_undistorted(
    image: Image,
    K: Float[np.ndarray, "3 3"],
    distortion: Float[np.ndarray, " term"] | None,
    box: Float[np.ndarray, "4"],
) -> tuple[Image, Float[np.ndarray, "3 3"]]:
    """The crop, black outside the picture, and the pinhole intrinsics that describe it."""
    centre, extent = (box[:2] + box[2:]) / 2, MARGIN * np.max(box[2:] - box[:2])

    def intrinsics(side: int) -> np.ndarray:
        scale = side / extent
        shift = (side - 1) / 2 - scale * centre
        return np.array([[scale, 0, shift[0]], [0, scale, shift[1]], [0, 0, 1]]) @ K

    # Sampling at full resolution and then averaging keeps fine patterns from aliasing.
    full = int(np.clip(np.ceil(extent), 2, 4 * _LARGEST_SIDE))
    maps = cv2.initUndistortRectifyMap(
        K,
        np.zeros(4) if distortion is None else distortion,
        np.eye(3),
        intrinsics(full),
        (full, full),
        cv2.CV_16SC2,
    )
    side = min(full, _LARGEST_SIDE)
    crop = cv2.remap(image, *maps, cv2.INTER_LINEAR)
    crop = cv2.resize(crop, (side, side), interpolation=cv2.INTER_AREA)
    return np.asarray(crop, np.uint8), intrinsics(side)


def crops_facing_person(
    images: Iterable[Image], camera: Cameras, boxes: Float[np.ndarray, "instant 4"]
) -> Iterator[tuple[Image, np.ndarray, np.ndarray, np.ndarray]]:
    """Each crop with its K, R and t, as `reconstruct` cuts them: the camera turns to the person.

    `boxes` are squares in the distorted pictures of one camera, which may be a fisheye.
    """
    centres, extents = (boxes[:, :2] + boxes[:, 2:]) / 2, MARGIN * (boxes[:, 2] - boxes[:, 0])
    # Few sizes, since each is compiled.
    side = min(_SIDE_STEP * int(np.ceil(np.median(extents) / _SIDE_STEP)), _LARGEST_SIDE)
    for image, centre, extent in zip(images, centres, extents, strict=True):
        placed = place_windows(camera, centre[None], extent[None], (side, side))
        window, pixels = jax.device_get(placed)
        yield sample(image, pixels[0], extent / side), window.K[0], window.R[0], window.t[0]
