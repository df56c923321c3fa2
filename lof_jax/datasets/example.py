"""One instant from several cameras: what every dataset yields."""

import dataclasses
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.io.media.video import Image


@dataclasses.dataclass(frozen=True, eq=False)
class Example:
    images: Sequence[Image]
    """Square crops without distortion, `crops.MARGIN` times as wide as the person's box."""
    K: Float[np.ndarray, "view 3 3"]
    R: Float[np.ndarray, "view 3 3"]
    t: Float[np.ndarray, "view 3"]
    joints: Float[np.ndarray, "joint 3"]
    """Metres; NaN where there is no label."""
    action: str
    absolute: bool = True
    """False if the labels are shifted as a whole, and so give no absolute error."""


class Source(Protocol):
    @property
    def skeleton(self) -> Skeleton: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: int) -> Example: ...
