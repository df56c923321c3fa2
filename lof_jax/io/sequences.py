"""Numbered frames, and folders that hold one file for each."""

import dataclasses
import functools
import logging
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.names import words

logger = logging.getLogger(__name__)

MOST_FRAMES = 2_000_000
"""Nine hours at 60 Hz."""

_NUMBERED = re.compile(r"(.*?)(\d+)(\D*)", re.DOTALL)


@dataclasses.dataclass(frozen=True, eq=False)
class FileSequence:
    """One camera's files, by frame number, in order."""

    path: Path
    """The folder; or, if it holds several cameras, the start that this one's files share."""
    files: Mapping[int, Path]


def last_number(file_name: str) -> int | None:
    """The frame number in a name such as `take1/cam01_0012.jp2`."""
    stem = re.sub(r"\.[^\W\d]\w*$", "", re.split(r"[/\\]", file_name[-255:].strip())[-1])
    numbered = _NUMBERED.fullmatch(stem)
    return int(numbered[2]) if numbered else None


def find_sequences(folder: Path, files: Sequence[Path]) -> list[FileSequence]:
    """The runs of files that differ only in their last number. Much shorter runs are strays."""
    runs: dict[tuple, list[tuple[int, Path]]] = defaultdict(list)
    starts, spelt = {}, functools.cache(words)
    for file in files:
        if numbered := _NUMBERED.fullmatch(file.stem):
            start, number, end = numbered.groups()
            runs[key := (spelt(start), spelt(end))].append((int(number), file))
            starts[key] = start.strip(" _-.")
    longest = max(map(len, runs.values()), default=0)
    # A copy such as "0012 - Copy.json" has the start of its original, and another end.
    kept = {key[0]: key for key in sorted(runs, key=lambda k: (len(runs[k]), -len(k[1])))}
    keys = [key for key in runs if 2 * len(runs[key]) > longest and kept[key[0]] == key]
    sequences = []
    for key in keys:
        by_number: dict[int, Path] = {}
        for number, file in sorted(runs[key]):
            if by_number.setdefault(number, file) != file:
                raise InputError(
                    f"{by_number[number]} and {file.name} are both frame {number}. Remove one."
                )
        sequences.append(FileSequence(folder / starts[key] if keys[1:] else folder, by_number))
    return sequences


def require_frame_numbers(numbers: Sequence[int] | np.ndarray) -> range:
    """The range that they span."""
    if not len(numbers):
        raise InputError("it holds no frame. Export it again.")
    first, last = int(min(numbers)), int(max(numbers))
    if first < 0 or last - first >= MOST_FRAMES or last >= 2**62:
        raise InputError(
            f"its frames are numbered from {first} to {last}. Number them from 0 in steps of 1, "
            f"and split a take of more than {MOST_FRAMES:,} frames."
        )
    return range(first, last + 1)


def common_span(spans: Sequence[range], paths: Sequence[Path], one_rate: bool = True) -> range:
    """All cameras' frame numbers. At `one_rate`, equal numbers are the same instant."""
    listed = ", ".join(
        f"{path.name} has frames {span.start} to {span.stop - 1}"
        for span, path in zip(spans, paths, strict=True)
    )
    if max(span.start for span in spans) >= min(span.stop for span in spans):
        raise InputError(
            f"The cameras share no frame number: {listed}. Number each instant alike in all."
        )
    whole = range(min(span.start for span in spans), max(span.stop for span in spans))
    if len(set(spans)) > 1 and one_rate:
        logger.warning("The cameras differ in length: %s. Frames are paired by number.", listed)
    if whole.start:
        logger.info("Frame %d of the inputs is the result's first.", whole.start)
    return whole
