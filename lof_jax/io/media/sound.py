"""A video's sound, decoded as a stream."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator

import av
import av.error
import numpy as np
from av.container import InputContainer
from av.stream import Discard
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.io.media.container import open_pictures
from lof_jax.io.media.frame_index import FrameIndex
from lof_jax.io.media.video import Video

Samples = Float[np.ndarray, " sample"]
"""One channel, with 1 as full scale."""

SOUND_RATE = 16000
"""Hz. A room and a phone's encoder leave little of use above half of it."""
HEARD_SECONDS = 720
"""How much of a recording is read, so that an hour costs no more than twelve minutes."""
SILENCE = 2.0**-14
"""Two steps of 16 bits, which dither alone can reach."""

# In samples. Time stamps are rounded and jitter by less, and a lost packet lasts longer.
_LEAST_GAP = SOUND_RATE // 100
_BLOCK = 4 * SOUND_RATE


def has_sound(video: Video) -> bool:
    """It decodes only as far as the first sound."""
    return _audible_track(video) is not None


def sound_blocks(video: Video) -> Iterator[Samples]:
    """Successive seconds of sound at `SOUND_RATE`, from the instant of the first frame.

    Gaps are filled with silence. There is no block if no track can be decoded and heard.
    """
    track = _audible_track(video)
    return iter(()) if track is None else _gathered(_pieces(video, track))


def _audible_track(video: Video) -> int | None:
    if video.path.is_dir():
        return None
    with open_pictures(video.path) as (container, _):
        tracks = [s.index for s in container.streams.audio if s.codec_context is not None]
    audible = (t for t in tracks if any(np.abs(p).max() > SILENCE for p in _pieces(video, t)))
    return next(audible, None)


def _pieces(video: Video, track: int) -> Iterator[Samples]:
    """The track's samples and the silences between them, as far as it can be read."""
    # PyAV raises ValueError if the channels or the rate change on the way.
    with contextlib.suppress(InputError, ValueError), open_pictures(video.path) as (container, _):
        origin = (video.index or FrameIndex.read(video.path)).start
        position, end = 0, HEARD_SECONDS * SOUND_RATE
        for frame in _resampled(container, track):
            start = position if frame.time is None else round((frame.time - origin) * SOUND_RATE)
            if position and abs(start - position) < _LEAST_GAP:
                start = position
            if start >= end:
                return
            for silent in range(position, start, _BLOCK):
                yield np.zeros(min(_BLOCK, start - silent), np.float32)
            samples = frame.to_ndarray()[0, max(position - start, 0) :]
            position = max(position, start) + len(samples)
            if len(samples):
                yield samples


def _resampled(container: InputContainer, track: int) -> Iterator[av.AudioFrame]:
    for stream in container.streams:
        if stream.index != track:
            # The demuxer then steps over the pictures without reading them from the disk.
            stream.discard = Discard.all
    resampler = av.AudioResampler("flt", "mono", SOUND_RATE)
    (stream,) = (s for s in container.streams.audio if s.index == track)
    for packet in container.demux(stream):
        # A damaged packet leaves a gap, which the next one's time stamp shows.
        with contextlib.suppress(av.error.FFmpegError):
            yield from itertools.chain.from_iterable(map(resampler.resample, packet.decode()))


def _gathered(pieces: Iterable[Samples]) -> Iterator[Samples]:
    """A packet is too short for NumPy to be fast on it."""
    held, count = [], 0
    for piece in pieces:
        held.append(piece)
        count += len(piece)
        if count >= _BLOCK:
            yield np.concatenate(held)
            held, count = [], 0
    if held:
        yield np.concatenate(held)
