"""DeepLabCut's table as pandas stores it in HDF5, which is also what Anipose keeps."""

import io
from pathlib import Path

import h5py
import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.keypoints.deeplabcut import frame_of_label, from_table
from lof_jax.io.keypoints.detections import KeypointFile
from lof_jax.io.keypoints.hdf5 import dataset, member, texts
from lof_jax.io.pickles import load_plain

_Table = tuple[list[tuple[str, ...]], list[str], list[np.ndarray]]
"""The columns' names, the rows' labels, and the blocks of columns."""


def data_frame(file: h5py.File) -> h5py.Group | None:
    groups = (member(file, str(name)) for name in file)
    return next((g for g in groups if isinstance(g, h5py.Group) and "pandas_type" in g.attrs), None)


def parse_deeplabcut_hdf5(path: Path, group: h5py.Group) -> KeypointFile:
    names, labels, blocks = _read_table(group) if "table" in group else _read_fixed(group)
    values = np.concatenate(blocks, axis=1)
    if values.shape != (len(labels), len(names)) or not set(map(len, names)) <= {3, 4}:
        raise InputError("its columns are not scorer, bodyparts and coords. Export it as CSV.")
    columns = [(name[1] if len(name) == 4 else "", name[-2], name[-1]) for name in names]
    return from_table(path, columns, list(map(frame_of_label, labels)), values)


def _read_table(group: h5py.Group) -> _Table:
    table = dataset(group, "table")
    rows, names, blocks = table[()], [], []
    for field in table.dtype.names[1:]:
        # pandas pickles the names. They are tuples of text, so nothing needs to run.
        pickled = np.asarray(table.attrs[f"{field}_kind"]).item()
        pickled = pickled.encode() if isinstance(pickled, str) else pickled
        names += [tuple(map(str, name)) for name in load_plain(io.BytesIO(pickled))]
        blocks.append(rows[field].astype(np.float32).reshape(len(rows), -1))
    return names, texts(rows["index"]), blocks


def _read_fixed(group: h5py.Group) -> _Table:
    def index(name: str) -> list[tuple[str, ...]]:
        if name in group:
            return [(label,) for label in texts(dataset(group, name)[()])]
        levels = [
            dataset(group, f"{name}_level{level}")[()][dataset(group, f"{name}_label{level}")[()]]
            for level in range(int(np.asarray(group.attrs[f"{name}_nlevels"])))
        ]
        return list(zip(*map(texts, levels), strict=True))

    numbers = range(int(np.asarray(group.attrs["nblocks"])))
    names = [name for number in numbers for name in index(f"block{number}_items")]
    blocks = [dataset(group, f"block{number}_values").astype(np.float32)[()] for number in numbers]
    return names, [label[-1] for label in index("axis1")], blocks
