"""CMU Panoptic's `calibration_<sequence>.json`."""

from typing import Any

from lof_jax.errors import InputError
from lof_jax.geometry.lens import TERM_COUNTS
from lof_jax.io.calibration.rig import CameraEntry, Rig, rotation_matrix
from lof_jax.io.documents import blaming, numbers


def parse_panoptic(cameras: list[Any]) -> Rig:
    return Rig([_parse_camera(camera) for camera in cameras], units="cm")


def _parse_camera(camera: Any) -> CameraEntry:
    if not isinstance(camera, dict) or not isinstance(name := camera.get("name"), str):
        raise InputError("an entry of `cameras` has no `name`. Download the calibration again.")
    with blaming(f"camera {name}"):
        return CameraEntry(
            name=name.strip(),
            K=numbers(camera.get("K"), "K", 9).reshape(3, 3),
            R=rotation_matrix(camera.get("R"), "R"),
            t=numbers(camera.get("t"), "t", 3),
            distortion=numbers(camera.get("distCoef"), "distCoef", *TERM_COUNTS),
            size=numbers(camera.get("resolution"), "resolution", 2),
        )
