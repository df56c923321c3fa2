"""Checks a command's outputs before its work, and writes as many of them as it can afterwards."""

import logging
import os
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from lof_jax.errors import InputError
from lof_jax.io.files import real_path, require_writable

logger = logging.getLogger(__name__)

Writers = Mapping[Path, Callable[[Path], None]]


def check_destinations(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Raises unless every output can be written, and without harm to an input or to another."""
    require_separate(outputs, inputs)
    for output in outputs:
        require_writable(output)


def require_formats(outputs: Sequence[Path], suffixes: Sequence[str]) -> None:
    formats = ", ".join(suffixes)
    if not outputs:
        raise InputError(f"There is no output. Give -o with a file name that ends in {formats}.")
    for output in outputs:
        if output.suffix.lower() not in suffixes:
            raise InputError(f"The output {output} has no known format. End it in {formats}.")


def require_separate(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Raises if an output is an input or another output, however their paths are spelt."""
    by_name: dict[str, Path] = {}
    existing: dict[object, Path] = {}
    for output in outputs:
        target = real_path(output)
        # Files that do not exist yet have only their names to be told apart by.
        name, identity = unicodedata.normalize("NFC", str(target)).casefold(), _identity(target)
        if other := by_name.get(name) or existing.get(identity):
            raise InputError(
                f"The outputs {other} and {output} are the same file, or differ only in case. "
                "Give each a name of its own."
            )
        by_name[name] = output
        if identity is not None:
            existing[identity] = output
    for path in inputs if existing else ():
        if output := existing.get(_identity(path)):
            alias = "" if output.absolute() == path.absolute() else f", as {path}"
            raise InputError(f"The output {output} is also an input{alias}. Give it another name.")


def is_same(first: Path, second: Path) -> bool:
    """Whether both lead to one file or folder that exists."""
    identity = _identity(real_path(first))
    return identity is not None and identity == _identity(real_path(second))


def write_each(writers: Writers) -> None:
    """Calls each writer with its path, in order. A failure is raised once all have been tried."""
    causes: dict[Path, str] = {}
    for path, write in writers.items():
        try:
            write(path)
        except InputError as error:
            causes[path] = str(error)
    if causes:
        for path in writers:
            logger.info("%s %s", "Left out" if path in causes else "Wrote", path)
        raise InputError("\n".join(dict.fromkeys(causes.values())))


def _identity(path: Path) -> object:
    """What all names of a file share. None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number every file 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(real_path(path))
