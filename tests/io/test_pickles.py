import pickle
from pathlib import Path

import numpy as np
import pytest

from lof_jax.errors import InputError
from lof_jax.io.pickles import read_pickle

TABLE = np.array([(1, [2.5, 3])], [("index", np.int8), ("point", np.float32, 2)])


@pytest.mark.parametrize("protocol", [2, 3, 4, 5])
@pytest.mark.parametrize("core", [b"numpy._core", b"numpy.core"])
def test_plain_values_and_arrays_are_read(tmp_path, protocol, core):
    labels = {"table": TABLE, "names": ("S1",), "scalar": np.float32(2), "none": np.zeros(0)}
    data = pickle.dumps(labels, protocol)
    # Only the older protocols spell a module's name without stating its length.
    (path := tmp_path / "a.pkl").write_bytes(
        data if protocol > 3 else data.replace(b"numpy._core", core)
    )
    np.testing.assert_equal(read_pickle(path), labels)


class Creates:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["labels.pkl", "labels.npy"])
def test_code_in_a_pickle_is_refused_and_not_run(tmp_path, name):
    labels = {"table": Creates(tmp_path / "proof")}
    np.save(tmp_path / "labels.npy", labels)
    (tmp_path / "labels.pkl").write_bytes(pickle.dumps(labels))
    with pytest.raises(InputError, match=rf"{name}.*would run pathlib"):
        read_pickle(tmp_path / name)
    assert not (tmp_path / "proof").exists()


def test_a_file_that_is_cut_short_is_named(tmp_path):
    np.save(path := tmp_path / "labels.npy", {"table": TABLE})
    np.testing.assert_equal(read_pickle(path), {"table": TABLE})
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"labels\.npy is not a pickle"):
        read_pickle(path)
