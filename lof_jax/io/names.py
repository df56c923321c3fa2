"""Compares names as people mean them."""

import re
import unicodedata


def words(name: str) -> tuple[str | int, ...]:
    """Runs of letters and numbers, so that `Cam_01` and `cam1` are the same name."""
    name = unicodedata.normalize("NFKC", name).casefold()
    runs = re.findall(r"\d{1,30}|[^\W\d_]+", name)
    return tuple(int(run) if run.isdecimal() else run for run in runs)


def camera_words(name: str) -> tuple[str | int, ...]:
    """`words`, with one word for a camera: `camA` is `cam A`, and `port_1` is `cam1`."""
    spelt: list[str | int] = []
    for word in words(name):
        match = re.fullmatch(r"(?:camera|cam)([a-z]?)|port()", str(word))
        spelt += filter(None, ["cam", match[1]]) if match else [word]
    return tuple(spelt)


def natural_order(name: str) -> list[tuple[bool, str | int]]:
    """A sort key that puts `cam2` before `cam10`."""
    return [(isinstance(word, str), word) for word in words(name)]
