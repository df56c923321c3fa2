"""Reading text as people save it, and writing files so that a failure loses nothing."""

import codecs
import contextlib
import os
import re
import secrets
import stat
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from lof_jax.errors import InputError, refusal
from lof_jax.io.names import natural_order

PathLike = str | os.PathLike[str]

# A calibration of the 520 cameras of CMU Panoptic is 0.3 MB.
_LARGEST_TEXT_BYTES = 16 * 2**20
_OPENING_BYTES = 2**14
_DRAFT = re.compile(r"\.draft-[0-9a-f]{8}(\..*)?")
# Some file systems keep a smaller file with its name, where it needs no free block.
_PROBE_BYTES = 2**12
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def real_path(path: Path) -> Path:
    """Where a write to `path` lands. Unlike `resolve`, it raises on no version of Python."""
    return Path(os.path.realpath(path))


def is_folder(path: Path) -> bool:
    """Raises if that cannot be told, where `is_dir` answers differently in each Python."""
    try:
        return stat.S_ISDIR(path.stat().st_mode)
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise refusal(f"{path} cannot be read", error) from None


def require_file(path: Path) -> None:
    """Raises unless `path` is a file that can be read and is not empty."""
    if is_folder(path):
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            empty = not file.read(1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise refusal(f"{path} cannot be read", error) from None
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
        # A folder may show its names, and still not let anyone in.
        for child in children[:1]:
            child.lstat()
    except OSError as error:
        raise refusal(f"{folder} cannot be listed", error) from None
    return sorted(children, key=lambda path: (natural_order(path.name), path.name))


def require_writable(path: Path) -> None:
    """Raises unless `atomic_write` could write `path`. Call it before the long work.

    It tries a small file, since permissions tell nothing of a full disk or a server's own rules.
    """
    target = real_path(path)
    try:
        _require_replaceable(path, target)
        folder = next(filter(os.path.exists, target.parents), target.parent)
        # A name that is too long is noticed only in a folder that exists.
        for name in target.relative_to(folder).parts:
            with contextlib.suppress(FileNotFoundError):
                (folder / name).lstat()
        with _draft_in(folder, path.suffix) as draft:
            draft.write_bytes(secrets.token_bytes(_PROBE_BYTES))
    except OSError as error:
        raise refusal(f"{path} cannot be written", error) from None


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yields a draft path with the same extension, which replaces `path` if the block succeeds."""
    if is_draft(path):
        # One writer has called another. The outer one knows the name that a message should give.
        yield path
        return
    target = real_path(path)
    try:
        _require_replaceable(path, target)
        target.parent.mkdir(parents=True, exist_ok=True)
        with _draft_in(target.parent, path.suffix) as draft:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(target)
    except OSError as error:
        raise refusal(f"{path} could not be written", error) from error


def is_draft(path: Path) -> bool:
    return _DRAFT.fullmatch(path.name) is not None


@contextlib.contextmanager
def _draft_in(folder: Path, suffix: str) -> Iterator[Path]:
    draft = folder / f".draft-{secrets.token_hex(4)}{suffix}"
    try:
        yield draft
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _require_replaceable(path: Path, target: Path) -> None:
    """A rename would replace even a device, or a file that its owner has made read-only."""
    with contextlib.suppress(FileNotFoundError):
        if not stat.S_ISREG(mode := target.stat().st_mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise InputError(f"The output {path} is {kind}. Name a file.")
        target.open("rb+").close()
