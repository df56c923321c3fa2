"""Draws skeletons and labels on images."""

import functools

import cv2
import numpy as np
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.io.media.video import Image

Colour = tuple[int, int, int]

# Orange and blue, which people with red-green colour blindness also tell apart.
LEFT, RIGHT, MIDDLE = (255, 150, 30), (60, 170, 255), (235, 235, 235)
BACKGROUND, FAINT = (24, 27, 33), (70, 76, 88)

_FRACTION_BITS = 4
_FARTHEST_PIXEL = 1e5
_ON_BOTH_SIDES = (("left_shoulder", "right_shoulder"), ("left_hip", "right_hip"))
_SOLES = [
    (f"{side}_heel", f"{side}_{toe}")
    for side in ("left", "right")
    for toe in ("big_toe", "foot_tip")
]


@functools.lru_cache(maxsize=8)
def drawn_limbs(skeleton: Skeleton) -> list[tuple[int, int]]:
    """The limbs, made symmetric: a tree reaches the head from one shoulder only."""
    names, mirror = skeleton.joint_names, skeleton.mirror
    limbs = {frozenset(limb) for limb in skeleton.limbs.tolist()}
    limbs |= {frozenset(mirror[list(limb)].tolist()) for limb in limbs}
    for left, right in _ON_BOTH_SIDES:
        if {left, right} <= set(names):
            ends = names.index(left), names.index(right)
            if skeleton.parents[ends[0]] != skeleton.parents[ends[1]]:
                limbs.add(frozenset(ends))
    for ends in _SOLES:
        if set(ends) <= set(names):
            limbs.add(frozenset(map(names.index, ends)))
    return sorted((min(limb), max(limb)) for limb in limbs)


def joint_colours(skeleton: Skeleton) -> list[Colour]:
    colours = [MIDDLE] * skeleton.num_joints
    for left, right in skeleton.mirror_pairs:
        colours[left], colours[right] = LEFT, RIGHT
    return colours


def draw_skeleton(image: Image, skeleton: Skeleton, pixels: Float[np.ndarray, "joint 2"]) -> None:
    colours, limbs = joint_colours(skeleton), {MIDDLE: [], LEFT: [], RIGHT: []}
    for a, b in drawn_limbs(skeleton):
        sides = {colours[a], colours[b]} - {MIDDLE}
        limbs[sides.pop() if len(sides) == 1 else MIDDLE].append((a, b))
    for colour, ends in limbs.items():
        draw_lines(image, pixels[np.array(ends, int).reshape(-1, 2)], colour, 2)
        draw_dots(image, pixels[[own == colour for own in colours]], colour, 4)


def draw_dots(
    image: Image, pixels: Float[np.ndarray, "point 2"], colour: Colour, width: int
) -> None:
    draw_lines(image, np.stack([pixels, pixels], axis=1), colour, width)


def draw_lines(
    image: Image, ends: Float[np.ndarray, "line 2 2"], colour: Colour, width: int
) -> None:
    """Leaves out a line whose end is missing."""
    ends = ends[(np.abs(ends) < _FARTHEST_PIXEL).all(axis=(1, 2))]
    lines = list(np.round(ends * 2**_FRACTION_BITS).astype(np.int32))
    cv2.polylines(image, lines, False, colour, width, cv2.LINE_AA, _FRACTION_BITS)


def draw_label(image: Image, text: str, row: int = 0, colour: Colour = MIDDLE) -> None:
    (width, _), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.55, 1)
    image[26 * row : 26 * row + 26, : width + 16] = BACKGROUND
    cv2.putText(
        image, text, (8, 26 * row + 19), cv2.FONT_HERSHEY_SIMPLEX, 0.55, colour, 1, cv2.LINE_AA
    )
