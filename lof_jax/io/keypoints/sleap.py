"""SLEAP's analysis HDF5."""

import math
from pathlib import Path

import h5py
import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.io.documents import parse_json
from lof_jax.io.keypoints.detections import MOST_JOINTS, KeypointFile
from lof_jax.io.keypoints.hdf5 import contents, dataset, require_count, texts
from lof_jax.io.sequences import MOST_FRAMES

_AXES = ("frame", "track", "node", "xy")
_BLOCK_NUMBERS = 2**22


def is_sleap(file: h5py.File) -> bool:
    return "node_names" in file and "tracks" in file


def parse_sleap(path: Path, file: h5py.File) -> KeypointFile:
    stored = ["track", "xy", "node", "frame"]
    stored = stored if file.attrs.get("transpose", True) else stored[::-1]
    pixels, scores = _ByFrame(dataset(file, "tracks"), stored, _AXES), None
    require_count(count := pixels.shape[0], MOST_FRAMES, "frames")
    require_count(pixels.shape[2], MOST_JOINTS, "joints")
    if "point_scores" in file:
        stored.remove("xy")
        scores = _ByFrame(dataset(file, "point_scores"), stored, _AXES[:3])
    if pixels.shape != (*(shape := scores.shape if scores else pixels.shape[:3]), 2):
        raise InputError(
            f"its points have shape {pixels.shape} and their scores {shape}. "
            "Export the analysis file again."
        )
    require_count((nodes := dataset(file, "node_names")).size, MOST_JOINTS, "joints")
    names = texts(contents(nodes))
    frames, points = [np.zeros(0, int)], [np.zeros((0, pixels.shape[2], 3), np.float32)]
    # The arrays have room for every track in every frame, so they are mostly empty.
    for start in range(0, count, pixels.step):
        block = pixels[span := slice(start, start + pixels.step)]
        rows = np.nonzero((np.abs(block) > 0).any(axis=(2, 3)))
        if len(rows[0]):
            own = scores[span][rows] if scores else np.ones_like(block[rows][..., 0])
            frames.append(start + rows[0])
            points.append(np.concatenate([block[rows], own[..., None]], axis=-1))
    covered = [0, count - 1] if count else []
    return KeypointFile.from_rows(
        path, covered, np.concatenate(frames), np.concatenate(points), names
    )


class _ByFrame:
    """Reads some frames of an array, with the axes in the order that is wanted."""

    def __init__(self, array: h5py.Dataset, default: list[str], wanted: tuple[str, ...]) -> None:
        axes = array.attrs.get("dims", default)
        axes = parse_json(texts(np.array([axes]))[0]) if isinstance(axes, str | bytes) else axes
        axes = texts(np.array(axes))
        if sorted(axes) != sorted(wanted) or array.ndim != len(wanted):
            raise InputError(
                f"`{array.name}` has shape {array.shape} and axes {', '.join(axes)}. "
                f"Export it again, with the axes {', '.join(wanted)}."
            )
        self._array, self._order = array, [axes.index(axis) for axis in wanted]
        self.shape = tuple(array.shape[axis] for axis in self._order)
        # Whole chunks, so that none is unpacked twice.
        chunk = array.chunks[self._order[0]] if array.chunks else 1
        self.step = chunk * (_BLOCK_NUMBERS // max(chunk * math.prod(self.shape[1:]), 1) + 1)

    def __getitem__(self, frames: slice) -> Float[np.ndarray, "frame track node *xy"]:
        index = (*[slice(None)] * self._order[0], frames)
        return self._array.astype(np.float32)[index].transpose(self._order)
