"""One thing that is wrong with a rig."""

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
    kind: Kind
    cameras: tuple[str, ...]
    """Those to blame; both, where two cameras disagree and no third tells which is wrong."""
    message: str
    """Whole sentences that name the cameras, the cause and the remedy."""
    offsets: dict[str, int] | None = None
    """For `sync`: the frames by which each camera lags the first, to the nearest."""

    def as_json(self) -> dict[str, Any]:
        entry = {"kind": self.kind, "cameras": list(self.cameras), "message": self.message}
        return entry if self.offsets is None else entry | {"offsets": self.offsets}


def listed(names: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
