"""The calibration TOML of Anipose, which Pose2Sim and FreeMoCap also write."""

import dataclasses
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from lof_jax.errors import InputError
from lof_jax.geometry.lens import TERM_COUNTS
from lof_jax.io.calibration.rig import LENSES_ONLY, CameraEntry, Rig, rotation_matrix
from lof_jax.io.documents import blaming, flag, numbers, parse_toml, require_version
from lof_jax.io.files import read_text
from lof_jax.io.names import natural_order
from lof_jax.io.units import Unit, as_unit

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
"""Of the `format_version` and `units` that lof-jax adds to `[metadata]`."""

_NOT_CAMERAS = {"metadata", "capture_volume", "charuco", "checkerboard"}
_LENS_KEYS, _AT_ORIGIN = {"matrix", "distortions"}, {"rotation": [0] * 3, "translation": [0] * 3}
_CAMERA_KEYS = _LENS_KEYS | _AT_ORIGIN.keys()


def parse_anipose(document: dict[str, Any]) -> Rig:
    tables = {
        key: table
        for key, table in document.items()
        if key not in _NOT_CAMERAS and isinstance(table, dict) and _CAMERA_KEYS & table.keys()
    }
    keys = {key.strip().lower() for table in tables.values() for key in table}
    if tables and not keys & _AT_ORIGIN.keys():
        raise InputError(LENSES_ONLY)
    numbered = all(re.fullmatch(r"cam_\d+", key) for key in tables)
    entries = []
    for key in sorted(tables, key=natural_order) if numbered else tables:
        with blaming(f"[{key}]"):
            entries.append(parse_camera_table(tables[key], key))

    metadata = document.get("metadata")
    metadata = metadata if isinstance(metadata, dict) else {}
    require_version(metadata.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    units = as_unit(metadata["units"], "[metadata]") if "units" in metadata else None
    return Rig(entries, units, _customary_units(tables, metadata))


def parse_lenses(tables: dict[str, Any], metadata: object) -> Rig:
    """The tables that describe a lens, as cameras at the origin."""
    cameras = {
        key: table | _AT_ORIGIN
        for key, table in tables.items()
        if isinstance(table, dict) and _LENS_KEYS & {name.strip().lower() for name in table}
        if table.get("ignore") is not True
    }
    return parse_anipose({"metadata": metadata} | cameras)


def parse_camera_table(table: dict[str, Any], default_name: str) -> CameraEntry:
    table = {key.strip().lower(): value for key, value in table.items()}
    size = table.get("size", table.get("image_size"))
    return CameraEntry(
        name=str(table.get("name", "")).strip() or default_name,
        K=numbers(table.get("matrix"), "matrix", 9).reshape(3, 3),
        R=rotation_matrix(table.get("rotation"), "rotation"),
        t=numbers(table.get("translation"), "translation", 3),
        distortion=numbers(table.get("distortions"), "distortions", *TERM_COUNTS),
        size=None if size is None else numbers(size, "size", 2),
        fisheye=flag(table, "fisheye"),
    )


def with_project_offsets(rig: Rig, path: Path) -> Rig:
    """Applies the crop offsets in the `config.toml` of the Anipose project that holds `path`."""
    configs = [folder / "config.toml" for folder in path.resolve().parents[1:4]]
    config = next(filter(Path.is_file, configs), None)
    if path.name != "calibration.toml" or config is None or b"offset" not in config.read_bytes():
        return rig
    text = read_text(config)
    with blaming(config):
        tables, entries = parse_toml(text).get("cameras"), []
        for entry in rig.entries:
            table = tables.get(entry.name) if isinstance(tables, dict) else None
            offset = table.get("offset", [0, 0]) if isinstance(table, dict) else [0, 0]
            x, y = numbers(offset, f"cameras.{entry.name}.offset", 2, 4)[:2]
            if x or y:
                logger.info("%s crops camera %s at (%g, %g).", config, entry.name, x, y)
                K = entry.K - np.array([[0, 0, x], [0, 0, y], [0, 0, 0]])
                entry = dataclasses.replace(entry, K=K, size=None)
            entries.append(entry)
    return dataclasses.replace(rig, entries=entries)


def _customary_units(tables: dict[str, Any], metadata: dict[str, Any]) -> Unit | None:
    """FreeMoCap works in mm and Pose2Sim in m, but each also passes on other programs' files."""
    if {"charuco_square_size", "reprojection_error_px"} & metadata.keys():
        return "mm"
    named_after_cameras = all(table.get("name") == key for key, table in tables.items())
    return "m" if named_after_cameras and metadata == {"adjusted": False, "error": 0} else None
