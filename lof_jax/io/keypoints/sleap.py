"""SLEAP's analysis HDF5."""

from pathlib import Path

import h5py
import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.documents import parse_json
from lof_jax.io.keypoints.detections import KeypointFile
from lof_jax.io.keypoints.hdf5 import dataset, texts


def is_sleap(file: h5py.File) -> bool:
    return "node_names" in file and "tracks" in file


def parse_sleap(path: Path, file: h5py.File) -> KeypointFile:
    stored = ["track", "xy", "node", "frame"]
    stored = stored if file.attrs.get("transpose", True) else stored[::-1]
    pixels = _arranged(dataset(file, "tracks"), stored, ["frame", "track", "node", "xy"])
    scores = np.ones(pixels.shape[:-1], np.float32)
    if "point_scores" in file:
        stored.remove("xy")
        scores = _arranged(dataset(file, "point_scores"), stored, ["frame", "track", "node"])
    if pixels.shape != (*scores.shape, 2):
        raise InputError(
            f"its points have shape {pixels.shape} and their scores {scores.shape}. "
            "Export the analysis file again."
        )
    # A point that was placed by hand has no score.
    points = np.concatenate([pixels, np.where(np.isnan(scores), 1, scores)[..., None]], axis=-1)
    frames, tracks = np.nonzero(np.isfinite(pixels).any(axis=(2, 3)))
    names = texts(dataset(file, "node_names")[()])
    return KeypointFile.from_rows(
        path, np.arange(len(pixels)), frames, points[frames, tracks], names
    )


def _arranged(array: h5py.Dataset, default: list[str], wanted: list[str]) -> np.ndarray:
    axes = array.attrs.get("dims", default)
    axes = parse_json(texts(np.array([axes]))[0]) if isinstance(axes, str | bytes) else axes
    axes = texts(np.array(axes))
    if sorted(axes) != sorted(wanted) or array.ndim != len(wanted):
        raise InputError(
            f"`{array.name}` has shape {array.shape} and axes {', '.join(axes)}. "
            f"Export it again, with the axes {', '.join(wanted)}."
        )
    return array.astype(np.float32)[()].transpose([axes.index(axis) for axis in wanted])
