"""What every calibration format is read into, before its unit is settled."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.documents import numbers
from lof_jax.io.units import METRES_PER_UNIT, Unit

LENSES_ONLY = (
    "it holds the lenses only, and not where the cameras stand. Give it as --intrinsics, with "
    "--height or --baseline."
)


@dataclasses.dataclass(frozen=True)
class CameraEntry:
    name: str
    K: Float[np.ndarray, "3 3"]
    R: Float[np.ndarray, "3 3"]
    t: Float[np.ndarray, "3"]
    distortion: Float[np.ndarray, " term"]
    size: Float[np.ndarray, "2"] | None = None
    fisheye: bool = False
    quarter_turns: int = 0
    """Clockwise turns that make the picture upright. The rest describes the unturned picture."""


@dataclasses.dataclass(frozen=True)
class Rig:
    """A calibration file's cameras, in the file's own unit."""

    entries: Sequence[CameraEntry]
    units: Unit | None = None
    """The unit that the file or its format states."""
    customary_units: Unit | None = None
    """The unit that the format usually has, for when nothing better tells."""
    left_out: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The cameras that the file names and does not calibrate, each with the reason."""

    def cameras(self, units: Unit) -> Cameras:
        """The cameras in metres, taking the file to be in `units`."""
        entries = self.entries
        if not entries:
            raise InputError("it holds no camera. Give the file that the calibration wrote.")
        terms = max(len(entry.distortion) for entry in entries)
        distortion = np.stack(
            [np.pad(entry.distortion, (0, terms - len(entry.distortion))) for entry in entries]
        )
        fisheye = [entry.fisheye for entry in entries]
        sizes = [entry.size for entry in entries]
        return Cameras.from_arrays(
            np.stack([entry.K for entry in entries]),
            np.stack([entry.R for entry in entries]),
            np.stack([entry.t for entry in entries]) * METRES_PER_UNIT[units],
            distortion if distortion.any() else None,
            fisheye=fisheye if any(fisheye) else None,
            image_size=None if any(size is None for size in sizes) else np.array(sizes),
            names=[entry.name for entry in entries],
        )


def rotation_matrix(value: object, name: str) -> Float[np.ndarray, "3 3"]:
    """From a Rodrigues vector or a matrix."""
    rotation = numbers(value, name, 3, 9)
    return (
        rotation.reshape(3, 3) if rotation.size == 9 else Rotation.from_rotvec(rotation).as_matrix()
    )
