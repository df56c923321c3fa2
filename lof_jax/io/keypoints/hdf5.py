"""Opens HDF5 files, without following them to other files or into unlimited arrays."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.documents import BEST_COMPRESSION, blaming
from lof_jax.io.files import require_file
from lof_jax.io.keypoints.detections import LARGEST_FILE_BYTES

# What is not worth a check.
_FEW_BYTES = 2**20


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    require_file(path)
    with blaming(path):
        try:
            with h5py.File(path, "r", locking=False) as file:
                yield file
        except InputError:
            raise
        except MemoryError:
            raise InputError("it does not fit in the free memory. Split the take.") from None
        # Damage to the file, or to a pickle in it, can raise any exception at all.
        except Exception as error:
            raise InputError(
                f"it is damaged, or is not laid out as SLEAP or DeepLabCut write it ({error}). "
                "Copy it again, or export it as DeepLabCut CSV."
            ) from None


def member(group: h5py.Group, name: str) -> object:
    """None unless the member is stored in this file under this name."""
    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    found = member(group, name)
    if not isinstance(found, h5py.Dataset) or found.external or found.is_virtual:
        raise InputError(f"it does not itself hold an array `{name}`. Export it again.")
    # A chunk is unpacked whole, however little of it the array uses. Narrow numbers get wider.
    count = max(found.size or 0, math.prod(found.chunks or ()))
    if count * max(found.dtype.itemsize, 4) > LARGEST_FILE_BYTES:
        raise InputError(
            f"`{name}` unpacks to more than {LARGEST_FILE_BYTES >> 30} GB. Split the take."
        )
    return found


def contents(array: h5py.Dataset) -> np.ndarray:
    """All of it. HDF5 would make up the parts that were never written, however large."""
    if array.nbytes > max(BEST_COMPRESSION * array.id.get_storage_size(), _FEW_BYTES):
        raise InputError(f"`{array.name}` holds less than its shape says. Export it again.")
    return array[()]


def require_count(count: int | None, most: int, what: str) -> None:
    """An array without a shape has the size None."""
    if count and count > most:
        raise InputError(
            f"it has {count:,} {what}, and the limit is {most:,}. Split the take, or keep fewer."
        )


def texts(array: np.ndarray) -> list[str]:
    return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in array.tolist()]
