"""C3D, the marker file of gait laboratories."""

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.geometry.axes import z_up_rotation
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike, atomic_write, require_file
from lof_jax.io.motion.annotated import AnnotatedMotion
from lof_jax.io.motion.markers import distinct, skeleton_of_markers
from lof_jax.io.units import METRES_PER_UNIT, as_unit
from lof_jax.take import Motion

if TYPE_CHECKING:
    import c3d

# The format counts labels, and a residual's millimetres, in one byte.
_LARGEST_BYTE = 255
_LONGEST_LABEL_BYTES = 100
_MISSING, _MODELLED = -1, 0


def write_c3d(path: PathLike, motion: Motion, up: Float[np.ndarray, "3"]) -> None:
    """Writes millimetres, turned so that the world direction `up` becomes +Z.

    The residual is -1 in a gap, 0 for a joint that was filled in, and otherwise its sigma.
    """
    import c3d

    if motion.skeleton.num_joints > _LARGEST_BYTE:
        raise InputError(
            f"{path} can hold {_LARGEST_BYTE} joints, and there are {motion.skeleton.num_joints}. "
            "Choose some with --skeleton, or write .trc."
        )
    points = np.zeros((*motion.positions.shape[:2], 5), np.float32)
    points[..., :3] = 1000 * motion.positions @ z_up_rotation(up).T
    sigma = 0 if motion.sigma is None else np.nan_to_num(motion.sigma)
    points[..., 3] = np.clip(1000 * sigma, 1, _LARGEST_BYTE)
    if motion.views is not None:
        points[motion.views == 0, 3] = _MODELLED
    points[np.isnan(motion.positions).any(axis=-1), 3] = _MISSING

    writer = c3d.Writer(point_rate=motion.fps, point_units="mm")
    writer.set_screen_axis("+X", "+Z")
    # The library pads labels by characters, and the file counts bytes.
    labels = distinct(
        name.encode()[:_LONGEST_LABEL_BYTES].decode(errors="ignore") for name in motion.joint_names
    )
    width = max(len(label.encode()) for label in labels)
    padded = b"".join(label.encode().ljust(width) for label in labels).decode()
    writer.point_group.add_str("LABELS", "Point labels", padded, width, len(labels))
    frames = np.empty((motion.num_frames, 2), object)
    for frame, pose in zip(frames, points, strict=True):
        frame[0], frame[1] = pose, np.empty((0, 0))
    writer.add_frames(frames)
    with (
        atomic_write(Path(path)) as draft,
        draft.open("wb") as file,
        warnings.catch_warnings(action="ignore"),  # That there is no analog data.
    ):
        writer.write(file)


def read_c3d(path: PathLike) -> AnnotatedMotion:
    """The markers, without analog channels or a model's angles and forces. Up is +Z."""
    import c3d

    require_file(path := Path(path))
    with blaming(path):
        try:
            with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
                return _read(c3d.Reader(file))
        except InputError:
            raise
        except Exception as error:  # The library lets a damaged file raise whatever it will.
            raise InputError(
                f"this is not a C3D file, or it is damaged ({error!s:.100}). Export it again."
            ) from None


def _read(reader: "c3d.Reader") -> AnnotatedMotion:
    fps, first, used = float(reader.point_rate), int(reader.first_frame), int(reader.point_used)
    labels = [label for key in ("LABELS", "LABELS2", "LABELS3") for label in _texts(reader, key)]
    labels = (labels + [""] * used)[:used]
    kinds = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS")
    computed = {label for kind in kinds for label in _texts(reader, kind) if label}
    markers = [index for index, label in enumerate(labels) if label not in computed]
    if not markers or not 0 < fps < math.inf:
        raise InputError("it has no markers or no frame rate. Export it again with its points.")
    unit = as_unit("".join(_texts(reader, "UNITS")) or "mm", "POINT:UNITS")
    points = np.array([frame[1][markers] for frame in reader.read_frames(copy=False)])
    if len(points) < max(reader.frame_count, 1):
        raise InputError(
            f"it ends after {len(points)} of its {reader.frame_count} frames. Copy it again."
        )
    positions = points[..., :3].astype(np.float64) * METRES_PER_UNIT[unit]
    positions[points[..., 3] < 0] = np.nan
    names = distinct(labels[index] for index in markers)
    return AnnotatedMotion(
        Motion(positions, skeleton_of_markers(names), fps),
        up=np.array([0.0, 0.0, 1.0]),
        labels=tuple(names),
        first_frame=first,
        start_seconds=max(first - 1, 0) / fps,
    )


def _texts(reader: "c3d.Reader", key: str) -> list[str]:
    parameter = reader.get(f"POINT:{key}")
    if parameter is None or not parameter.bytes:
        return []
    return [str(text).strip("\0 ") for text in np.ravel(parameter.string_array)]
