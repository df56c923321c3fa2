"""OpenSim's marker file."""

from pathlib import Path

import numpy as np
from jaxtyping import Float

from lof_jax.geometry.axes import y_up_rotation
from lof_jax.io.files import PathLike, atomic_write
from lof_jax.take import Motion


def write_trc(path: PathLike, motion: Motion, up: Float[np.ndarray, "3"]) -> None:
    """Writes metres, turned so that the world direction `up` becomes +Y. A gap is NaN."""
    path, frames, rate = Path(path), motion.num_frames, f"{motion.fps:.10g}"
    markers = [marker_name(joint) for joint in motion.joint_names]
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
            cells = "\t".join(f"{value:.6f}" for value in row).replace("nan", "NaN")
            file.write(f"{frame + 1}\t{frame / motion.fps:.6f}\t{cells}\n")


def marker_name(joint: str) -> str:
    """The joint's name without white space, at which OpenSim would split it."""
    return "_".join(joint.split())
