"""Tells the camera's part of a name such as `walk_2_cam1` from the take's."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from lof_jax.io.names import camera_words

UNLIKELY, USUAL, PLAIN, KNOWN = range(4)
"""How sure it is that some words name a camera."""

_PART = re.compile(r"[^\W_](?:(?!(?<=\d)cam)[^\W_])*", re.IGNORECASE)
_PLACES = {"left", "right", "front", "frontal", "side", "sagittal", "back", "rear", "top"}
_DEVICES = {"view", "gopro", "iphone", "ipad", "phone", "webcam"}


class SplitName(NamedTuple):
    take: str
    camera: str | None = None
    sureness: int = UNLIKELY


def as_camera(text: str, known: Sequence[str]) -> SplitName:
    """The whole of `text` as a camera. One of `known` is spelt as it is there."""
    spelt = camera_words(text)
    if not spelt:
        return SplitName(text)
    # Anipose's camera A is in the file `camA`.
    for form in (spelt, spelt[1:]) if spelt[0] == "cam" else (spelt,):
        for name in known:
            if form and camera_words(name) == form:
                return SplitName("", name, KNOWN)
    is_counted = len(spelt) == 2 and (isinstance(spelt[1], int) or len(spelt[1]) == 1)
    if spelt[0] == "cam" and (is_counted or (len(spelt) == 2 and spelt[1] in _PLACES)):
        return SplitName("", text, PLAIN)
    is_one_part = _PART.fullmatch(text) is not None
    if (is_one_part and spelt[0] in _PLACES | _DEVICES) or (is_counted and spelt[0] == "view"):
        return SplitName("", text, USUAL)
    return SplitName(text)


def split_names(names: Sequence[str], known: Sequence[str]) -> list[SplitName]:
    """Of the recordings in one folder, which all have the camera's name at the same end."""
    options = [_splits(name, known) for name in names]
    sureness = max((split.sureness for each in options for split, _, _ in each), default=UNLIKELY)
    # Beside `walk_cam1`, the `left` of `turn_left` is no camera.
    options = [[o for o in each if o[0].sureness >= min(sureness, PLAIN)] for each in options]
    first = sum(any(before == 0 for _, before, _ in each) for each in options)
    last = sum(any(after == 0 for _, _, after in each) for each in options)

    def rank(option: tuple[SplitName, int, int]) -> tuple[int, ...]:
        split, before, after = option
        # The 2 of `cam1_take_2` may be a known camera's name too, but `cam1` leaves no doubt.
        leaves_cam = "cam" in camera_words(split.take)
        return not leaves_cam, split.sureness, -(before if first > last else after), -before - after

    return [
        max(each, key=rank)[0] if each else SplitName(name)
        for name, each in zip(names, options, strict=True)
    ]


def split_at_last_part(names: Sequence[str]) -> list[SplitName]:
    """For cameras of any name. A last part is one if it ends the names of two takes or more."""
    found = [re.fullmatch(r"(.*[^\W_])[\W_]+([^\W_]+)", name) for name in names]
    ends = Counter(match[2] for match in found if match)
    return [
        SplitName(match[1], match[2]) if match and ends[match[2]] > 1 else SplitName(name)
        for name, match in zip(names, found, strict=True)
    ]


def _splits(name: str, known: Sequence[str]) -> list[tuple[SplitName, int, int]]:
    """Each run of parts that may be a camera, with the number of parts before and after it."""
    parts, found = list(_PART.finditer(name)), []
    for start, first in enumerate(parts):
        for end, last in enumerate(parts[start:], start + 1):
            if (whole := as_camera(name[first.start() : last.end()], known)).camera:
                rest = name[: first.start()].rstrip(" _-."), name[last.end() :].lstrip(" _-.")
                found.append(
                    (whole._replace(take="_".join(filter(None, rest))), start, len(parts) - end)
                )
    return found
