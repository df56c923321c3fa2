"""OpenSim's marker file."""

import math
from pathlib import Path

import numpy as np
from jaxtyping import Float

from lof_jax.body.anatomy import get_skeleton
from lof_jax.errors import InputError
from lof_jax.geometry.axes import y_up_rotation
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike, atomic_write, read_text
from lof_jax.io.keypoints.detections import MOST_JOINTS
from lof_jax.io.motion.annotated import AnnotatedMotion
from lof_jax.io.motion.markers import distinct, opensim_names, skeleton_of_markers
from lof_jax.io.sequences import MOST_FRAMES
from lof_jax.io.units import METRES_PER_UNIT, as_unit
from lof_jax.take import FrameNumbers, Motion

# An hour of 60 markers at 100 Hz, written with six decimals, is 650 MB.
_LARGEST_BYTES = 2**30
# Past this, a step in the frame numbers is believed only if the times make it too.
_LONGEST_SKIP = 100_000
_HEADER_LINES = 5
# Metres: a little more than six decimals lose.
_ROUNDING = 2e-6


def write_trc(
    path: PathLike,
    motion: Motion,
    up: Float[np.ndarray, "3"],
    *,
    frame_numbers: FrameNumbers | None = None,
) -> None:
    """Writes OpenSim's marker file, in metres with +Y up. A gap is NaN.

    COCO's 17 joints gain a Neck midway between the shoulders, which Pose2Sim's models ask for.

    Args:
        path: The `.trc` file.
        motion: In metres.
        up: The (3,) direction that points up in the motion's world.
        frame_numbers: (frame,) numbers from 0, if some frames are skipped. Those get no row.
    """
    path, frames, rate = Path(path), motion.num_frames, f"{motion.fps:.10g}"
    markers, positions = opensim_names(motion.joint_names), motion.positions @ y_up_rotation(up).T
    if (neck := _neck_of_coco(markers, positions)) is not None:
        markers, positions = [*markers, "Neck"], np.concatenate([positions, neck], axis=1)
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
    numbers = range(frames) if frame_numbers is None else frame_numbers.tolist()
    with atomic_write(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines("\t".join(map(str, row)) + "\n" for row in rows)
        for frame, row in zip(numbers, positions.reshape(frames, -1), strict=True):
            cells = "\t".join(f"{value:.6f}" for value in row.tolist()).replace("nan", "NaN")
            file.write(f"{frame + 1}\t{frame / motion.fps:.6f}\t{cells}\n")


def _neck_of_coco(
    markers: list[str], positions: Float[np.ndarray, "frame marker 3"]
) -> Float[np.ndarray, "frame 1 3"] | None:
    if markers != opensim_names(get_skeleton("coco17").joint_names):
        return None
    shoulders = [markers.index("LShoulder"), markers.index("RShoulder")]
    return positions[:, shoulders].mean(axis=1, keepdims=True, dtype=float)


def read_trc(path: PathLike) -> AnnotatedMotion:
    """An empty cell, NaN, or a frame number that is passed over is a gap. Up is +Y."""
    text = read_text(path := Path(path), _LARGEST_BYTES)
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line.strip()]
    with blaming(path):
        header, markers = _read_header([line for _, line in lines[:_HEADER_LINES]])
        metres = METRES_PER_UNIT[as_unit(header.get("units"), "its header")]
        _require_room(len(lines) - _HEADER_LINES, len(markers))
        rows = np.array([_read_row(at, line, len(markers)) for at, line in lines[_HEADER_LINES:]])
        if not len(rows) or len(rows) < _number(header.get("numframes", "")):
            raise InputError(
                f"it has {len(rows)} frames, and its header says {header.get('numframes')}. "
                "If it is cut short, copy it again; if not, correct NumFrames."
            )
        steps = np.diff(rows[:, 0])
        stated, seconds = _number(header.get("datarate", "")), rows[-1, 1] - rows[0, 1]
        is_on_time = math.isclose(steps.sum(), stated * seconds, rel_tol=0.01)
        wrong = (steps < 1) | (steps % 1 != 0)
        if wrong.any() or ((steps - 1).sum() > _LONGEST_SKIP and not is_on_time):
            at = lines[_HEADER_LINES + 1 + (wrong if wrong.any() else steps).argmax()][0]
            raise InputError(f"line {at}: the frame number is out of order. Number the rows anew.")
        _require_room(steps.sum() + 1, len(markers))
        frames = np.rint(rows[:, 0] - rows[0, 0]).astype(int)
        fps = _rate(stated, frames[-1], seconds)
    listed = rows[:, 2:].reshape(len(rows), -1, 3) * metres
    listed[~np.isfinite(listed).all(axis=-1)] = np.nan
    neck = _neck_of_coco(markers[:-1], listed) if markers[-1] == "Neck" else None
    # The one that `write_trc` adds is no joint, and says nothing that the shoulders do not.
    if neck is not None and np.allclose(neck, listed[:, -1:], 0, _ROUNDING, equal_nan=True):
        markers, listed = markers[:-1], listed[:, :-1]
    positions = np.full((frames[-1] + 1, len(markers), 3), np.nan)
    positions[frames] = listed
    return AnnotatedMotion(
        Motion(positions, skeleton_of_markers(markers), fps),
        up=np.array([0.0, 1.0, 0.0]),
        labels=tuple(distinct(markers)),
        first_frame=int(rows[0, 0]),
        start_seconds=float(rows[0, 1]),
    )


def _require_room(frames: float, markers: int) -> None:
    """Gaps take no room in the file, and in memory as much as positions do."""
    if frames > MOST_FRAMES or markers > MOST_JOINTS or frames * markers * 3 * 8 > _LARGEST_BYTES:
        raise InputError(
            f"it spans {frames:,.0f} frames of {markers:,} markers, and the limits are "
            f"{MOST_FRAMES:,} frames, {MOST_JOINTS:,} markers and {_LARGEST_BYTES >> 30} GB of "
            "positions. Split the take."
        )


def _read_header(lines: list[str]) -> tuple[dict[str, str], list[str]]:
    """The header's values by lower-case key, and the markers' names."""
    starts = ["\t".join(map(str.strip, line.split("\t"))).strip().casefold() for line in lines]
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
