"""Compares names as people mean them."""

import re
import unicodedata
from collections.abc import Sequence

_WORD = re.compile(r"\d{1,30}|[^\W\d_]+")


def words(name: str) -> tuple[str | int, ...]:
    """Runs of letters and numbers, so that `Cam_01` and `cam1` are the same name."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return tuple([int(run) if run.isdecimal() else run for run in _WORD.findall(name)])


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


def distinct_names(names: Sequence[str]) -> tuple[str, ...]:
    """Cameras' names for inputs: theirs, less the words that all of them start and end with.

    `board_left` and `board_right` give `left` and `right`, which other takes' inputs meet too.
    Names stay whole where shorter ones would not find these inputs again.
    """
    texts = [unicodedata.normalize("NFKC", name) for name in names]
    runs = [list(_WORD.finditer(text)) for text in texts]
    spelt = [[camera_words(run[0]) for run in name] for name in runs]
    start, end = shared_length(spelt), shared_length([name[::-1] for name in spelt])
    if any(start + end >= len(name) for name in runs):
        return tuple(names)
    # A bare number or letter could be a take's, so `cam` stays in front of it.
    bare = all(name[start][0].isdecimal() or len(name[start][0]) == 1 for name in runs)
    if start and bare and spelt[0][start - 1] == ("cam",):
        start -= 1
    short = [
        text[name[start].start() : name[-1 - end].end()]
        for text, name in zip(texts, runs, strict=True)
    ]
    return tuple(names if _are_confusable(short, names) else short)


def shared_length(names: Sequence[Sequence[object]]) -> int:
    """How many words all the names start with."""
    differs = [len(set(column)) > 1 for column in zip(*names, strict=False)]
    return [*differs, True].index(True)


def _are_confusable(short: Sequence[str], names: Sequence[str]) -> bool:
    """Whether a name holds another's short one, of as many words as its own or more."""
    parts = [camera_words(name) for name in short]
    return len(set(parts)) < len(parts) or any(
        other != own and len(other) >= max(len(own), 2) and name[s : s + len(other)] == other
        for own, name in zip(parts, map(camera_words, names), strict=True)
        for other in parts
        for s in range(len(name))
    )
