"""What a check reports."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

Kind = Literal[
    "camera_order",
    "image_size",
    "units",
    "sync",
    "extrinsics",
    "mirrored",
    "normalised",
    "baseline",
    "unseen",
]


@dataclasses.dataclass(frozen=True)
class Fault:
    """One thing that is wrong with a rig.

    Attributes:
        kind: camera_order, image_size, units, sync, extrinsics, mirrored, normalised, baseline or
            unseen.
        cameras: The names of those to blame; both, where two cameras disagree and no third tells
            which is wrong.
        message: Whole sentences that name the cameras, the cause and the remedy.
        offsets: For `sync`: the frames by which each camera lags the first, to the nearest.
    """

    kind: Kind
    cameras: tuple[str, ...]
    message: str
    offsets: dict[str, int] | None = None

    def as_json(self) -> dict[str, Any]:
        """The entry that `lof-jax check --json` prints."""
        entry = {"kind": self.kind, "cameras": list(self.cameras), "message": self.message}
        return entry if self.offsets is None else entry | {"offsets": self.offsets}


def listed(names: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
