"""Videos, read and written one frame at a time."""

import dataclasses
import itertools
import logging
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path
from typing import Self, cast

import av
import numpy as np
from jaxtyping import Bool, Float, Int

from lof_jax.errors import InputError
from lof_jax.io.files import PathLike, atomic_write, require_file
from lof_jax.io.media.display import Image
from lof_jax.io.media.frame_index import FrameIndex
from lof_jax.io.sequences import MOST_FRAMES

logger = logging.getLogger(__name__)

# Each instant costs memory and time, with a picture or without. Past this many without, they may
# outnumber the pictures only by the second figure.
_HARMLESS_GAPS, _MOST_GAPS_A_FRAME = 10_000, 100


@dataclasses.dataclass(frozen=True, eq=False)
class Video:
    path: Path
    size: tuple[int, int]
    """Width and height as a player shows them, turned and stretched as the file asks."""
    fps: float
    times: Float[np.ndarray, " frame"]
    """Seconds from the start."""
    quarter_turns: int = dataclasses.field(default=0, kw_only=True)
    """Clockwise, on top of the file's own rotation. `size` takes them into account."""
    real_times: Float[np.ndarray, " frame"] | None = dataclasses.field(default=None, kw_only=True)
    """Where `times`, which still serve for seeking, are not when the pictures were taken."""
    index: FrameIndex | None = dataclasses.field(default=None, kw_only=True, repr=False)
    """A folder of images has none."""

    @classmethod
    def open(cls, path: PathLike) -> "Video":
        """Decodes the first frames and lists the others' times, which needs no decoding."""
        path = Path(path)
        require_file(path)
        index = FrameIndex.read(path)
        return cls(path, index.display.size, index.fps, index.times, index=index)

    @property
    def stored_size(self) -> tuple[int, int]:
        """`size` before oblong pixels are made square, which is how OpenCV reads the file."""
        if self.index is None:
            return self.size
        width, height = self.index.display.stored_size
        is_sideways = (self.index.display.quarter_turns + self.quarter_turns) % 2
        return (height, width) if is_sideways else (width, height)

    @property
    def num_frames(self) -> int:
        return len(self.times)

    def fingerprint(self) -> str:
        """Changes when the pictures may have."""
        files = [(str(f.resolve()), f.stat().st_size, f.stat().st_mtime_ns) for f in self._files()]
        return repr((files, self.quarter_turns, self.index and self.index.display))

    def _files(self) -> Sequence[Path]:
        return [self.path]

    def at_rate(self, fps: float) -> Self:
        """With its frames counted and their time stamps ignored, as slow motion needs."""
        return dataclasses.replace(self, fps=fps, real_times=np.arange(self.num_frames) / fps)

    def earlier(self, seconds: float) -> Self:
        """On the clock of a camera that started this much after it."""
        return dataclasses.replace(self, real_times=self.instants - seconds)

    @property
    def instants(self) -> Float[np.ndarray, " frame"]:
        """Seconds at which the frames were taken."""
        return self.times if self.real_times is None else self.real_times

    def turned(self, quarters: int) -> Self:
        size = self.size[::-1] if quarters % 2 else self.size
        return dataclasses.replace(self, size=size, quarter_turns=self.quarter_turns + quarters)

    def frames(self, indices: Iterable[int] | None = None) -> Iterator[Image]:
        """All frames, or those at `indices`, which must not decrease. It seeks to the first."""
        source = self.index or FrameIndex.read(self.path)
        decoded, position, frame = None, -1, None
        for index in range(self.num_frames) if indices is None else indices:
            if decoded is None:
                decoded, position = source.frames_from(index), index - 1
            while position < index:
                frame, position = next(decoded, None), position + 1
                if frame is None:
                    raise InputError(
                        f"{self.path} cannot be decoded at frame {position} of its "
                        f"{self.num_frames}. It is damaged: copy or export it again."
                    )
            assert frame is not None
            yield source.display.show(self.path, frame, self.quarter_turns)

    def frame(self, index: int) -> Image:
        return next(self.frames([index]))


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """Evenly spaced instants that several videos share, and each video's frame at each."""

    videos: Sequence[Video]
    fps: float
    indices: Int[np.ndarray, "frame view"]
    present: Bool[np.ndarray, "frame view"]
    """False in a video's gaps and after its end, where its nearest frame shows another instant."""

    @classmethod
    def of(cls, videos: Sequence[Video], overrun: float = 0) -> "Timeline":
        """Videos start together. It runs at the slowest one's rate, to the shortest one's end.

        `overrun` lets it go on for that many seconds more, while any video lasts.
        """
        fps = min(video.fps for video in videos)
        for video in videos:
            _require_bounded(video, fps)
        lengths = _lengths(videos, fps)
        instants = np.arange(min(lengths.min() + np.ceil(overrun * fps), lengths.max())) / fps
        indices = [
            np.searchsorted((v.instants[1:] + v.instants[:-1]) / 2, instants) for v in videos
        ]
        present = [
            np.abs(video.instants[nearest] - instants) < 0.75 / video.fps
            for video, nearest in zip(videos, indices, strict=True)
        ]
        return cls(videos, fps, np.stack(indices, axis=-1), np.stack(present, axis=-1))

    @property
    def num_frames(self) -> int:
        return len(self.indices)

    @property
    def lengths(self) -> Int[np.ndarray, " view"]:
        """How many instants each whole video lasts."""
        return _lengths(self.videos, self.fps)

    def middle(self, count: int) -> "Timeline":
        first = self.present.any(axis=1).argmax()
        start = first + max(self.num_frames - first - count, 0) // 2
        return self.part(slice(start, start + count))

    def part(self, frames: slice) -> "Timeline":
        return dataclasses.replace(self, indices=self.indices[frames], present=self.present[frames])

    def while_together(self, margin: float) -> "Timeline":
        """Without the pictures from before and after the first video runs together with another.

        It keeps `margin` seconds of them, and the first video's numbering.
        """
        together = np.flatnonzero(self.present[:, 0] & self.present[:, 1:].any(axis=1))
        start, stop = together[[0, -1]] + round(margin * self.fps) * np.array([-1, 1])
        frames = np.arange(min(stop + 1, self.num_frames))
        present = self.present[frames] & (frames >= start)[:, None]
        return dataclasses.replace(self, indices=self.indices[frames.clip(start)], present=present)

    def shifted(self, lags: Float[np.ndarray, "*frame view"]) -> "Timeline":
        """Frame i of each view becomes its frame i + lag, or the nearest that it has."""
        lags = np.nan_to_num(lags)
        frames = np.arange(self.num_frames)[:, None] + np.rint(lags).astype(int)
        nearest = frames.clip(0, self.num_frames - 1), np.arange(len(self.videos))
        present = self.present[nearest] & (frames == nearest[0])
        return dataclasses.replace(self, indices=self.indices[nearest], present=present)

    def frames(self) -> Generator[tuple[Image, ...]]:
        """Each view's next frame is decoded while the caller works on this one."""
        pairs = zip(self.videos, self.indices.T, strict=True)
        streams = [video.frames(indices) for video, indices in pairs]
        with ThreadPoolExecutor(len(streams)) as pool:
            coming = pool.map(next, streams, itertools.repeat(None))
            for _ in range(self.num_frames):
                images, coming = tuple(coming), pool.map(next, streams, itertools.repeat(None))
                yield cast(tuple[Image, ...], images)

    def sample(self, count: int) -> Iterator[list[Image]]:
        """The views at `count` instants, in an order that covers the take coarsely first."""
        golden_section = (5**0.5 - 1) / 2
        frames = np.linspace(
            self.present.any(axis=1).argmax(), self.num_frames - 1, count, dtype=int
        )
        for frame in frames[np.argsort(np.arange(count) * golden_section % 1)]:
            yield [v.frame(i) for v, i in zip(self.videos, self.indices[frame], strict=True)]

    def warn_of_differences(self) -> None:
        listed = ", ".join(
            f"{video.path.name} has {video.num_frames} frames at {video.fps:.5g} Hz"
            for video in self.videos
        )
        if (np.diff(self.indices[: self.lengths.min()], axis=0) != 1).any():
            logger.warning(
                "%s. Rates differ or frames are missing: frames are paired by time, at %.5g Hz.",
                *(listed, self.fps),
            )
        ends = [video.instants[-1] for video in self.videos]
        if max(ends) - min(ends) > 0.99 / self.fps and self.num_frames < self.lengths.max():
            logger.warning(
                "The videos differ in length: %s. They are taken to start together, and are cut "
                "%s, %d frames.",
                listed,
                "to the shortest"
                if self.num_frames == self.lengths.min()
                else "to what they can share",
                self.num_frames,
            )


