"""Writes a calibration as the TOML that aniposelib loads."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from jax.typing import ArrayLike
from scipy.spatial.transform import Rotation

from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration.anipose import FORMAT_VERSION
from lof_jax.io.files import PathLike, atomic_write

logger = logging.getLogger(__name__)

_FISHEYE_TERMS, _USUAL_TERMS = 4, 5


def write_calibration(
    path: PathLike, cameras: Cameras, metadata: Mapping[str, Any] | None = None
) -> None:
    """Writes an Anipose TOML, which records that it is in metres.

    Args:
        path: The file, which is replaced only once it is whole.
        cameras: In metres, with no batch axes.
        metadata: Entries that join the file's `[metadata]`.
    """
    tables = _lens_tables(path, cameras)
    for view, table in enumerate(tables.values()):
        turn = Rotation.from_matrix(np.array(cameras.R[view], float)).as_rotvec()
        table["rotation"] = _plain(turn.astype(cameras.R.dtype))
        table["translation"] = _plain(cameras.t[view])
    _write(path, tables, {**(metadata or {}), "units": "m"})


def write_intrinsics(
    path: PathLike, cameras: Cameras, metadata: Mapping[str, Any] | None = None
) -> None:
    """Writes the lenses alone, as an Anipose TOML without poses.

    Args:
        path: The file, which is replaced only once it is whole.
        cameras: With no batch axes.
        metadata: Entries that join the file's `[metadata]`.
    """
    _write(path, _lens_tables(path, cameras), metadata or {})


def _lens_tables(path: PathLike, cameras: Cameras) -> dict[str, dict[str, Any]]:
    if cameras.image_size is None:
        logger.warning(
            "The cameras' image sizes are not known, so %s has none. lof-jax reads it as it is; "
            "for other programs, add `size = [width, height]` to each camera.",
            path,
        )
    # aniposelib sorts the tables as text, so past ten cameras their numbers need equal widths.
    width, document = len(str(cameras.num_views - 1)), {}
    for view, name in enumerate(cameras.labels):
        fisheye = cameras.fisheye is not None and bool(cameras.fisheye[view])
        terms = [] if cameras.distortion is None else _plain(cameras.distortion[view])
        terms += [0.0] * (_USUAL_TERMS - len(terms))
        size = None if cameras.image_size is None else np.rint(cameras.image_size[view])
        document[f"cam_{view:0{width}d}"] = {
            "name": name,
            **({} if size is None else {"size": size.astype(int).tolist()}),
            "matrix": _plain(cameras.K[view]),
            "distortions": terms[:_FISHEYE_TERMS] if fisheye else terms,
            "fisheye": fisheye,
        }
    return document


def _write(path: PathLike, tables: Mapping[str, Any], metadata: Mapping[str, Any]) -> None:
    document = {**tables, "metadata": {**metadata, "format_version": FORMAT_VERSION}}
    with atomic_write(Path(path)) as draft:
        draft.write_text(tomli_w.dumps(document), encoding="utf-8")


def _plain(array: ArrayLike) -> list[Any]:
    """By way of the shortest text, so that a float32 0.1 is not written as 0.10000000149."""
    return np.asarray(array).astype(str).astype(float).tolist()
