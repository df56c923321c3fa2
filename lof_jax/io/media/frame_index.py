"""Which frames a video has and when, and the way to any one of them.

A frame's number is its place in the decoder's output from the start of the file. Time stamps only
predict that: AVI has none for B-frames, and a cut leaves packets that are never decoded. So each
frame is traced to its packet, and is given out only when none before it can be missing.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import av
import numpy as np
from jaxtyping import Float, Int

from lof_jax.errors import InputError
from lof_jax.io.media.container import MOST_PIXELS, open_pictures
from lof_jax.io.media.display import Display
from lof_jax.io.media.packets import GROUP, Decoded, Packets

# Enough frames to show that each has one packet, which is not so of interlaced fields.
_FEW = 3


@dataclasses.dataclass(frozen=True, eq=False)
class FrameIndex:
    packets: Packets
    order: Int[np.ndarray, " frame"]
    """The packets that give frames."""
    is_sorted: bool
    """Whether `order` is that of showing. If not, it is so only from group to group of B-frames."""
    times: Float[np.ndarray, " frame"]
    """Seconds from the first frame."""
    start: float
    """Seconds at the first frame, on the clock that the sound shares."""
    fps: float
    display: Display

    @classmethod
    def read(cls, path: Path) -> "FrameIndex":
        """Of an ordinary file it decodes only the first frames."""
        with open_pictures(path) as (container, stream):
            stated = float(stream.guessed_rate or stream.average_rate or 1)
            tick, aspect = float(stream.time_base or 0), float(stream.sample_aspect_ratio or 1)
            delay, is_avi = stream.codec_context.reorder_depth, container.format.name == "avi"
            packets = Packets.read(path, container, stream)
        order, is_sorted = _predicted_order(packets, reorders=delay > 0)
        with closing(packets.decode()) as decoded:
            if (first := next(decoded, None)) is None:
                raise InputError(
                    f"{path} has no frame that can be decoded. It is damaged, or its frames have "
                    f"more than {MOST_PIXELS:,} pixels. Export it again."
                )
            display = Display.of(path, first[1], aspect)
            numbers = itertools.chain([first[0]], (number for number, _ in decoded))
            shown, is_sorted = _confirmed_order(order, is_sorted, numbers)
        stamps = packets.stamps[shown if is_sorted else order]
        if not (tick and len(shown) > 1 and _are_times(stamps)):
            start = float(np.nan_to_num(stamps[0])) * tick
            times = np.arange(len(shown)) / stated
            return cls(packets, shown, is_sorted, times, start, stated, display)
        stamps = np.sort(stamps)[-len(shown) :]
        start, steps = float(stamps[0] * tick), np.diff(stamps)
        if is_avi and not is_sorted:
            # A frame is shown `delay` packets after it is decoded, so a gap is stored that late.
            steps = np.append(steps, np.full(delay, np.median(steps)))[delay:]
        times = np.append(0, np.cumsum(steps)) * tick
        return cls(packets, shown, is_sorted, times, start, _rate(times, stated), display)

    def frames_from(self, index: int) -> Iterator[av.VideoFrame]:
        """It ends early at a frame that cannot be decoded."""
        keys = np.flatnonzero(self.packets.is_key[self.order[1 : index + 1]]) + 1
        # The frames that lead up to the key frame of an open GOP need the key frame before.
        for key in keys[::-1][:2].tolist():
            with closing(self.packets.decode(int(self.order[key]))) as decoded:
                if (entry := self._enter(key, decoded)) and entry[0] <= index:
                    position, frames = entry
                    yield from itertools.islice(frames, index - position, None)
                    return
        with closing(self.packets.decode()) as decoded:
            yield from itertools.islice(self._unbroken(decoded, 0), index, None)

    def _enter(
        self, key: int, decoded: Iterator[Decoded]
    ) -> tuple[int, Iterator[av.VideoFrame]] | None:
        """The number of the frame of packet `order[key]`, and the frames from that one on."""
        packet = self.order[key]
        # What a decoder gives before the key frame lacks its references.
        frame = next((f for n, f in itertools.islice(decoded, GROUP) if n == packet), None)
        if frame is None or not frame.key_frame:
            return None
        position, ahead = key, []
        if not self.is_sorted:
            # The packets between the key frame and the first that is shown after it come before.
            for item in itertools.islice(decoded, GROUP):
                ahead.append(item)
                if item[0] == packet + 1:
                    break
            following = min((number for number, _ in ahead), default=len(self.packets.stamps))
            position = int(np.searchsorted(self.order, following)) - 1
        rest = self._unbroken(itertools.chain(ahead, decoded), position + 1)
        return position, itertools.chain([frame], rest)

    def _unbroken(self, decoded: Iterator[Decoded], position: int) -> Iterator[av.VideoFrame]:
        """Holds frames back until they are the ones due, since a lost one would shift the rest."""
        held, unmatched = [], set()
        for due, (number, frame) in zip(self.order[position:], decoded, strict=False):
            held.append(frame)
            unmatched ^= {int(due)} ^ {number}
            if not unmatched:
                yield from held
                held = []
            elif len(held) > 2 * GROUP:
                return


def _are_times(stamps: Float[np.ndarray, " packet"]) -> bool:
    """Not if some are absent or equal, or if the clock starts again, as in joined recordings."""
    order = np.argsort(stamps)
    moved = np.abs(order - np.arange(len(order)))
    return bool((np.diff(stamps[order]) > 0).all() and (moved <= 2 * GROUP).all())


def _predicted_order(packets: Packets, reorders: bool) -> tuple[Int[np.ndarray, " frame"], bool]:
    """The packets to be shown, and whether that is their order."""
    numbers = np.flatnonzero(~packets.is_hidden)
    stamps = packets.stamps[numbers]
    # Stamps that only rise may have been made up in the order of decoding.
    if _are_times(stamps) and (np.diff(stamps) < 0).any():
        return numbers[np.argsort(stamps)], True
    return numbers, not reorders


def _confirmed_order(
    order: Int[np.ndarray, " packet"], is_sorted: bool, decoded: Iterator[int]
) -> tuple[Int[np.ndarray, " frame"], bool]:
    """Without the packets at the start that give no frame.

    If the first frames show any other departure from the prediction, all are decoded and listed.
    """
    count = _FEW if is_sorted else 2 * GROUP
    head = list(itertools.islice(decoded, count))
    if len(head) == count:
        if is_sorted:
            order = order[np.argmax(order == head[0]) :]
            if order[:count].tolist() == head:
                return order, True
        else:
            key, following = sorted(head)[:2]
            order = order[(order == key) | (order >= following)]
            if set(order[:GROUP].tolist()) <= set(head):
                return order, False
    return np.array([*head, *decoded]), True


def _rate(times: Float[np.ndarray, " frame"], stated: float) -> float:
    """Dropped frames do not lower it, and rounded time stamps do not change it."""
    steps = np.diff(times)
    measured = 1 / steps[steps < 1.5 * np.median(steps)].mean()
    return stated if abs(stated - measured) * times[-1] < 0.25 else float(measured)
