"""Motion as the CSV of Anipose's `pose-3d` folder."""

import csv
from pathlib import Path

import numpy as np
from jaxtyping import Float

from lof_jax.io.files import PathLike, atomic_write
from lof_jax.io.units import METRES_PER_UNIT, Unit
from lof_jax.take import FrameNumbers, Motion

_PER_JOINT = ("x", "y", "z", "error", "ncams", "score")
_NO_REALIGNMENT = {
    **{f"M_{row}{column}": int(row == column) for row in range(3) for column in range(3)},
    **{f"center_{axis}": 0 for axis in range(3)},
}


def write_anipose_csv(
    path: PathLike,
    motion: Motion,
    reprojection_errors: Float[np.ndarray, "frame view joint"],
    confidences: Float[np.ndarray, "frame view joint"],
    unit: Unit = "m",
    frame_numbers: FrameNumbers | None = None,
) -> None:
    """Writes the calibration's own axes, in `unit`. A missing value is an empty cell."""
    seen = np.isfinite(reprojection_errors)
    counts = seen.sum(axis=1)
    errors = np.where(seen, reprojection_errors, 0).sum(axis=1) / np.where(counts, counts, np.nan)
    scores = np.fmin.reduce(np.where(seen, confidences, np.nan), axis=1)
    views = counts if motion.views is None else motion.views
    views = np.where(np.isnan(motion.positions[..., 0]), np.nan, views)
    table = np.dstack([motion.positions / METRES_PER_UNIT[unit], errors, views, scores])
    columns = [f"{_as_text(joint)}_{kind}" for joint in motion.joint_names for kind in _PER_JOINT]
    frames = range(motion.num_frames) if frame_numbers is None else frame_numbers.tolist()
    with atomic_write(Path(path)) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*columns, *_NO_REALIGNMENT, "fnum"])
        for frame, row in zip(frames, table.reshape(motion.num_frames, -1), strict=True):
            cells = (f"{value:.7g}".replace("nan", "") for value in row.tolist())
            writer.writerow([*cells, *_NO_REALIGNMENT.values(), frame])


def _as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    name = " ".join(name.split())
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
