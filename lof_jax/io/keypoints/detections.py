"""What every keypoint format is read into, before joints are named and a person is chosen."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from lof_jax.errors import InputError
from lof_jax.io.sequences import require_frame_numbers

# An hour of AlphaPose's 26 joints at 60 Hz is 0.35 GB.
LARGEST_FILE_BYTES = 2 * 2**30
MOST_JOINTS = 1000
MOST_PEOPLE = 100
"""In one frame of one camera."""
_FARTHEST_PIXEL = 1e7


@dataclasses.dataclass(frozen=True, eq=False)
class KeypointFile:
    """One camera's keypoints: a row for each person in each frame, in the order of the frames."""

    path: Path
    span: range
    """The frame numbers that the file covers, including those that show nobody."""
    frames: Int[np.ndarray, " row"]
    points: Float[np.ndarray, "row joint 3"]
    """x, y and a confidence from 0 to 1. A missing joint is NaN, NaN, 0."""
    joint_names: tuple[str, ...] | None = None
    landmarks: "KeypointFile | None" = None
    """Points that belong to nobody."""

    @classmethod
    def from_rows(
        cls,
        path: Path,
        covered: Sequence[int] | np.ndarray,
        frames: Sequence[int] | np.ndarray,
        points: Sequence[np.ndarray] | np.ndarray,
        joint_names: Sequence[str] | None = None,
    ) -> "KeypointFile":
        """Checks the rows, marks what is missing, and drops the rows that hold nothing."""
        span = require_frame_numbers(covered)
        array = stack_people(points, len(joint_names or ()))
        if joint_names is not None:
            joint_names = tuple(name.strip() for name in joint_names)
            if not len(set(joint_names) - {""}) == len(joint_names) == array.shape[1]:
                raise InputError(
                    f"it has {array.shape[1]} joints, named {', '.join(joint_names):.200}. "
                    "Give each joint one name of its own."
                )
        pixels, confidences = array[..., :2], array[..., 2]
        # A point that was placed by hand has no score. Formats without NaN put a missing one at 0.
        confidences[np.isnan(confidences) & pixels.any(axis=-1)] = 1
        present = (np.abs(pixels) < _FARTHEST_PIXEL).all(-1) & (confidences > 0)
        array[~present] = np.nan, np.nan, 0
        np.minimum(confidences, 1, out=confidences)
        frames = np.asarray(frames, np.int64)
        rows = np.flatnonzero(present.any(axis=-1))
        rows = rows[np.argsort(frames[rows], kind="stable")]
        detections = cls(path, span, frames[rows], array[rows], joint_names)
        if detections.most_people > MOST_PEOPLE:
            raise InputError(
                f"one frame holds {detections.most_people} people, and the limit is {MOST_PEOPLE}. "
                "Check that the file numbers its frames."
            )
        return detections

    @property
    def num_joints(self) -> int:
        return self.points.shape[1]

    @property
    def most_people(self) -> int:
        return int(np.unique(self.frames, return_counts=True)[1].max(initial=0))

    def per_frame(self, rows: Int[np.ndarray, " chosen"], span: range) -> np.ndarray:
        """The given rows, which are of different frames, as (frame, joint, 3) over `span`."""
        points = np.full((len(span), self.num_joints, 3), [np.nan, np.nan, 0], np.float32)
        points[self.frames[rows] - span.start] = self.points[rows]
        return points


def floats(value: object, name: str) -> Float[np.ndarray, " number"]:
    """A JSON list of numbers, flattened. `null` is NaN."""
    try:
        if isinstance(value, list | np.ndarray):
            with np.errstate(over="ignore"):
                return np.asarray(value, np.float32).ravel()
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(f"`{name}` is {value!r:.60}. It must be a list of numbers.")


def triples(value: object, name: str) -> Float[np.ndarray, "joint 3"]:
    flat = floats(value, name)
    if flat.size % 3:
        raise InputError(
            f"`{name}` has {flat.size} numbers. It needs x, y and a confidence for each joint."
        )
    return flat.reshape(-1, 3)


def stack_people(
    points: Sequence[np.ndarray] | np.ndarray, named: int = 0
) -> Float[np.ndarray, "row joint 3"]:
    """A copy. Without a row, it has as many joints as are `named`."""
    counts = {points.shape[1]} if isinstance(points, np.ndarray) else set(map(len, points))
    if len(counts) > 1:
        raise InputError(
            f"its people have {' or '.join(map(str, sorted(counts)))} joints. "
            "Keep the output of one model only."
        )
    joints = max(counts, default=named)
    if joints > MOST_JOINTS:
        raise InputError(f"it has {joints} joints, and the limit is {MOST_JOINTS}. Keep fewer.")
    with np.errstate(over="ignore"):
        return np.array(points, np.float32).reshape(len(points), joints, 3)
