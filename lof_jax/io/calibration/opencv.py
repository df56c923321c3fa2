"""Calibrations in OpenCV's FileStorage: its own stereo sample's, and EasyMocap's."""

from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.geometry.lens import TERM_COUNTS
from lof_jax.io.calibration.rig import CameraEntry, Rig, rotation_matrix
from lof_jax.io.documents import numbers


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

    def size(self, widths: tuple[str, ...], heights: tuple[str, ...]) -> np.ndarray | None:
        if self.get(*widths) is None or self.get(*heights) is None:
            return None
        size = np.concatenate([self.numbers(widths, 1), self.numbers(heights, 1)])
        # EasyMocap writes −1 for a size that it does not know.
        return size if (size > 0).all() else None

    @property
    def has_lenses(self) -> bool:
        return bool(self.get("M1", "K1")) or any(key.startswith("k_") for key in self._entries)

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


def parse_storage(storage: Storage) -> Rig:
    return _parse_stereo(storage) if storage.get("names") is None else _parse_easymocap(storage)


def _parse_stereo(storage: Storage) -> Rig:
    size = storage.size(("Width", "image_width"), ("Height", "image_height"))
    if size is None and storage.get("imageSize", "image_size"):
        size = storage.numbers(("imageSize", "image_size"), 2)
    # R1 and R2 are rectifying rotations, not poses.
    second = rotation_matrix(storage.get("R"), "R"), storage.numbers(("T",), 3)
    return Rig(
        [
            CameraEntry(
                name=f"cam{number}",
                K=storage.numbers((f"M{number}", f"K{number}"), 9).reshape(3, 3),
                R=R,
                t=t,
                distortion=storage.numbers((f"D{number}",), *TERM_COUNTS),
                size=size,
            )
            for number, (R, t) in enumerate([(np.eye(3), np.zeros(3)), second], start=1)
        ]
    )


def _parse_easymocap(storage: Storage) -> Rig:
    names = storage.get("names")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError("`names` must list the cameras' names. Export the calibration again.")
    entries = [
        CameraEntry(
            name=name,
            K=storage.numbers((f"K_{name}",), 9).reshape(3, 3),
            R=rotation_matrix(storage.get(f"R_{name}", f"Rot_{name}"), f"R_{name}"),
            t=storage.numbers((f"T_{name}",), 3),
            distortion=storage.numbers((f"dist_{name}", f"D_{name}"), *TERM_COUNTS),
            size=storage.size((f"W_{name}",), (f"H_{name}",)),
        )
        for name in map(str.strip, names)
        if name.lower() != "none"
    ]
    return Rig(entries, customary_units="m")
