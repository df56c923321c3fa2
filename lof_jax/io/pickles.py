"""Reads pickled labels and cameras without running the code that a pickle may name."""

import codecs
import pickle
from pathlib import Path
from typing import IO, Any

import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.files import require_file

# NumPy 2 moved these, so each is taken from the objects that pickle with it.
_BUILDERS = {
    ("multiarray", "_reconstruct"): np.empty(0).__reduce__()[0],
    ("multiarray", "scalar"): np.float64(0).__reduce__()[0],
    ("numeric", "_frombuffer"): np.empty(0).__reduce_ex__(5)[0],
}
_ALLOWED = {
    ("numpy", "ndarray"): np.ndarray,
    ("numpy", "dtype"): np.dtype,
    ("_codecs", "encode"): codecs.encode,
    ("__builtin__", "bytes"): lambda: b"",
    **{
        (f"numpy.{core}.{module}", name): builder
        for core in ("core", "_core")
        for (module, name), builder in _BUILDERS.items()
    },
}


class _DataUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _ALLOWED:
            raise pickle.UnpicklingError(f"it would run {module}.{name}")
        return _ALLOWED[module, name]


def load_plain(file: IO[bytes]) -> Any:
    return _DataUnpickler(file, encoding="latin1").load()


def read_pickle(path: Path) -> Any:
    """Plain Python values and NumPy arrays, from a pickle or from a `.npy` that holds one."""
    require_file(path)
    try:
        with path.open("rb") as file:
            if not file.peek().startswith(np.lib.format.MAGIC_PREFIX):
                return load_plain(file)
            if np.lib.format.read_magic(file) == (1, 0):
                np.lib.format.read_array_header_1_0(file)
            else:
                np.lib.format.read_array_header_2_0(file)
            return load_plain(file).item()
    # A damaged pickle can raise any exception at all.
    except Exception as error:
        raise InputError(
            f"{path} is not a pickle of plain values and arrays ({error}). "
            "Generate it again, or copy it again."
        ) from None
