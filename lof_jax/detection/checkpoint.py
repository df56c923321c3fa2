"""Keeps each frame's detections on disk as they are made, so that an interrupted run goes on."""

import contextlib
import contextvars
import hashlib
import importlib.metadata
import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import jax
import numpy as np

from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Timeline
from lof_jax.runtime.cache import cache_folder

logger = logging.getLogger(__name__)

FORMAT_VERSION = 3

_COUNT_BYTES = 4
_KEPT_SECONDS = 30 * 24 * 3600
_finished: contextvars.ContextVar[list[Path]] = contextvars.ContextVar("finished")


@contextlib.contextmanager
def keeping_detections() -> Iterator[None]:
    """Finished checkpoints stay until the outermost block succeeds, as later steps may fail."""
    if _finished.get(None) is not None:
        yield
        return
    token = _finished.set(paths := [])
    try:
        yield
    finally:
        _finished.reset(token)
    for path in paths:
        _remove(path)


class Checkpoint:
    """A line that names the version, and then for each frame a count and that many records."""

    def __init__(self, timeline: Timeline, cameras: Cameras | None, detector: str | None) -> None:
        """`detector` stands for its weights. Without it, nothing is kept."""
        version = importlib.metadata.version("lof-jax")
        self._header = f"lof-jax {version} detections {FORMAT_VERSION}\n".encode()
        self._path = None
        if detector is not None:
            videos = [video.fingerprint() for video in timeline.videos]
            digest = hashlib.sha256(repr((videos, timeline.fps, detector)).encode())
            for array in (timeline.indices, *jax.tree.leaves(cameras)):
                digest.update(np.asarray(array).tobytes())
            self._path = cache_folder() / "detections" / digest.hexdigest()[:32]

    def read(self, record: np.dtype) -> list[np.ndarray]:
        """The records of each whole frame that an earlier run left."""
        if self._path is None:
            return []
        with self._forgiving():
            self._path.parent.mkdir(parents=True, exist_ok=True)
            for old in self._path.parent.iterdir():
                if time.time() - old.stat().st_mtime > _KEPT_SECONDS:
                    _remove(old)
            if self._path.exists():
                with self._path.open("r+b") as file:
                    if file.read(len(self._header)) == self._header:
                        return _whole_frames(file, record)
                logger.info("%s is of another version of lof-jax. Starting again.", self._path)
            self._path.write_bytes(self._header)
        return []

    def append(self, records: np.ndarray) -> None:
        if self._path is not None:
            with self._forgiving(), self._path.open("ab") as file:
                file.write(len(records).to_bytes(_COUNT_BYTES) + records.tobytes())

    def finish(self) -> None:
        if self._path is not None:
            if (finished := _finished.get(None)) is None:
                _remove(self._path)
            else:
                finished.append(self._path)

    @contextlib.contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            logger.warning(
                "%s cannot be written (%s), so an interrupted run would start again. Set "
                "LOF_JAX_CACHE to another folder.",
                *(self._path, error.strerror),
            )
            self._path = None


def _whole_frames(file: BinaryIO, record: np.dtype) -> list[np.ndarray]:
    """Cuts off a frame that was being written, so that the next one follows a whole one."""
    start, content, frames, end = file.tell(), file.read(), [], 0
    while (first := end + _COUNT_BYTES) <= len(content):
        count = int.from_bytes(content[end:first])
        if first + count * record.itemsize > len(content):
            break
        frames.append(np.frombuffer(content, record, count, first))
        end = first + count * record.itemsize
    file.truncate(start + end)
    return frames


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
