"""DeepLabCut's table as pandas stores it in HDF5, which is also what Anipose keeps."""

import io
from pathlib import Path

import h5py
import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.keypoints.deeplabcut import frame_of_label, from_table
from lof_jax.io.keypoints.detections import MOST_JOINTS, MOST_PEOPLE, KeypointFile
from lof_jax.io.keypoints.hdf5 import contents, dataset, member, require_count, texts
from lof_jax.io.pickles import load_plain
from lof_jax.io.sequences import MOST_FRAMES

_MOST_COLUMNS = 3 * MOST_JOINTS * (MOST_PEOPLE + 1)
_MOST_LEVELS = 8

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
    require_count(table.size, MOST_FRAMES, "frames")
    rows, names, blocks = contents(table), [], []
    for field in table.dtype.names[1:]:
        # pandas pickles the names. They are tuples of text, so nothing needs to run.
        pickled = np.asarray(table.attrs[f"{field}_kind"]).item()
        pickled = pickled.encode() if isinstance(pickled, str) else pickled
        names += [tuple(map(str, name)) for name in load_plain(io.BytesIO(pickled))]
        blocks.append(rows[field].astype(np.float32).reshape(len(rows), -1))
    return names, texts(rows["index"]), blocks


def _read_fixed(group: h5py.Group) -> _Table:
    def index(name: str, most: int, what: str) -> list[tuple[str, ...]]:
        def read(part: str) -> np.ndarray:
            require_count((array := dataset(group, name + part)).size, most, what)
            return contents(array)

        if name in group:
            return [(label,) for label in texts(read(""))]
        count = int(np.asarray(group.attrs[f"{name}_nlevels"]))
        require_count(count, _MOST_LEVELS, "levels of labels")
        levels = [
            np.array(texts(read(f"_level{n}")), object)[read(f"_label{n}")] for n in range(count)
        ]
        return list(zip(*levels, strict=True))

    labels = [label[-1] for label in index("axis1", MOST_FRAMES, "frames")]
    names, blocks = [], []
    for number in range(int(np.asarray(group.attrs["nblocks"]))):
        names += index(f"block{number}_items", _MOST_COLUMNS, "columns")
        blocks.append(contents(dataset(group, f"block{number}_values")).astype(np.float32))
    return names, labels, blocks
