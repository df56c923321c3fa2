"""Qualisys `.qca.txt` calibration."""

from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.io.calibration.rig import CameraEntry, Rig
from lof_jax.io.documents import blaming, numbers
from lof_jax.io.names import natural_order

_SUBPIXELS = 64
_VIDEO_MODELS = ("video", "hybrid", "none")


def parse_qualisys(root: Element) -> Rig:
    """The active video cameras, by serial number. Infrared marker cameras are left out."""
    entries = []
    for camera in root.iterfind("cameras/camera"):
        films = any(kind in camera.get("model", "none").lower() for kind in _VIDEO_MODELS)
        if films and camera.get("active", "1").strip() != "0":
            name = camera.get("serial", "").strip()
            if not name:
                raise InputError("a camera has no `serial`. Export the calibration again.")
            with blaming(f"camera {name}"):
                entries.append(_parse_camera(camera, name))
    return Rig(sorted(entries, key=lambda entry: natural_order(entry.name)), units="mm")


def _parse_camera(camera: Element, name: str) -> CameraEntry:
    def attributes(tag: str, names: str) -> Float[np.ndarray, " attribute"]:
        element = camera.find(tag)
        values = {} if element is None else element.attrib
        return np.concatenate(
            [numbers(values.get(key), f"{tag} {key}", 1) for key in names.split()]
        )

    left, top, right, bottom = attributes("fov_video", "left top right bottom")
    pinhole = attributes("intrinsic", "focalLengthU focalLengthV centerPointU centerPointV")
    fx, fy, cx, cy = pinhole / _SUBPIXELS
    # A Qualisys camera has y up and looks along −z.
    axes = attributes("transform", "r11 r12 r13 r21 r22 r23 r31 r32 r33").reshape(3, 3)
    R = np.diag([1, -1, -1]) @ axes
    return CameraEntry(
        name=name,
        K=np.array([[fx, 0, cx - left], [0, fy, cy - top], [0, 0, 1]]),
        R=R,
        t=-R @ attributes("transform", "x y z"),
        distortion=attributes(
            "intrinsic",
            "radialDistortion1 radialDistortion2 tangentalDistortion1 tangentalDistortion2 "
            "radialDistortion3",
        ),
        size=np.array([right - left + 1, bottom - top + 1]),
    )
