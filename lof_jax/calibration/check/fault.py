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
    "frozen",
]


@dataclasses.dataclass(frozen=True)
class Fault:
    """One thing that is wrong with a rig.

    Attributes:
        kind: camera_order, image_size, units, sync, extrinsics, mirrored, normalised, baseline,
            unseen or frozen.
        cameras: The names of those to blame; both, where two cameras disagree and no third tells
            which is wrong.
        message: Whole sentences that name the cameras, the cause and the remedy.
        offsets: For `sync`: the frames by which each camera lags the first, to the nearest.
        frames: The first and last frame of each stretch, if only part of the take is at fault.
    """

    kind: Kind
    cameras: tuple[str, ...]
    message: str
    offsets: dict[str, int] | None = None
    frames: tuple[tuple[int, int], ...] | None = None

    def as_json(self) -> dict[str, Any]:
        """The entry that `lof-jax check --json` prints."""
        entry = {"kind": self.kind, "cameras": list(self.cameras), "message": self.message}
        extras = {"offsets": self.offsets, "frames": self.frames and list(map(list, self.frames))}
        return entry | {key: value for key, value in extras.items() if value is not None}


def listed(names: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
