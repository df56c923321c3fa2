"""OpenSim's motion file."""

import logging
import math
from pathlib import Path

import numpy as np
from jaxtyping import Bool

from lof_jax.body.rajagopal import COORDINATE_NAMES
from lof_jax.errors import InputError
from lof_jax.geometry.nanmath import interpolated, runs_of
from lof_jax.io.files import PathLike, atomic_write
from lof_jax.io.motion.coordinates import FILE_UNITS
from lof_jax.take import FrameNumbers, Kinematics

logger = logging.getLogger(__name__)

_NAMED_GAPS = 8


def write_mot(
    path: PathLike, kinematics: Kinematics, *, frame_numbers: FrameNumbers | None = None
) -> None:
    """Writes OpenSim's motion file: a row for each frame, in degrees and metres.

    OpenSim's `Storage` stops reading at a NaN, with no error. So a gap is interpolated, or at
    either end of the take held, and a warning names its frames.

    Args:
        path: The `.mot` file.
        kinematics: In radians and metres.
        frame_numbers: (frame,) numbers from 0, if some frames are skipped. Those get no row.
    """
    path, coordinates, fps = Path(path), np.asarray(kinematics.coordinates), kinematics.fps
    if coordinates.shape[1:] != (len(COORDINATE_NAMES),):
        raise InputError(
            f"The coordinates have shape {coordinates.shape}. "
            f"Give (frame, {len(COORDINATE_NAMES)})."
        )
    if not 0 < fps < math.inf:
        raise InputError(f"The frame rate is {fps}. Give a positive number of frames per second.")
    missing = np.isfinite(coordinates).sum(axis=1) < len(COORDINATE_NAMES)
    if missing.all():
        raise InputError(f"No frame has all its coordinates, so {path} would be empty. Give some.")
    numbers = np.arange(len(missing)) if frame_numbers is None else frame_numbers
    if missing.any():
        logger.warning(
            "%s cannot hold gaps, so these frames are filled in from their neighbours: %s.",
            *(path, _stretches(missing, numbers, fps)),
        )
    rows = np.column_stack([numbers / fps, interpolated(coordinates) * FILE_UNITS])
    header = [
        "Coordinates",
        "version=1",
        f"nRows={rows.shape[0]}",
        f"nColumns={rows.shape[1]}",
        "inDegrees=yes",
        "endheader",
        "\t".join(["time", *COORDINATE_NAMES]),
    ]
    # Six decimals, as in a TRC, unless two rows would then share a time, which OpenSim refuses.
    time = f"%.{max(6, math.ceil(math.log10(fps)) + 1)}f"
    with atomic_write(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in header)
        np.savetxt(file, rows, [time] + ["%.6f"] * len(COORDINATE_NAMES), "\t")


def _stretches(marked: Bool[np.ndarray, " frame"], numbers: FrameNumbers, fps: float) -> str:
    edges = numbers[np.asarray(runs_of(marked) - [0, 1], int)]
    named = [
        f"{first} ({first / fps:.2f} s)"
        if first == last
        else f"{first} to {last} ({first / fps:.2f} to {last / fps:.2f} s)"
        for first, last in edges[:_NAMED_GAPS]
    ]
    more = len(edges) - len(named)
    return ", ".join(named) + f", and {more} more, of {marked.sum()} frames in all" * bool(more)
