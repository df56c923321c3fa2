"""A small file that asks for much memory is refused, or read, without taking that memory."""

import io
import pickle
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest

import lof_jax
from lof_jax import InputError
from lof_jax.detections import KEPT_MARGIN, frames_to_keep
from lof_jax.io.motion.trc import read_trc
from lof_jax.io.pickles import read_pickle
from tests.io.test_keypoints import pandas_sample, read


@pytest.fixture(autouse=True)
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 2**20


def sparse_sleap(path, frames, joints=17):
    with h5py.File(path, "w") as file:
        shape, chunks = (1, 2, joints, frames), (1, 2, joints, 100)
        tracks = file.create_dataset("tracks", shape, "f4", chunks=chunks, fillvalue=np.nan)
        tracks[..., 1], tracks[..., -2] = 5, 7
        file["node_names"] = np.arange(joints).astype("S")
    return path


def test_sleaps_frames_are_counted_first_and_its_empty_ones_are_not_kept(tmp_path):
    with pytest.raises(InputError, match=r"a\.h5: it has 2,000,001 frames"):
        read(sparse_sleap(tmp_path / "a.h5", 2_000_001))
    file = read(sparse_sleap(tmp_path / "a.h5", 1_000_000))
    assert (file.span, file.frames.tolist()) == (range(1_000_000), [1, 999_998])
    assert file.points[:, 0].tolist() == [[5, 5, 1], [7, 7, 1]]


@pytest.mark.parametrize(
    ("name", "shape", "chunks", "cause"),
    [
        ("axis1", (10**8,), (10,), "100,000,000 frames"),
        ("block0_values", (10**6, 200), (10, 10), "less than its shape says"),
        ("block0_values", (2, 6), (2 * 10**8, 2), "more than 2 GB"),
    ],
)
def test_deeplabcuts_hdf5(tmp_path, name, shape, chunks, cause):
    with h5py.File(path := pandas_sample(tmp_path, "fixed"), "r+") as file:
        del (group := file["df_with_missing"])[name]
        group.create_dataset(name, shape, "f8", chunks=chunks, maxshape=[None] * len(shape))
    with pytest.raises(InputError, match=cause):
        read(path)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((2_000_001, 17, 3), "2,000,001 frames"),
        ((10, 10**6, 3), "1,000,000 joints"),
        ((10**6, 100, 3), "less than its shape says"),
    ],
)
def test_a_header_in_an_npz(tmp_path, shape, cause):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as file:
        file.writestr("positions.npy", member.getvalue())
    with pytest.raises(InputError, match=rf"a\.npz: .*{cause}"):
        lof_jax.read_motion(tmp_path / "a.npz")


@pytest.mark.parametrize("frames", [[1, 1_000_000], range(1, 50_000)], ids=["skip", "short rows"])
def test_gaps_in_a_trc(tmp_path, frames):
    names = "\t".join(f"m{index}" for index in range(1000))
    header = f"PathFileType\nDataRate\tNumMarkers\tUnits\n1\t1000\tm\nFrame#\tTime\t{names}\nX1\n"
    (tmp_path / "a.trc").write_text(header + "".join(f"{f}\t{f}\n" for f in frames))
    with pytest.raises(InputError, match=r"a\.trc: it spans .* frames of 1,000 markers"):
        read_trc(tmp_path / "a.trc")


def test_short_rows_under_a_wide_header(tmp_path):
    header = "bodyparts" + ",a" * 20_000 + "\ncoords" + ",x,y" * 10_000 + "\n"
    (tmp_path / "a.csv").write_text(header + "".join(f"{frame}\n" for frame in range(10_000)))
    with pytest.raises(InputError, match="far shorter than its header"):
        read(tmp_path / "a.csv")


class Allocates:
    def __reduce__(self):
        return np.ndarray, ((10**8,), "O")


def doubled(times):
    return [doubled(times - 1)] * 2 if times else 0


@pytest.mark.parametrize(
    "data",
    [
        pickle.dumps(Allocates()),
        pickle.dumps(doubled(40)),
        pickle.NONE + pickle.LONG_BINPUT + struct.pack("<I", 2**25) + pickle.STOP,
        pickle.BINBYTES + struct.pack("<I", 2**30),
    ],
    ids=["array", "references", "index", "length"],
)
def test_pickles(tmp_path, data):
    (tmp_path / "a.pkl").write_bytes(data)
    with pytest.raises(InputError, match=r"a\.pkl is not a pickle of plain values"):
        read_pickle(tmp_path / "a.pkl")


def test_only_a_take_that_is_mostly_empty_skips_frames():
    kept = frames_to_keep(np.array([1_000_000, 1]), 2_000_000)
    edges = np.flatnonzero(np.diff(kept) > 1)
    assert kept[[0, *edges, -1]].tolist() == [0, 1 + KEPT_MARGIN, 10**6 + KEPT_MARGIN, 1_999_999]
    assert kept[edges + 1].tolist() == [10**6 - KEPT_MARGIN, 1_999_999 - KEPT_MARGIN]
    assert frames_to_keep(np.array([0, 1]), 40_000) is None
    assert frames_to_keep(np.arange(100_000), 200_000) is None
