"""Reads motion in any of the formats that hold it."""

from pathlib import Path

from lof_jax.errors import InputError
from lof_jax.io.files import PathLike, require_file
from lof_jax.io.motion.annotated import AnnotatedMotion, read_annotated_npz
from lof_jax.io.motion.c3d import read_c3d
from lof_jax.io.motion.trc import read_trc

_READERS = {".npz": read_annotated_npz, ".trc": read_trc, ".c3d": read_c3d}


def read_motion_file(path: PathLike) -> AnnotatedMotion:
    """A motion `.npz`, a TRC or a C3D file, in metres and in the file's own axes."""
    require_file(path := Path(path))
    if path.suffix.lower() not in _READERS:
        raise InputError(
            f"{path} is not a motion file. Give one that ends in {', '.join(_READERS)}."
        )
    return _READERS[path.suffix.lower()](path)