def _require_bounded(video: Video, fps: float) -> None:
    seconds = video.instants[-1] - video.instants[0]
    spanned = round(seconds * fps) + 1
    if spanned > min(MOST_FRAMES, _HARMLESS_GAPS + _MOST_GAPS_A_FRAME * video.num_frames):
        remedy = (
            f"Split a take of more than {MOST_FRAMES:,} frames."
            if video.num_frames > MOST_FRAMES
            else "Number the images in steps of 1."
            if video.path.is_dir()
            else "If a time stamp is wrong, give --fps to have the frames counted. Otherwise cut "
            "the video at its gaps."
        )
        raise InputError(
            f"{video.path} has {video.num_frames:,} frames over {seconds:,.0f} s, which is the "
            f"time of {spanned:,} frames at {fps:.5g} Hz. {remedy}"
        )


def _lengths(videos: Sequence[Video], fps: float) -> Int[np.ndarray, " view"]:
    return np.array([int((video.instants[-1] + 0.5 / video.fps) * fps) + 1 for video in videos])


def write_video(path: PathLike, frames: Iterable[Image], fps: float) -> None:
    """Writes H.264 that browsers and phones play. The frames' sides must be even."""
    with atomic_write(Path(path)) as draft, av.open(str(draft), "w") as container:
        stream = container.add_stream("libx264", Fraction(fps).limit_denominator(1001))
        codec = stream.codec_context
        codec.pix_fmt, codec.options = "yuv420p", {"crf": "20", "preset": "veryfast"}
        for index, image in enumerate(frames):
            if index == 0:
                codec.height, codec.width = image.shape[:2]
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="rgb24")))
        container.mux(stream.encode())
