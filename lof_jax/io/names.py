"""Compares names as people mean them."""

import re
import unicodedata


def words(name: str) -> tuple[str | int, ...]:
    """Runs of letters and numbers, so that `Cam_01` and `cam1` are the same name."""
    runs = re.findall(r"\d{1,30}|[^\W\d_]+", unicodedata.normalize("NFKC", name).casefold())
    return tuple(int(run) if run.isdecimal() else run for run in runs)


def natural_order(name: str) -> list[tuple[bool, str | int]]:
    """A sort key that puts `cam2` before `cam10`."""
    return [(isinstance(word, str), word) for word in words(name)]
