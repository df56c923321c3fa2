"""Reads pickled labels and cameras without running the code that a pickle may name."""

import io
import pickle
import pickletools
from pathlib import Path
from typing import IO, Any

import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.files import require_file

# Larger pickles are the labels of datasets, which would take minutes to look through.
_LARGEST_INSPECTED_BYTES = 2**22
_MOST_VALUES = 2**24


def _empty_array(*_: object) -> np.ndarray:
    """NumPy pickles an array as an empty one, and then its shape with its data."""
    return np.empty(0)


def _scalar(dtype: np.dtype, data: bytes | str) -> np.generic:
    return np.frombuffer(data if isinstance(data, bytes) else _bytes(data), dtype, 1)[0]


def _bytes(text: str = "", *_: object) -> bytes:
    return text.encode("latin1")


_BUILDERS = {
    ("multiarray", "_reconstruct"): _empty_array,
    ("multiarray", "scalar"): _scalar,
    # NumPy 2 moved it, so it is taken from an object that pickles with it.
    ("numeric", "_frombuffer"): np.empty(0).__reduce_ex__(5)[0],
}
# None of these sets aside more memory than the data that it is given.
_ALLOWED = {
    ("numpy", "ndarray"): None,
    ("numpy", "dtype"): np.dtype,
    ("_codecs", "encode"): _bytes,
    ("__builtin__", "bytes"): _bytes,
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
    start, data = file.tell(), file.read(_LARGEST_INSPECTED_BYTES + 1)
    if len(data) > _LARGEST_INSPECTED_BYTES:
        file.seek(start)
        return _DataUnpickler(file, encoding="latin1").load()
    # The unpickler believes any length and any index. This reading raises at a false length.
    for code, index, _ in pickletools.genops(io.BytesIO(data)):
        if code.name.endswith("PUT") and isinstance(index, int) and index > len(data):
            raise pickle.UnpicklingError(f"it numbers a value {index}")
    value = _DataUnpickler(io.BytesIO(data), encoding="latin1").load()
    if _count(value, {}) > _MOST_VALUES:
        raise pickle.UnpicklingError(f"it repeats its values to more than {_MOST_VALUES:,}")
    return value


def _count(value: Any, known: dict[int, int]) -> int:
    """Of the numbers and characters in it, each as often as it is referred to."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.size
    if not isinstance(value, dict | list | tuple | set | frozenset | np.ndarray):
        return len(value) if isinstance(value, str | bytes) else 1
    if id(value) not in known:
        parts = value.flat if isinstance(value, np.ndarray) else value
        parts = [*value, *value.values()] if isinstance(value, dict) else parts
        known[id(value)] = 1 + sum(_count(part, known) for part in parts)
    return known[id(value)]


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
