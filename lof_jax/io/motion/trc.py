"""OpenSim's marker file."""

import math
from pathlib import Path

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.geometry.axes import y_up_rotation
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike, atomic_write, read_text
from lof_jax.io.motion.annotated import AnnotatedMotion
from lof_jax.io.motion.markers import distinct, opensim_names, skeleton_of_markers
from lof_jax.io.units import METRES_PER_UNIT, as_unit
from lof_jax.take import Motion

# An hour of 60 markers at 100 Hz, written with six decimals, is 650 MB.
_LARGEST_BYTES = 2**30
_LONGEST_SKIP = 100_000
_HEADER_LINES = 5


def write_trc(path: PathLike, motion: Motion, up: Float[np.ndarray, "3"]) -> None:
    """Writes OpenSim's marker file, in metres with +Y up. A gap is NaN.

    Args:
        path: The `.trc` file.
        motion: In metres.
        up: The (3,) direction that points up in the motion's world.
    """
    path, frames, rate = Path(path), motion.num_frames, f"{motion.fps:.10g}"
    markers = opensim_names(motion.joint_names)
    header = {
        "DataRate": rate,
        "CameraRate": rate,
        "NumFrames": frames,
        "NumMarkers": len(markers),
        "Units": "m",
        "OrigDataRate": rate,
        "OrigDataStartFrame": 1,
        "OrigNumFrames": frames,
    }
    rows = [
        ["PathFileType", 4, "(X/Y/Z)", "_".join(path.name.split())],
        header.keys(),
        header.values(),
        ["Frame#", "Time", *(f"{marker}\t\t" for marker in markers)],
        ["", "", *(f"{axis}{index + 1}" for index in range(len(markers)) for axis in "XYZ")],
        [],
    ]
    positions = (motion.positions @ y_up_rotation(up).T).reshape(frames, -1)
    with atomic_write(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines("\t".join(map(str, row)) + "\n" for row in rows)
        for frame, row in enumerate(positions):
            cells = "\t".join(f"{value:.6f}" for value in row.tolist()).replace("nan", "NaN")
            file.write(f"{frame + 1}\t{frame / motion.fps:.6f}\t{cells}\n")


def read_trc(path: PathLike) -> AnnotatedMotion:
    """An empty cell, NaN, or a frame number that is passed over is a gap. Up is +Y."""
    text = read_text(path := Path(path), _LARGEST_BYTES)
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line.strip()]
    with blaming(path):
        header, markers = _read_header([line for _, line in lines[:_HEADER_LINES]])
        metres = METRES_PER_UNIT[as_unit(header.get("units"), "its header")]
        rows = np.array([_read_row(at, line, len(markers)) for at, line in lines[_HEADER_LINES:]])
        if not len(rows) or len(rows) < _number(header.get("numframes", "")):
            raise InputError(
                f"it has {len(rows)} frames, and its header says {header.get('numframes')}. "
                "If it is cut short, copy it again; if not, correct NumFrames."
            )
        steps = np.diff(rows[:, 0])
        if (wrong := (steps < 1) | (steps % 1 != 0)).any() or (steps - 1).sum() > _LONGEST_SKIP:
            at = lines[_HEADER_LINES + 1 + (wrong if wrong.any() else steps).argmax()][0]
            raise InputError(f"line {at}: the frame number is out of order. Number the rows anew.")
        frames = np.rint(rows[:, 0] - rows[0, 0]).astype(int)
        positions = np.full((frames[-1] + 1, len(markers), 3), np.nan)
        positions[frames] = rows[:, 2:].reshape(len(rows), -1, 3) * metres
        positions[~np.isfinite(positions).all(axis=-1)] = np.nan
        fps = _rate(_number(header.get("datarate", "")), frames[-1], rows[-1, 1] - rows[0, 1])
    return AnnotatedMotion(
        Motion(positions, skeleton_of_markers(markers), fps),
        up=np.array([0.0, 1.0, 0.0]),
        labels=tuple(distinct(markers)),
        first_frame=int(rows[0, 0]),
        start_seconds=float(rows[0, 1]),
    )


def _read_header(lines: list[str]) -> tuple[dict[str, str], list[str]]:
    """The header's values by lower-case key, and the markers' names."""
    starts = [line.strip().casefold() for line in lines]
    if len(lines) < _HEADER_LINES or not all(
        starts[line].startswith(word) for line, word in ((0, "path"), (3, "frame#\t"), (4, "x"))
    ):
        raise InputError(
            "this is not a TRC file, whose first line starts with PathFileType, fourth with "
            "Frame# and fifth with X1, with tabs between cells. Export it again."
        )
    header = dict(zip(starts[1].split(), lines[2].split(), strict=False))
    markers = [cell.strip() for cell in lines[3].strip().split("\t")[2:] if cell.strip()]
    if not markers or len(markers) != _number(header.get("nummarkers", "")):
        raise InputError(
            f"it names {len(markers)} markers, and NumMarkers is {header.get('nummarkers')}. "
            "Correct the header, or export it again."
        )
    return header, markers


def _read_row(at: int, line: str, markers: int) -> Float[np.ndarray, " cell"]:
    """Editors trim the tabs of markers that are missing at the end of a row."""
    cells = line.rstrip().replace(",", ".").split("\t")
    row = np.full(2 + 3 * markers, np.nan)
    if len(cells) > len(row) or len(cells) % 3 != 2:
        raise InputError(
            f"line {at} has {len(cells)} cells, and {markers} markers need {len(row)}, with one "
            "tab between each two. Correct the line, or export the file again."
        )
    try:
        row[: len(cells)] = [float(cell.strip() or "nan") for cell in cells]
    except ValueError as error:
        raise InputError(f"line {at}: {error!s:.80}. Write a number, NaN or nothing.") from None
    if not np.isfinite(row[:2]).all():
        raise InputError(f"line {at} lacks its frame number or its time. Export the file again.")
    return row


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _rate(stated: float, frames: int, seconds: float) -> float:
    """The times decide where the stated rate is visibly rounded, as Pose2Sim's can be."""
    if 0 < stated < math.inf and (not seconds > 0 or abs(stated * seconds - frames) < 0.25):
        return stated
    if not (frames and 1e-6 < seconds < math.inf):
        raise InputError("neither DataRate nor the times give a frame rate. Correct DataRate.")
    return float(frames / seconds)
