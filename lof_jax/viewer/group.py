"""Several motion files as the people of one take."""

import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.motion.annotated import AnnotatedMotion
from lof_jax.io.motion_files import read_motion_file

# A rate that a file stores as text or in single precision differs by less.
_SAME_RATE = 1e-5
# For metres and for the entries of rotations and directions: far under what the eye can see.
_SAME_WORLD = 1e-3


def read_group(paths: Sequence[Path]) -> dict[int, AnnotatedMotion]:
    """In the order given, by the numbers in their names if each has its own, or else from 0."""
    people = list(map(read_motion_file, paths))
    for (a, one), (b, other) in itertools.combinations(zip(paths, people, strict=True), 2):
        if a.samefile(b):
            raise InputError(f"{b} is given twice. Give each person's file once.")
        if a.suffix.lower() != b.suffix.lower():
            raise InputError(
                f"{a} and {b} differ in format, and each format has its own axes. "
                "Give everyone's file in one format."
            )
        if difference := _difference(one, other):
            raise InputError(
                f"{a} and {b} differ in {difference}, so they cannot be shown together. "
                "Give the files of one take, or view each alone."
            )
    named = [re.search(r"_person([0-9]+)$", path.stem) for path in paths]
    numbers = [int(match[1]) for match in named if match]
    if len(set(numbers)) < len(paths):
        numbers = range(len(paths))
    return dict(zip(numbers, people, strict=True))


def _difference(one: AnnotatedMotion, other: AnnotatedMotion) -> str | None:
    a, b = one.motion, other.motion
    if not math.isclose(a.fps, b.fps, rel_tol=_SAME_RATE):
        return f"frame rate ({a.fps:.6g} and {b.fps:.6g} Hz)"
    if a.num_frames != b.num_frames:
        return f"length ({a.num_frames} and {b.num_frames} frames)"
    if one.first_frame != other.first_frame:
        return f"their first frame ({one.first_frame} and {other.first_frame})"
    if abs(one.start_seconds - other.start_seconds) > 0.5 / a.fps:
        return f"their start ({one.start_seconds:g} and {other.start_seconds:g} s)"
    # The same cameras mean the same world, even where two runs estimated up a little differently.
    if one.cameras is not None and other.cameras is not None:
        return None if _stand_alike(one.cameras, other.cameras) else "their cameras"
    if one.up is not None and other.up is not None:
        return None if np.allclose(one.up, other.up, atol=_SAME_WORLD) else "which way is up"
    return None


def _stand_alike(one: Cameras, other: Cameras) -> bool:
    return (
        one.labels == other.labels
        and np.allclose(one.R, other.R, atol=_SAME_WORLD)
        and np.allclose(one.t, other.t, atol=_SAME_WORLD)
    )
