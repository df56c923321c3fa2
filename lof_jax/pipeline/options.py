"""The options that every command with inputs shares."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Int

from lof_jax.body.skeleton import Skeleton
from lof_jax.detection.base import Detector
from lof_jax.detection.registry import PoseModel, open_model
from lof_jax.errors import InputError
from lof_jax.io.files import PathLike
from lof_jax.io.pairing import find_camera
from lof_jax.io.units import Unit, as_unit

FrameRates = float | Mapping[str, float]
"""One for all cameras, or each camera's by its name."""
ImageSizes = tuple[int, int] | Mapping[str, tuple[int, int]]
"""Width and height, likewise."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class InputOptions:
    """`reconstruct_scene` describes each. A bad value is refused here, before any work."""

    cameras: Sequence[str] | None = None
    skeleton: PathLike | Skeleton | None = None
    model: PathLike | Detector = "blazepose"
    person: int | Literal["all"] | None = None
    fps: FrameRates | None = None
    units: Unit | None = None
    image_size: ImageSizes | None = None
    _opened: list[PoseModel] = dataclasses.field(default_factory=list, init=False, repr=False)

    def __post_init__(self) -> None:
        is_number = isinstance(self.person, numbers.Integral) and int(self.person) >= 0
        if not (is_number or self.person in (None, "all")):
            raise InputError(f"There is no person {self.person!r}. --person counts from 0.")
        if self.fps is not None:
            for rate in self.fps.values() if isinstance(self.fps, Mapping) else [self.fps]:
                require_frame_rate(rate)
        if self.units is not None:
            as_unit(self.units, "--units")
        if (sizes := self.image_size) is not None:
            for size in sizes.values() if isinstance(sizes, Mapping) else [sizes]:
                if np.shape(size) != (2,) or not all(map(_is_pixel_count, size)):
                    raise InputError(
                        f"--image-size is {size!r}. Give the width and height in whole pixels."
                    )

    def pose_model(self, num_views: int, skeleton: Skeleton | None) -> PoseModel:
        """It is loaded once, for all takes that are run with these options."""
        if not self._opened:
            self._opened.append(open_model(self.model, num_views, skeleton, bool(self.person)))
        return self._opened[0]

    def rates(self, cameras: Sequence[str]) -> Sequence[float] | None:
        """The frame rate that was given for each of these cameras."""
        return None if self.fps is None else _for_each(self.fps, cameras, "--fps", "rate")

    def image_sizes(self, cameras: Sequence[str]) -> Int[np.ndarray, "view 2"] | None:
        if self.image_size is None:
            return None
        return np.array(_for_each(self.image_size, cameras, "--image-size", "size"), int)

    def one_person(self) -> int:
        """The number of the person, for a command that takes one only."""
        if self.person == "all":
            raise InputError(
                "This takes one person. Give a number, or use `reconstruct_scene` for everyone."
            )
        return self.person or 0


def require_frame_rate(fps: float) -> None:
    if not 0 < fps < math.inf:
        raise InputError(f"The frame rate is {fps}. Give a positive number of frames per second.")


def _is_pixel_count(value: object) -> bool:
    return isinstance(value, numbers.Real) and 1 <= float(value) < 1e6 and float(value) % 1 == 0


def _for_each(given: Any, cameras: Sequence[str], flag: str, what: str) -> list[Any]:
    if not isinstance(given, Mapping):
        return [given] * len(cameras)
    meant = {find_camera(str(name), cameras): value for name, value in given.items()}
    if lacking := [name for index, name in enumerate(cameras) if index not in meant]:
        raise InputError(
            f"{flag} gives {what}s for {', '.join(given)}, and none for {', '.join(lacking)}. "
            f"Give one {what} for all cameras, or one for each."
        )
    return [given.get(name, meant[index]) for index, name in enumerate(cameras)]
