"""Everyone whom the cameras saw, before it is known who is who.

Videos and keypoint files both give this value, and tracking takes it.
"""

import dataclasses
import logging
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.anatomy import skeleton_for
from lof_jax.body.skeleton import Skeleton
from lof_jax.take import FrameNumbers, LimbObservations, Observations

logger = logging.getLogger(__name__)

Rows = Int[np.ndarray, " chosen"]
"""Some rows of one view, at most one of each frame."""

KEPT_MARGIN = 600
"""The frames that stay at each end of a skipped stretch, for filling gaps and taking out lags."""
# Fewer empty frames than this, or than so many times the rest, cost too little to be skipped.
_FEWEST_SKIPPED, _LEAST_SKIPPED_RATIO = 50_000, 3


def frames_to_keep(shown: Int[np.ndarray, " row"], count: int) -> FrameNumbers | None:
    """None unless most of `count` frames are far from any that are `shown` to hold somebody."""
    if count < _FEWEST_SKIPPED:
        return None
    shown = np.union1d(shown, [0, count - 1])
    gaps = np.flatnonzero(np.diff(shown) > 2 * KEPT_MARGIN + 1)
    starts, stops = shown[gaps] + KEPT_MARGIN + 1, shown[gaps + 1] - KEPT_MARGIN
    skipped = (stops - starts).sum()
    if skipped < max(_FEWEST_SKIPPED, _LEAST_SKIPPED_RATIO * (count - skipped)):
        return None
    longest = gaps[(stops - starts).argmax()]
    logger.info(
        "Nobody is seen in most of the take, as between frames %d and %d. That is skipped.",
        *shown[longest : longest + 2],
    )
    return np.concatenate(list(map(np.arange, [0, *stops], [*starts, count])))


@dataclasses.dataclass(frozen=True, eq=False)
class ViewDetections:
    """A row for each person in each frame of one camera, in the order of the frames."""

    source: str
    """The file or folder that they came from."""
    frames: Int[np.ndarray, " row"]
    keypoints: Float[np.ndarray, "row joint 2"]
    confidences: Float[np.ndarray, "row joint"]
    limb_directions: Float[np.ndarray, "row limb 3"] | None = None
    """Unit vectors in the camera's frame."""
    one_subject: bool = False
    """The input itself says that all rows are one individual, as a single-animal table does."""
    colours: Float[np.ndarray, "row part 3"] | None = None
    """Of the clothes on the trunk and on the thighs, if there were pictures: RGB from 0 to 255."""

    @property
    def most_people(self) -> int:
        """In one frame."""
        return int(np.unique(self.frames, return_counts=True)[1].max(initial=0))


@dataclasses.dataclass(frozen=True, eq=False)
class Detections:
    views: tuple[ViewDetections, ...]
    num_frames: int
    skeleton: Skeleton
    fps: float
    image_sizes: Int[np.ndarray, "view 2"] | None = None
    landmarks: Observations | None = None
    """Points that belong to nobody. They join every person's joints."""
    tracked: Observations | None = None
    """The same rows, if they came as one person's observations."""
    frame_numbers: FrameNumbers | None = None
    """If frames are skipped. The views' `frames` then count only those that are kept."""

    @classmethod
    def of_one_person(cls, seen: Observations) -> "Detections":
        frames = np.arange(seen.num_frames)
        views = tuple(
            ViewDetections("", frames, seen.keypoints[:, v], seen.confidences[:, v], None, True)
            for v in range(seen.num_views)
        )
        sizes, numbers = seen.image_sizes, seen.frame_numbers
        return cls(views, len(frames), seen.skeleton, seen.rate, sizes, None, seen, numbers)

    def number_of(self, frame: int) -> int:
        """In the whole take."""
        if self.frame_numbers is None:
            return frame
        return int(self.frame_numbers[np.clip(frame, 0, self.num_frames - 1)])

    def shifted(self, lags: Float[np.ndarray, " view"]) -> "Detections":
        """The same rows, each with the first view's nearest frame as its own."""
        pairs = zip(self.views, np.rint(lags).astype(int), strict=True)
        views = tuple(dataclasses.replace(view, frames=view.frames - lag) for view, lag in pairs)
        return dataclasses.replace(self, views=views)

    def observations(self, rows: Sequence[Rows]) -> Observations:
        """Of the person who has these rows in each view."""
        if self.tracked is not None:
            return self.tracked

        def by_frame(values: Sequence[np.ndarray], missing: float) -> np.ndarray:
            shape = self.num_frames, len(values), *values[0].shape[1:]
            whole = np.full(shape, missing, np.float32)
            for index, (view, own) in enumerate(zip(self.views, rows, strict=True)):
                whole[view.frames[own], index] = values[index][own]
            return whole

        keypoints = by_frame([view.keypoints for view in self.views], np.nan)
        confidences = by_frame([view.confidences for view in self.views], 0)
        skeleton, limbs = self.skeleton, None
        if directions := [v.limb_directions for v in self.views if v.limb_directions is not None]:
            of_both_ends = confidences[:, :, skeleton.limbs].min(axis=-1)
            limbs = LimbObservations(by_frame(directions, np.nan), of_both_ends)
        if self.landmarks is not None:
            keypoints = np.concatenate([keypoints, self.landmarks.keypoints], axis=2)
            confidences = np.concatenate([confidences, self.landmarks.confidences], axis=2)
            skeleton = skeleton_for(skeleton.joint_names + self.landmarks.skeleton.joint_names)
        return Observations(
            keypoints,
            confidences,
            skeleton,
            None,
            self.fps,
            limbs,
            self.image_sizes,
            self.frame_numbers,
        )
