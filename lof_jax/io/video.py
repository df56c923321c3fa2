"""Videos, read and written one frame at a time."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import av
import av.error
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream
from jaxtyping import Float, Int, UInt8

from lof_jax.errors import InputError
from lof_jax.io.files import PathLike, atomic_write, require_file

logger = logging.getLogger(__name__)

Image = UInt8[np.ndarray, "height width 3"]
"""RGB."""


@dataclasses.dataclass(frozen=True, eq=False)
class Video:
    path: Path
    size: tuple[int, int]
    """Width and height as a player shows them, after any rotation that the file asks for."""
    fps: float
    times: Float[np.ndarray, " frame"]
    """Seconds from the first frame."""

    @classmethod
    def open(cls, path: PathLike) -> "Video":
        """Decodes the first frame and lists the others' times, which needs no decoding."""
        path = Path(path)
        require_file(path)
        with _stream(path) as (container, stream):
            first = next(container.decode(stream), None)
            if first is None:
                raise InputError(f"{path} has no frame that can be decoded. Export it again.")
            height, width = _upright(first).shape[:2]
        with _stream(path) as (container, stream):
            stamps = [p.pts for p in container.demux(stream) if p.size and not p.is_discard]
            stated = float(stream.guessed_rate or stream.average_rate or 0)
            tick = float(stream.time_base or 0)
        if None in stamps or not tick or len(set(stamps)) < max(len(stamps), 2):
            return cls(path, (width, height), stated or 1, np.arange(len(stamps)) / (stated or 1))
        times = np.sort(np.array(stamps)) * tick
        steps = np.diff(times)
        # Dropped frames do not lower the rate, and rounded time stamps do not change it.
        measured = 1 / steps[steps < 1.5 * np.median(steps)].mean()
        fps = stated if abs(stated - measured) * np.ptp(times) < 0.25 else float(measured)
        return cls(path, (width, height), fps, times - times[0])

    @property
    def num_frames(self) -> int:
        return len(self.times)

    def frames(self, indices: Iterable[int] | None = None) -> Iterator[Image]:
        """All frames, or those at `indices`, which must not decrease."""
        with _stream(self.path) as (container, stream):
            decoded, position, frame = container.decode(stream), -1, None
            for index in range(self.num_frames) if indices is None else indices:
                while position < index:
                    frame, position = next(decoded, None), position + 1
                    if frame is None:
                        raise InputError(
                            f"{self.path} ends after {position} of its {self.num_frames} frames. "
                            "It is damaged or was cut between key frames: export it again."
                        )
                assert frame is not None
                yield _upright(frame)

    def frame(self, index: int) -> Image:
        """One frame. It seeks, so a late frame costs no more than an early one."""
        with _stream(self.path) as (container, stream):
            target = round(self.times[index] / float(stream.time_base or 1))
            target += stream.start_time or 0
            with contextlib.suppress(av.error.FFmpegError):
                container.seek(target, stream=stream)
                for frame in container.decode(stream):
                    if frame.pts == target:
                        return _upright(frame)
                    if frame.pts is None or frame.pts > target:
                        break
        # Some containers cannot seek, or land late.
        return next(self.frames([index]))


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """Evenly spaced instants that several videos share, and each video's frame at each."""

    videos: Sequence[Video]
    fps: float
    indices: Int[np.ndarray, "frame view"]

    @classmethod
    def of(cls, videos: Sequence[Video]) -> "Timeline":
        """Videos start together. It runs at the slowest one's rate, to the shortest one's end."""
        fps = min(video.fps for video in videos)
        lengths = [int((video.times[-1] + 0.5 / video.fps) * fps) + 1 for video in videos]
        instants = np.arange(min(lengths)) / fps
        indices = [np.searchsorted((v.times[1:] + v.times[:-1]) / 2, instants) for v in videos]
        return cls(videos, fps, np.stack(indices, axis=-1))

    @property
    def num_frames(self) -> int:
        return len(self.indices)

    def middle(self, count: int) -> "Timeline":
        start = max(self.num_frames - count, 0) // 2
        return dataclasses.replace(self, indices=self.indices[start : start + count])

    def frames(self) -> Iterator[tuple[Image, ...]]:
        pairs = zip(self.videos, self.indices.T, strict=True)
        return zip(*(video.frames(indices) for video, indices in pairs), strict=True)

    def sample(self, count: int) -> Iterator[list[Image]]:
        """The views at `count` instants, in an order that covers the take coarsely first."""
        golden_section = (5**0.5 - 1) / 2
        frames = np.linspace(0, self.num_frames - 1, count, dtype=int)
        for frame in frames[np.argsort(np.arange(count) * golden_section % 1)]:
            yield [v.frame(i) for v, i in zip(self.videos, self.indices[frame], strict=True)]

    def warn_of_differences(self) -> None:
        listed = ", ".join(
            f"{video.path.name} has {video.num_frames} frames at {video.fps:.5g} Hz"
            for video in self.videos
        )
        if (np.diff(self.indices, axis=0) != 1).any():
            logger.warning(
                "%s. The rates differ or vary, so frames are paired by time, at %.5g Hz.",
                *(listed, self.fps),
            )
        ends = [video.times[-1] for video in self.videos]
        if max(ends) - min(ends) > 0.99 / self.fps:
            logger.warning(
                "The videos differ in length: %s. They are taken to start together, and are cut "
                "to the shortest, %d frames.",
                *(listed, self.num_frames),
            )


def video_names(videos: Sequence[Video]) -> tuple[str, ...]:
    """The files' names, with their folders' if that is what tells them apart."""
    names = tuple(video.path.stem for video in videos)
    if len(set(names)) == len(names):
        return names
    return tuple(f"{video.path.absolute().parent.name}/{video.path.name}" for video in videos)


def write_video(path: PathLike, frames: Iterable[Image], fps: float) -> None:
    """Writes H.264 that browsers and phones play. The frames' sides must be even."""
    with atomic_write(Path(path)) as draft, av.open(str(draft), "w") as container:
        stream = container.add_stream("libx264", Fraction(fps).limit_denominator(1001))
        stream.pix_fmt, stream.options = "yuv420p", {"crf": "20", "preset": "veryfast"}
        for index, image in enumerate(frames):
            if index == 0:
                stream.height, stream.width = image.shape[:2]
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="rgb24")))
        container.mux(stream.encode())


@contextlib.contextmanager
def _stream(path: Path) -> Iterator[tuple[InputContainer, VideoStream]]:
    try:
        # A playlist that poses as a video must not make FFmpeg reach for the network.
        with av.open(str(path.absolute()), options={"protocol_whitelist": "file"}) as container:
            # FFmpeg offers to render any text file as a video of a terminal.
            if not container.streams.video or container.format.name == "tty":
                raise InputError(f"{path} holds no video. Give the camera's recording.")
            stream = container.streams.video[0]
            stream.thread_type = "AUTO"
            yield container, stream
    except av.error.FFmpegError as error:
        raise InputError(
            f"{path} cannot be read as a video: {error.strerror}. Check that it plays, and copy "
            "or export it again."
        ) from None


def _upright(frame: av.VideoFrame) -> Image:
    image = frame.to_ndarray(format="rgb24").astype(np.uint8, copy=False)
    return np.ascontiguousarray(np.rot90(image, round(frame.rotation / 90)))
