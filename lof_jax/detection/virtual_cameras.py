"""Crops as a perfect camera would see them if it turned to face the person.

That takes out the lens, and the slant with which a camera sees the edge of its picture. A network
cannot tell that slant from a crop, and it would turn every limb direction by as much.
"""

import cv2
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum, safe_unit
from lof_jax.io.media.video import Image

OUTSIDE = -1e4
"""A pixel coordinate that is in no image."""
# Of the image's longer side: a phone's main camera. It only turns limb directions a few degrees.
TYPICAL_FOCAL_LENGTH = 0.85


def typical_cameras(sizes: Int[np.ndarray, "view 2"]) -> Cameras:
    """Lenses for pictures that have no calibration."""
    K = np.tile(np.eye(3), (len(sizes), 1, 1))
    K[:, 0, 0] = K[:, 1, 1] = TYPICAL_FOCAL_LENGTH * sizes.max(axis=-1)
    K[:, :2, 2] = (sizes - 1) / 2
    return Cameras.from_arrays(K, np.eye(3), np.zeros(3))


def face_boxes(
    cameras: Cameras,
    centres: Float[Array, "view 2"],
    heights: Float[Array, " view"],
    window_hw: tuple[int, int],
) -> Cameras:
    """Pinhole cameras in the same places, each filled by a box `heights` pixels high."""
    # Short steps, since a box may reach past what the lens can image.
    steps = jnp.array([[0, 0], [1, 0], [0, 1]]) * heights[:, None, None] / 16
    forward, rightward, downward = jnp.unstack(cameras.rays(centres[:, None] + steps), axis=1)
    down = safe_unit(jnp.cross(forward, rightward - forward))
    R = jnp.stack([jnp.cross(down, forward), down, forward], axis=1)
    height, width = window_hw
    focal = height / (16 * jnp.linalg.norm(downward - forward, axis=-1))
    centre = jnp.array([[0, 0, (width - 1) / 2], [0, 0, (height - 1) / 2], [0, 0, 1]])
    K = focal[:, None, None] * jnp.diag(jnp.array([1.0, 1, 0])) + centre
    return Cameras(K, R, -einsum("vab,vb->va", R, cameras.centres))


def to_image_pixels(
    cameras: Cameras, windows: Cameras, pixels: Float[Array, "view point 2"]
) -> Float[Array, "view point 2"]:
    """Where the real cameras see what the windows see at `pixels`."""

    def project(camera: Cameras, rays: Array) -> Array:
        alone = jax.tree.map(lambda leaf: leaf[None], camera)
        return Cameras(alone.K, alone.R, 0 * alone.t, alone.distortion, alone.fisheye).project(
            rays
        )[0]

    return jax.vmap(project)(cameras, windows.rays(pixels))


def source_pixels(
    cameras: Cameras, windows: Cameras, window_hw: tuple[int, int]
) -> Float[Array, "view height width 2"]:
    """The pixel of the real image behind each pixel of the windows."""
    grid = jnp.stack(jnp.meshgrid(*map(jnp.arange, window_hw[::-1])), axis=-1).reshape(1, -1, 2)
    grid = jnp.repeat(grid.astype(float), cameras.num_views, axis=0)
    pixels = jnp.nan_to_num(to_image_pixels(cameras, windows, grid), nan=OUTSIDE)
    return pixels.reshape(-1, *window_hw, 2)


@jax.jit(static_argnames="window_hw")
def place_windows(
    cameras: Cameras,
    centres: Float[Array, "view 2"],
    heights: Float[Array, " view"],
    window_hw: tuple[int, int],
) -> tuple[Cameras, Float[Array, "view height width 2"]]:
    """The cameras that face the boxes, and the pixels that they sample."""
    windows = face_boxes(cameras, centres, heights, window_hw)
    return windows, source_pixels(cameras, windows, window_hw)


def sample(image: Image, pixels: Float[np.ndarray, "height width 2"], spacing: float) -> Image:
    """The image at `pixels`, black outside. It is averaged down to their `spacing` first."""
    if (shrink := min(round(spacing), *image.shape[:2])) > 1:
        height, width = (side // shrink for side in image.shape[:2])
        whole_cells = image[: height * shrink, : width * shrink]
        image = np.asarray(cv2.resize(whole_cells, (width, height), interpolation=cv2.INTER_AREA))
        pixels = (pixels + 0.5) / shrink - 0.5
    x, y = np.ascontiguousarray(np.moveaxis(pixels, -1, 0), np.float32)
    return np.asarray(cv2.remap(image, x, y, cv2.INTER_LINEAR), np.uint8)
