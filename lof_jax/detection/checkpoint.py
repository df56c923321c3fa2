"""Keeps each frame's detections on disk as they are made, so that an interrupted run goes on."""

import contextlib
import contextvars
import hashlib
import importlib.metadata
import logging
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Timeline
from lof_jax.runtime.cache import cache_folder

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1

_KEPT_SECONDS = 30 * 24 * 3600
_finished: contextvars.ContextVar[list[Path]] = contextvars.ContextVar("finished")


@contextlib.contextmanager
def keeping_detections() -> Iterator[None]:
    """Journals that are finished in the block stay unless it succeeds, as later steps may fail."""
    token = _finished.set(paths := [])
    try:
        yield
    finally:
        _finished.reset(token)
    for path in paths:
        _remove(path)


class Journal:
    """A line that names the version, then one record of fixed size for each frame."""

    def __init__(
        self, timeline: Timeline, cameras: Cameras | None, person: int, detector: str | None
    ) -> None:
        """`detector` stands for its weights. Without it, nothing is kept."""
        version = importlib.metadata.version("lof-jax")
        self._header = f"lof-jax {version} detections {FORMAT_VERSION}\n".encode()
        self._path = None
        if detector is not None:
            videos = [video.fingerprint() for video in timeline.videos]
            digest = hashlib.sha256(repr((videos, timeline.fps, person, detector)).encode())
            for array in (timeline.indices, *jax.tree.leaves(cameras)):
                digest.update(np.asarray(array).tobytes())
            self._path = cache_folder() / "detections" / digest.hexdigest()[:32]

    def read_into(self, records: np.ndarray) -> int:
        """Fills the first of `records` with what an earlier run left, and counts those frames."""
        if self._path is None:
            return 0
        with self._forgiving():
            self._path.parent.mkdir(parents=True, exist_ok=True)
            for old in self._path.parent.iterdir():
                if time.time() - old.stat().st_mtime > _KEPT_SECONDS:
                    _remove(old)
            if self._path.exists():
                with self._path.open("rb") as file:
                    if file.read(len(self._header)) == self._header:
                        return file.readinto(records.view(np.uint8).data) // records[0].nbytes
                logger.info("%s is of another version of lof-jax. Starting again.", self._path)
            self._path.write_bytes(self._header)
        return 0

    def write(self, frame: int, record: np.ndarray) -> None:
        if self._path is not None:
            with self._forgiving(), self._path.open("r+b") as file:
                file.seek(len(self._header) + frame * record.nbytes)
                file.write(record.tobytes())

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


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
