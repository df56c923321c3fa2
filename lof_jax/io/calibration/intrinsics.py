"""Reads the lenses from a calibration that may have no poses."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration import read_rig
from lof_jax.io.calibration.anipose import parse_anipose
from lof_jax.io.calibration.caliscope import caliscope_tables
from lof_jax.io.documents import blaming, parse_toml
from lof_jax.io.files import PathLike, read_text

_NO_POSE = {"rotation": [0, 0, 0], "translation": [0, 0, 0]}


def read_intrinsics(path: PathLike) -> Cameras:
    """The lenses of a calibration, as cameras at the origin.

    Args:
        path: Any calibration file, or an Anipose TOML that leaves out the poses.
    """
    path, document = Path(path), {}
    with contextlib.suppress(InputError):
        document = parse_toml(read_text(path))
    if tables := _lens_tables(document):
        with blaming(path):
            rig = parse_anipose(tables)
    else:
        rig = read_rig(path)
    entries = [dataclasses.replace(entry, R=np.eye(3), t=np.zeros(3)) for entry in rig.entries]
    with blaming(path):
        return dataclasses.replace(rig, entries=entries).cameras("m")


def _lens_tables(document: dict[str, Any]) -> dict[str, Any]:
    """An Anipose document in which every camera is at the origin. Empty if it has no camera."""
    tables = caliscope_tables(document) or document
    cameras = {
        key: table | _NO_POSE
        for key, table in tables.items()
        if isinstance(table, dict) and {"matrix", "distortions"} & table.keys()
        if table.get("ignore") is not True
    }
    return cameras and {"metadata": document.get("metadata")} | cameras
