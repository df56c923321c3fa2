"""The options that every command with inputs shares."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Literal

from lof_jax.body.skeleton import Skeleton
from lof_jax.detection.base import Detector
from lof_jax.errors import InputError
from lof_jax.io.files import PathLike
from lof_jax.io.units import Unit, as_unit


@dataclasses.dataclass(frozen=True, kw_only=True)
class InputOptions:
    """`reconstruct_scene` describes each. A bad value is refused here, before any work."""

    cameras: Sequence[str] | None = None
    skeleton: PathLike | Skeleton | None = None
    model: PathLike | Detector = "blazepose"
    person: int | Literal["all"] | None = None
    fps: float | None = None
    units: Unit | None = None

    def __post_init__(self) -> None:
        is_number = isinstance(self.person, numbers.Integral) and int(self.person) >= 0
        if not (is_number or self.person in (None, "all")):
            raise InputError(f"There is no person {self.person!r}. --person counts from 0.")
        if self.fps is not None:
            require_frame_rate(self.fps)
        if self.units is not None:
            as_unit(self.units, "--units")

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
