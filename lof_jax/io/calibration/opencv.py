"""Calibrations in OpenCV's FileStorage: its own samples', and EasyMocap's."""

import logging
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.geometry.lens import TERM_COUNTS
from lof_jax.io.calibration.rig import CameraEntry, Rig, rotation_matrix
from lof_jax.io.documents import numbers

logger = logging.getLogger(__name__)

# What OpenCV's samples and tutorials, and ROS, call a single camera's entries.
_MATRIX = ("camera_matrix", "cameraMatrix", "K", "M", "mtx")
_TERMS = ("distortion_coefficients", "distCoeffs", "dist_coeffs", "dist_coeff", "D", "dist")
_AT_ORIGIN = np.eye(3), np.zeros(3)


class Storage:
    """The top-level entries of one or two files, by their names in any case."""

    def __init__(self, *documents: dict[str, Any]) -> None:
        self._entries = {k.casefold(): v for entries in documents for k, v in entries.items()}

    def get(self, *keys: str) -> Any:
        """The first of these entries that there is; of a matrix, its numbers."""
        value = next(filter(None, (self._entries.get(key.casefold()) for key in keys)), None)
        return value.get("data") if isinstance(value, dict) else value

    def numbers(self, keys: tuple[str, ...], *sizes: int) -> Float[np.ndarray, " number"]:
        return numbers(self.get(*keys), keys[0], *sizes)

    def word(self, key: str) -> str:
        """Empty if there is none. In XML, every entry is a list."""
        value = self.get(key) or ""
        return " ".join(map(str, value if isinstance(value, list) else [value])).strip()

    def size(self, widths: tuple[str, ...], heights: tuple[str, ...]) -> np.ndarray | None:
        if self.get(*widths) is None or self.get(*heights) is None:
            return None
        size = np.concatenate([self.numbers(widths, 1), self.numbers(heights, 1)])
        # EasyMocap writes −1 for a size that it does not know.
        return size if (size > 0).all() else None

    @property
    def has_lenses(self) -> bool:
        named = any(key.startswith("k_") for key in self._entries)
        return named or bool(self.get("M1", "K1", *_MATRIX))

    @property
    def has_poses(self) -> bool:
        return bool(self.get("T")) or any(key.startswith("t_") for key in self._entries)


def xml_entries(root: Element) -> dict[str, Any]:
    """The entries of `<opencv_storage>`, as the same file in YAML would give them."""

    def value(element: Element) -> list[str]:
        data = element.find("data")
        text = " ".join((element if data is None else data).itertext())
        return [word.strip('"') for word in text.split()]

    return {element.tag: value(element) for element in root}


def parse_storage(storage: Storage, name: str, with_poses: bool) -> Rig:
    """`name` is for a single camera that has none. Without poses, all are at the origin."""
    if storage.get("names") is not None:
        return _parse_easymocap(storage, with_poses)
    if with_poses or storage.get("M2", "K2", "D2"):
        return _parse_stereo(storage, with_poses)
    keys = (*_MATRIX, "M1", "K1"), (*_TERMS, "D1")
    return Rig([_parse_camera(storage, storage.word("camera_name") or name, *keys, _AT_ORIGIN)])


def _parse_stereo(storage: Storage, with_poses: bool) -> Rig:
    second = _AT_ORIGIN
    if with_poses:
        # R1 and R2 are rectifying rotations, not poses.
        second = rotation_matrix(storage.get("R"), "R"), storage.numbers(("T",), 3)
    return Rig(
        [
            _parse_camera(storage, f"cam{n}", (f"M{n}", f"K{n}"), (f"D{n}",), pose)
            for n, pose in enumerate([_AT_ORIGIN, second], start=1)
        ]
    )


def _parse_camera(
    storage: Storage,
    name: str,
    matrix: tuple[str, ...],
    terms: tuple[str, ...],
    pose: tuple[Float[np.ndarray, "3 3"], Float[np.ndarray, "3"]],
) -> CameraEntry:
    size = storage.size(("Width", "image_width"), ("Height", "image_height"))
    if size is None and storage.get("imageSize", "image_size"):
        size = storage.numbers(("imageSize", "image_size"), 2)
    distortion = storage.numbers(terms, *TERM_COUNTS)
    model = (storage.word("fisheye_model") or storage.word("distortion_model")).lower()
    if not model and len(distortion) == 4 and distortion[2:].any():
        logger.warning(
            "Camera %s has four distortion terms, which are taken as k1, k2, p1 and p2. If they "
            "are a fisheye's, add `fisheye_model: 1` to its file.",
            name,
        )
    K = storage.numbers(matrix, 9).reshape(3, 3)
    fisheye = model in ("1", "true", "equidistant", "fisheye")
    return CameraEntry(name, K, *pose, distortion, size, fisheye)


def _parse_easymocap(storage: Storage, with_poses: bool) -> Rig:
    names = storage.get("names")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError("`names` must list the cameras' names. Export the calibration again.")

    def pose(name: str) -> tuple[np.ndarray, np.ndarray]:
        R = rotation_matrix(storage.get(f"R_{name}", f"Rot_{name}"), f"R_{name}")
        return R, storage.numbers((f"T_{name}",), 3)

    entries = [
        CameraEntry(
            name,
            storage.numbers((f"K_{name}",), 9).reshape(3, 3),
            *(pose(name) if with_poses else _AT_ORIGIN),
            distortion=storage.numbers((f"dist_{name}", f"D_{name}"), *TERM_COUNTS),
            size=storage.size((f"W_{name}",), (f"H_{name}",)),
        )
        for name in map(str.strip, names)
        if name.lower() != "none"
    ]
    return Rig(entries, customary_units="m")
