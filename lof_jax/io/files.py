"""Reading text as people save it, and writing files so that a failure loses nothing."""

import codecs
import contextlib
import os
import secrets
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from lof_jax.errors import InputError
from lof_jax.io.names import natural_order

PathLike = str | os.PathLike[str]

# A calibration of the 520 cameras of CMU Panoptic is 0.3 MB.
_LARGEST_TEXT_BYTES = 16 * 2**20
_OPENING_BYTES = 2**14
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path) -> None:
    """Raises unless `path` is a file that can be read and is not empty."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            empty = not file.read(1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its permissions."
        ) from None
    if empty:
        raise InputError(f"{path} is empty. Copy or export it again.")


def read_text(path: Path, largest_bytes: int = _LARGEST_TEXT_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with plain line ends and no byte-order mark."""
    require_file(path)
    if (size := path.stat().st_size) > largest_bytes:
        raise InputError(
            f"{path} has {size / 2**20:.0f} MB, and the limit for a file of its kind is "
            f"{largest_bytes / 2**20:.0f} MB. Check that it is the file you meant."
        )
    data = path.read_bytes()
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding.upper()} text. "
            "Check that it is the file you meant, and save it as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    # macOS splits accents from their letters, and text pasted from a page has no-break spaces.
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def opening_text(path: Path) -> str:
    """The first few thousand characters, to tell a file's kind by. Empty if it cannot be read."""
    try:
        with path.open("rb") as file:
            data = file.read(_OPENING_BYTES)
    except OSError:
        return ""
    return data.decode(_encoding(data), errors="replace").lstrip("\ufeff")


def _encoding(data: bytes) -> str:
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(b"\0", 0, 2), "utf-8")
    return next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)


def visible_children(folder: Path) -> list[Path]:
    """In natural order, without hidden files such as the "._" twins that macOS leaves on cards."""
    try:
        children = [path for path in folder.iterdir() if not path.name.startswith((".", "~$"))]
    except OSError as error:
        raise InputError(
            f"{folder} cannot be listed: {error.strerror}. Check its permissions."
        ) from None
    return sorted(children, key=lambda path: (natural_order(path.name), path.name))


def require_writable(path: Path) -> None:
    """Raises unless `atomic_write` could write `path`. Call it before the long work."""
    if path.is_dir():
        raise InputError(f"The output {path} is a folder. Name a file.")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(
            f"{path} cannot be written: {folder} is not a folder that you may write to. "
            "Choose another place."
        )


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yields a draft path with the same extension, which replaces `path` if the block succeeds."""
    target = path.resolve()
    draft = target.with_name(f".draft-{secrets.token_hex(4)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{path} could not be written: {error.strerror or error}. "
            "Free some space, or choose another place."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
