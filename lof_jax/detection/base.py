"""What a single-person detector takes and gives."""

import dataclasses
from typing import Protocol

import numpy as np
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.io.media.video import Image

Crop = Float[np.ndarray, "2 2"]
"""Two pixels: the middle of the hips, and a point above the head on a circle around the body."""


@dataclasses.dataclass(frozen=True, eq=False)
class Sighting:
    """One person in one image."""

    keypoints: Float[np.ndarray, "joint 2"]
    confidences: Float[np.ndarray, " joint"]
    shape: Float[np.ndarray, "joint 3"]
    """The body in 3D, with x right and y down in the image, and z along the ray to it."""
    crop: Crop
    """Where to look in the next frame."""

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.crop[1] - self.crop[0]))


class Detector(Protocol):
    @property
    def skeleton(self) -> Skeleton: ...

    def find_people(self, image: Image, thorough: bool) -> list[Crop]:
        """`thorough` also finds people who are small in the image, and costs more."""
        ...

    def look(self, image: Image, crop: Crop) -> Sighting | None:
        """The person in the crop, if there is one."""
        ...
