"""Turns, mirrors and stretches a video's stored pictures as its tags ask."""

import dataclasses
from pathlib import Path

import av
import cv2
import numpy as np
from av.sidedata.sidedata import Type
from jaxtyping import UInt8

from lof_jax.errors import InputError

Image = UInt8[np.ndarray, "height width 3"]
"""RGB."""

# Scaling to even sides leaves a ratio this near to 1, which is not worth resampling for.
_NEARLY_SQUARE = 0.01
# The most oblong pixel that H.264 lists is 32:11.
_MOST_OBLONG = 4


@dataclasses.dataclass(frozen=True)
class Display:
    """The steps from a stored picture to the one that a player shows, in their order."""

    stored_size: tuple[int, int]
    width: int
    """At which the pixels are square."""
    mirrored: bool
    """Left to right."""
    quarter_turns: int
    """Clockwise."""

    @classmethod
    def of(cls, path: Path, first: av.VideoFrame, pixel_aspect: float) -> "Display":
        if not 1 / _MOST_OBLONG <= pixel_aspect <= _MOST_OBLONG:
            raise InputError(
                f"{path} says that its pixels are {pixel_aspect:.3g} times as wide as high, which "
                "no camera records. Export it again with square pixels."
            )
        stretch = pixel_aspect if abs(pixel_aspect - 1) > _NEARLY_SQUARE else 1
        width = max(round(first.width * stretch), 1)
        return cls((first.width, first.height), width, *_orientation(first))

    @property
    def size(self) -> tuple[int, int]:
        width, height = self.width, self.stored_size[1]
        return (height, width) if self.quarter_turns % 2 else (width, height)

    def show(self, path: Path, frame: av.VideoFrame, quarter_turns: int) -> Image:
        """With `quarter_turns` more. A frame of another size is scaled to the first one's."""
        width, height = self.stored_size
        if abs(frame.width * height / (frame.height * width) - 1) > _NEARLY_SQUARE:
            raise InputError(
                f"{path} changes from {width}×{height} to {frame.width}×{frame.height} on the way, "
                "which no calibration follows. Cut it there, and give one part."
            )
        image = frame.to_ndarray(format="rgb24")
        if image.shape[:2] != (height, self.width):
            image = cv2.resize(image, (self.width, height), interpolation=cv2.INTER_CUBIC)
        image = np.asarray(cv2.flip(image, 1) if self.mirrored else image, np.uint8)
        return turned_image(image, self.quarter_turns + quarter_turns)


def turned_image(image: Image, quarters: int) -> Image:
    """Clockwise. OpenCV does it ten times as fast as NumPy, and phones ask it of every frame."""
    turns = (cv2.ROTATE_90_CLOCKWISE, cv2.ROTATE_180, cv2.ROTATE_90_COUNTERCLOCKWISE)
    return np.asarray(
        cv2.rotate(image, turns[quarters % 4 - 1]) if quarters % 4 else image, np.uint8
    )


def _orientation(frame: av.VideoFrame) -> tuple[bool, int]:
    """Whether the display matrix mirrors, and the nearest number of quarter turns after that."""
    matrix = frame.side_data.get(Type.DISPLAYMATRIX)
    if matrix is None:
        return False, 0
    # The stored x axis is shown along (a, b), and the y axis along (c, d).
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    mirrored = a * d < b * c
    angle = np.arctan2(-b, -a) if mirrored else np.arctan2(b, a)
    return mirrored, round(angle / (np.pi / 2)) % 4
