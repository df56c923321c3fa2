"""Draws skeletons and labels on images."""

import functools
from collections.abc import Mapping

import cv2
import numpy as np
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.io.media.video import Image

Colour = tuple[int, int, int]

# Orange and blue, which people with red-green colour blindness also tell apart.
LEFT, RIGHT, MIDDLE = (255, 150, 30), (60, 170, 255), (235, 235, 235)
BACKGROUND, FAINT = (24, 27, 33), (70, 76, 88)
# None is the orange or the blue of a side, and those of the lowest numbers differ most.
_PEOPLE = (
    (255, 235, 70),
    (255, 90, 210),
    (50, 235, 205),
    (245, 245, 245),
    (255, 70, 70),
    (160, 125, 255),
    (120, 200, 50),
    (225, 175, 150),
)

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


def person_colour(number: int) -> Colour:
    return _PEOPLE[number % len(_PEOPLE)]


def draw_people(
    image: Image, people: Mapping[int, tuple[Skeleton, Float[np.ndarray, "joint 2"]]]
) -> None:
    """Each over those before. Among several, the bones tell the person and the joints the side."""
    if len(people) == 1:
        draw_skeleton(image, *next(iter(people.values())))
        return
    for number, (skeleton, pixels) in people.items():
        own, colours = person_colour(number), joint_colours(skeleton)
        bones = pixels[np.array(drawn_limbs(skeleton), int).reshape(-1, 2)]
        draw_lines(image, bones, BACKGROUND, 4)
        draw_lines(image, bones, own, 2)
        for side, colour in ((MIDDLE, own), (LEFT, LEFT), (RIGHT, RIGHT)):
            draw_dots(image, pixels[[each == side for each in colours]], colour, 6)
    _draw_numbers(image, {number: pixels for number, (_, pixels) in people.items()})


def _draw_numbers(image: Image, people: Mapping[int, Float[np.ndarray, "joint 2"]]) -> None:
    """Each above as much of the person as is in the picture, and aside from the others."""
    font, places = cv2.FONT_HERSHEY_SIMPLEX, []
    (width, height), _ = cv2.getTextSize(str(max(people)), font, 0.55, 2)
    for number, pixels in sorted(people.items()):
        seen = pixels[((pixels >= 0) & (pixels < image.shape[1::-1])).all(axis=-1)]
        if not len(seen):
            continue
        x, y = seen[seen[:, 1].argmin()].astype(int).tolist()
        x, y = max(min(x - width // 2, image.shape[1] - width - 4), 4), max(y - 16, height + 4)
        step = -2 if y > 4 * height else 2
        while any(abs(x - u) < width + 8 and abs(y - v) < height + 9 for u, v in places):
            y += step
        places.append((x, y))
        corners = (x - 4, y - height - 4), (x + width + 3, y + 4)
        cv2.rectangle(image, *corners, person_colour(number), cv2.FILLED)
        cv2.putText(image, str(number), (x, y), font, 0.55, BACKGROUND, 2, cv2.LINE_AA)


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
