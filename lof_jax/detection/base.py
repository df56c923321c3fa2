"""What a detector takes and gives: a picture and boxes in, keypoints out."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.io.media.video import Image

# Keypoints lie inside the body's outline, and the person moves before the next frame.
_MARGIN = 1.25


class Box(NamedTuple):
    """A rectangle around one person, in pixels of the picture.

    Attributes:
        x: The column of its centre.
        y: The row of its centre.
        width: Across the body.
        height: Along the body.
        angle: Radians by which it is turned clockwise. A detector may ignore this.
    """

    x: float
    y: float
    width: float
    height: float
    angle: float = 0.0

    @classmethod
    def around(cls, keypoints: Float[np.ndarray, "joint 2"]) -> "Box":
        """The upright box around (joint, 2) pixels, with a margin. NaN pixels do not count."""
        low, high = np.fmin.reduce(keypoints), np.fmax.reduce(keypoints)
        return cls(*((low + high) / 2).tolist(), *(_MARGIN * (high - low)).tolist())

    @classmethod
    def from_axis(cls, axis: Float[np.ndarray, "2 2"], aspect: float = 1.0) -> "Box":
        """The box with this `axis`, and `aspect` times as wide as it is high."""
        (x, y), (right, down) = axis[0].tolist(), (axis[1] - axis[0]).tolist()
        height = 2 * math.hypot(right, down)
        return cls(x, y, aspect * height, height, math.atan2(right, -down))

    @property
    def axis(self) -> Float[np.ndarray, "2 2"]:
        """Two pixels: the centre, and the middle of the top edge."""
        right, down = (
            self.height / 2 * math.sin(self.angle),
            -self.height / 2 * math.cos(self.angle),
        )
        return np.array([[self.x, self.y], [self.x + right, self.y + down]])

    @property
    def size(self) -> float:
        """The longer side."""
        return max(self.width, self.height)


@dataclasses.dataclass(frozen=True, eq=False)
class Detection:
    """One person in one picture.

    Attributes:
        keypoints: (joint, 2) pixels of the whole picture, in the order of the detector's skeleton.
        confidences: (joint,), from 0 to 1. A joint with 0 is missing.
        limb_directions: (limb, 3) vectors from parent to child, of any length, or None. x is to
            the right in the picture, y is down, and z is along the ray to the person.
        box: Where to look for them in the next frame. None stands for a box around the keypoints.
    """

    keypoints: Float[np.ndarray, "joint 2"]
    confidences: Float[np.ndarray, " joint"]
    limb_directions: Float[np.ndarray, "limb 3"] | None = None
    box: Box | None = None

    @property
    def pixels(self) -> Float[np.ndarray, "joint 2"]:
        """The keypoints, with NaN wherever the confidence is 0."""
        return np.where(self.confidences[:, None] > 0, self.keypoints, np.nan)

    @property
    def next_box(self) -> Box:
        """`box`, or what stands for it."""
        return self.box or Box.around(self.pixels)


class Detector(Protocol):
    """A top-down 2D pose estimator, which the `model` option takes in place of a name.

    Pictures are (height, width, 3) RGB bytes. The methods are called from several threads at
    once, each with another camera's picture, and must keep no state between pictures.
    """

    @property
    def skeleton(self) -> Skeleton:
        """The joints that it gives."""
        ...

    @property
    def digest(self) -> str | None:
        """Text that changes with its weights, under which an interrupted run's detections are
        kept. With None they are not."""
        ...

    def find_people(self, image: Image, thorough: bool) -> Sequence[Box]:
        """A box for each person. If `thorough`, it may take longer to find small ones too."""
        ...

    def detect(self, image: Image, boxes: Sequence[Box]) -> Sequence[Detection | None]:
        """The person in each box, or None for a box that holds nobody."""
        ...
