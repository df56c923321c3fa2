"""A video's compressed pictures, numbered in the order in which the file stores them."""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import cast

import av
import av.error
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream
from jaxtyping import Bool, Float, Int

from lof_jax.io.media.container import open_pictures

logger = logging.getLogger(__name__)

GROUP = 17
"""Encoders put at most 16 B-frames before the frame that they refer to."""

Decoded = tuple[int, av.VideoFrame]
"""A frame, after the number of the packet that held it."""


@dataclasses.dataclass(frozen=True, eq=False)
class Packets:
    path: Path
    stamps: Float[np.ndarray, " packet"]
    """In the stream's ticks, or NaN: when it is shown, or in AVI when it is decoded."""
    places: Int[np.ndarray, "packet 2"]
    """Its first byte in the file, or -1, and its length."""
    is_key: Bool[np.ndarray, " packet"]
    is_hidden: Bool[np.ndarray, " packet"]
    """Cut off by an edit list, and kept only for other frames to refer to."""

    @classmethod
    def read(cls, path: Path, container: InputContainer, stream: VideoStream) -> "Packets":
        """It decodes nothing."""
        # AVI stores no times of showing, and FFmpeg's guesses at them are not to be trusted.
        stamp = "dts" if container.format.name == "avi" else "pts"
        rows = [
            (getattr(p, stamp), p.pos, p.size, p.is_keyframe, p.is_discard, p.is_corrupt)
            for p in _demux(container, stream)
        ]
        if rows and rows[-1][-1]:
            logger.warning("%s breaks off within a frame, and is read up to there.", path)
            rows.pop()
        table = np.array(rows, float).reshape(-1, 6)
        places = np.nan_to_num(table[:, 1:3], nan=-1).astype(int)
        return cls(path, _with_early_stamps(table[:, 0]), places, table[:, 3] > 0, table[:, 4] > 0)

    def decode(self, first: int = 0) -> Generator[Decoded]:
        """From packet `first` on, in the order of showing. A packet may give no frame."""
        if first:
            with open_pictures(self.path) as (container, stream):
                if packets := self._seek(container, stream, first):
                    yield from self._decoded(stream, packets, first)
                    return
        # Some containers cannot seek, or land late. Stepping over packets needs no decoding.
        with open_pictures(self.path) as (container, stream):
            packets = itertools.islice(_demux(container, stream), first, None)
            yield from self._decoded(stream, packets, first)

    def _seek(
        self, container: InputContainer, stream: VideoStream, number: int
    ) -> Iterator[av.Packet] | None:
        """The packet is known by its place, as time stamps can come out otherwise after a seek."""
        position, size = self.places[number].tolist()
        # An edit list can play one part of the file twice.
        is_unique = position >= 0 and (self.places[:, 0] == position).sum() == 1
        # A transport stream is searched by the times of decoding, which are a few frames earlier.
        stamp = self.stamps[max(number - 4, 0) : number + 1].min()
        if is_unique and abs(stamp) < 2**62:
            with contextlib.suppress(av.error.FFmpegError):
                container.seek(int(stamp), stream=stream)
                packets = _demux(container, stream)
                found = next((p for p in packets if (p.pos or 0) >= position), None)
                if found is not None and (found.pos, found.size) == (position, size):
                    return itertools.chain([found], packets)
        return None

    def _decoded(
        self, stream: VideoStream, packets: Iterable[av.Packet], first: int
    ) -> Iterator[Decoded]:
        numbered = zip(range(first, len(self.stamps)), packets, strict=False)
        for number, packet in itertools.chain(numbered, [(None, None)]):
            if packet is not None:
                # The decoder hands this on to the frame, however it reorders them.
                packet.pts = number
            try:
                frames = stream.decode(packet)
            except av.error.FFmpegError as error:
                if isinstance(error, MemoryError):
                    raise
                # A recording that was cut begins with packets that refer to what is gone.
                continue
            yield from ((cast(int, f.pts), f) for f in frames if f.pts is not None)


def _with_early_stamps(stamps: Float[np.ndarray, " packet"]) -> Float[np.ndarray, " packet"]:
    """Matroska loses those before 0, which the first B-frames after a cut have."""
    absent = np.flatnonzero(np.isnan(stamps))
    known = np.sort(np.delete(stamps, absent))
    if len(absent) and absent[-1] < GROUP and len(known) > 1:
        stamps[absent] = known[0] - np.median(np.diff(known)) * np.arange(len(absent), 0, -1)
    return stamps


def _demux(container: InputContainer, stream: VideoStream) -> Iterator[av.Packet]:
    """Without empty packets, which a decoder takes for the end."""
    return (packet for packet in container.demux(stream) if packet.size)
