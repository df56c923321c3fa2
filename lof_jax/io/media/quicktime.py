"""The keyed tags of a QuickTime or MP4 file. FFmpeg reads the movie's, but not a track's."""

import mmap
import struct
from collections.abc import Iterator
from pathlib import Path

_Span = tuple[int, int]
# The types of a `data` box.
_TEXT, _INTEGERS, _FLOATS = 1, (21, 22), (23, 24)
# In bytes. Longer values are pictures and makers' notes.
_LONGEST_VALUE = 256


def quicktime_tags(path: Path) -> dict[str, str]:
    """Texts and numbers by their keys, of which a track's stand over the movie's.

    A file of another kind has none, and a damaged one has those that are whole.
    """
    tags = {}
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for route in (b"moov", b"meta"), (b"moov", b"trak", b"meta"):
            for meta in _find(data, (0, len(data)), *route):
                tags.update(_items(data, meta))
    return tags


def _items(data: mmap.mmap, meta: _Span) -> Iterator[tuple[str, str]]:
    # MP4 puts a version before the boxes, and QuickTime does not.
    if data[meta[0] : meta[0] + 4] == bytes(4):
        meta = meta[0] + 4, meta[1]
    keys = [
        data[slice(*key)].decode(errors="replace")
        # A version and a count come first.
        for start, end in _find(data, meta, b"keys")
        for _, key in _boxes(data, (start + 8, end))
    ]
    for items in _find(data, meta, b"ilst"):
        for name, item in _boxes(data, items):
            index = int.from_bytes(name) - 1
            for start, end in _find(data, item, b"data"):
                # A type and a locale come first.
                if 0 <= index < len(keys) and 0 < end - start - 8 <= _LONGEST_VALUE:
                    kind = int.from_bytes(data[start : start + 4])
                    yield keys[index], _as_text(kind, data[start + 8 : end])


def _as_text(kind: int, value: bytes) -> str:
    if kind in _INTEGERS:
        return str(int.from_bytes(value, signed=kind == _INTEGERS[0]))
    if kind in _FLOATS and len(value) in (4, 8):
        return str(*struct.unpack(">f" if len(value) == 4 else ">d", value))
    return value.decode(errors="replace") if kind == _TEXT else ""


def _find(data: mmap.mmap, span: _Span, name: bytes, *within: bytes) -> Iterator[_Span]:
    for found, content in _boxes(data, span):
        if found == name:
            yield from _find(data, content, *within) if within else [content]


def _boxes(data: mmap.mmap, span: _Span) -> Iterator[tuple[bytes, _Span]]:
    """Each box's name, and where its content lies."""
    start, end = span
    while start + 8 <= end:
        size, name = struct.unpack_from(">I4s", data, start)
        header = 16 if size == 1 else 8
        # A size of 1 says that a longer one follows, and 0 that the box runs to the end.
        size = int.from_bytes(data[start + 8 : start + 16]) if size == 1 else size or end - start
        if not header <= size <= end - start:
            return
        yield name, (start + header, start + size)
        start += size
