"""Draws shaded capsules, clutter and occluders, quickly enough to feed training on a CPU."""

from collections.abc import Iterator

import cv2
import numpy as np
from jaxtyping import Float

from lof_jax.datasets.synthetic.body import Capsules, Look, dress, random_colour
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Image

_NEAREST = 0.2
_STRIPES_PER_METRE = 9


def random_light(random: np.random.Generator) -> Float[np.ndarray, "3"]:
    """Towards the light, in the world. Its length is the share of light that is not ambient."""
    direction = np.append(random.normal(size=2), random.uniform(0.3, 1.5))
    return direction / np.linalg.norm(direction) * random.uniform(0.3, 0.6)


def draw_background(random: np.random.Generator, width: int, height: int) -> Image:
    """Soft patches under boxes, discs and bars, some as thick as limbs."""
    patches = random.integers(0, 120, (4, 4, 3)) + 135 * random_colour(random)
    image = np.asarray(cv2.resize(patches.astype(np.uint8), (width, height)), np.uint8)
    draw_clutter(random, image, int(random.integers(4, 16)), 0.5)
    return image


def draw_clutter(random: np.random.Generator, image: Image, count: int, size: float) -> None:
    """`size` is the largest shape's, as a share of the image's shorter side."""
    side = min(image.shape[:2])
    starts = random.uniform(0, 1, (count, 2)) * image.shape[1::-1]
    ends = starts + random.uniform(-size, size, (count, 2)) * side
    for start, end in zip(starts.astype(int).tolist(), ends.astype(int).tolist(), strict=True):
        colour, (kind, thickness) = (255 * random_colour(random)).tolist(), random.uniform(size=2)
        if kind < 0.4:
            cv2.rectangle(image, start, end, colour, cv2.FILLED)
        elif kind < 0.55:
            cv2.circle(image, start, int(thickness * size * side / 2), colour, cv2.FILLED)
        else:
            cv2.line(image, start, end, colour, 1 + int(thickness * side / 14))


def draw_capsules(
    image: Image,
    capsules: Capsules,
    K: Float[np.ndarray, "3 3"],
    R: Float[np.ndarray, "3 3"],
    t: Float[np.ndarray, "3"],
    light: Float[np.ndarray, "3"],
) -> Float[np.ndarray, "height width"]:
    """Each pixel takes the nearest sphere along the capsules' axes. It returns their depths."""
    local = (capsules.ends @ R.T + t).astype(np.float32)
    depths = local[..., 2].clip(_NEAREST)
    pixels = (local @ K.T.astype(np.float32))[..., :2] / depths[..., None]
    per_metre = np.float32(K[0, 0]) / depths
    radii, size = capsules.radii * per_metre, np.array(image.shape[1::-1])
    lows = np.ceil((pixels - radii[..., None]).min(axis=1)).clip(0, size).astype(int)
    highs = np.ceil((pixels + radii[..., None]).max(axis=1)).clip(0, size).astype(int)
    columns, rows = (np.arange(n, dtype=np.float32) for n in size)
    nearest, owner = np.full(image.shape[:2], np.inf, np.float32), np.full(image.shape[:2], -1)
    places = np.zeros_like(nearest)

    for index in np.flatnonzero((highs > lows).all(axis=-1) & (depths > _NEAREST).all(axis=-1)):
        (x0, y0), (x1, y1), (near, far) = *pixels[index].tolist(), depths[index].tolist()
        (r0, r1), scale = radii[index].tolist(), 1 / float(per_metre[index, 0])
        box = np.s_[lows[index, 1] : highs[index, 1], lows[index, 0] : highs[index, 0]]
        x, y, dx, dy = columns[box[1]] - x0, rows[box[0], None] - y0, x1 - x0, y1 - y0
        # A capsule seen end-on shows its nearer end, hence the push along it.
        push = min(max(near - far, -r0 * scale), r0 * scale) / scale * 0.3 * r0
        along = ((x * dx + push + y * dy) / (dx * dx + dy * dy + 1e-3)).clip(0, 1)
        bulge = (r0 + along * (r1 - r0)) ** 2 - (x - along * dx) ** 2 - (y - along * dy) ** 2
        depth = near + along * (far - near) - scale * np.sqrt(np.abs(bulge))
        wins = (bulge > 0) & (depth < nearest[box])
        nearest[box][wins], owner[box][wins], places[box][wins] = depth[wins], index, along[wins]

    y, x = np.nonzero(owner >= 0)
    part, along = owner[y, x], places[y, x][:, None]
    centres = pixels[part, 0] + along * (pixels[:, 1] - pixels[:, 0])[part]
    radius = radii[part, :1] + along * (radii[:, 1:] - radii[:, :1])[part]
    sideways = (np.column_stack([x, y]) - centres) / radius
    facing = np.sqrt((1 - (sideways**2).sum(axis=-1)).clip(0))
    normals = np.column_stack([sideways, -facing])
    axes = local[:, 1] - local[:, 0]
    lengths = np.linalg.norm(axes, axis=-1)[part] + 1e-6
    # Hems and stripes ring the limb in 3D, so their curves show which way it leans.
    metres = (
        along[:, 0] * lengths + (normals * axes[part]).sum(-1) / lengths * capsules.radii[part, 0]
    )
    past_hem = metres > capsules.hems[part] * (lengths + 0.01)
    stripes = 1 + capsules.stripes[part] * ~past_hem * np.sin(
        2 * np.pi * _STRIPES_PER_METRE * metres
    )
    shade = (1 - np.linalg.norm(light)) * (0.6 + 0.5 * facing) + (normals @ (R @ light)).clip(0)
    colours = capsules.colours[part, past_hem.astype(int)] * (255 * shade * stripes)[:, None]
    image[y, x] = colours.clip(0, 255)
    return nearest


def render_video(
    cameras: Cameras, view: int, poses: Float[np.ndarray, "frame joint 3"], seed: int = 0
) -> Iterator[Image]:
    """`h36m17` poses in a Z-up world, through one pinhole camera. A seed is one person's look."""
    if cameras.image_size is None or cameras.distortion is not None:
        raise ValueError("Rendering needs cameras with an image size and no distortion.")
    random = np.random.default_rng(seed)
    look, light = Look.random(random), random_light(random)
    width, height = np.asarray(cameras.image_size[view], int).tolist()
    background = draw_background(np.random.default_rng([seed, view]), width, height)
    K, R, t = (np.asarray(array[view]) for array in (cameras.K, cameras.R, cameras.t))
    for pose in poses:
        image = background.copy()
        draw_capsules(image, dress(pose, look), K, R, t, light)
        yield image
