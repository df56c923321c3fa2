"""The part of a take that cameras are calibrated from, with the lenses taken out."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.size import usual_radius
from lof_jax.body.skeleton import Skeleton
from lof_jax.calibration.lenses import LensEstimate
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.essential import RelativePose, normalised_points
from lof_jax.runtime.batching import BATCH_FRAMES, in_batches, spread_frames
from lof_jax.take import Observations

# These sit in tight clusters that a detector moves as one, so they would outvote the limbs.
_DETAILS = ("_eye", "_inner", "_outer", "_ear", "_mouth", "_finger", "_thumb", "_small_toe")
# A detector's errors last for a while, so more frames than this each second tell nothing new.
_INDEPENDENT_FRAMES_PER_SECOND = 6
# They last while the pose does, so a frame counts by the body's speed, and at rest by this share.
_AT_REST, _SHORT_TAKE = 0.2, 64
# Body radii per second, measured over this many seconds: of a lively body, and of a planted foot.
_LIVELY, _STILL, _SPEED_SECONDS = 0.6, 0.6, 0.15


class Poses(NamedTuple):
    """World to camera."""

    R: Float[np.ndarray, "view 3 3"]
    t: Float[np.ndarray, "view 3"]

    @classmethod
    def of_pair(cls, second: RelativePose) -> "Poses":
        return cls(np.stack([np.eye(3), second.R]), np.stack([np.zeros(3), second.t]))

    @property
    def centres(self) -> Float[np.ndarray, "view 3"]:
        return -np.einsum("vab,va->vb", self.R, self.t)

    def about(self, origin: Float[np.ndarray, "3"], scale: float = 1) -> "Poses":
        """For a world whose origin is moved to `origin`, and which is then scaled."""
        return Poses(self.R, scale * (self.t + self.R @ origin))

    def project(
        self, positions: Float[np.ndarray, "frame joint 3"]
    ) -> Float[np.ndarray, "frame view joint 2"]:
        local = np.einsum("vab,fjb->fvja", self.R, positions) + self.t[:, None]
        return local[..., :2] / local[..., 2:]

    def degrees_from(self, other: "Poses") -> Float[np.ndarray, " view"]:
        """The angle between the two rigs' rotations of each camera relative to the first."""
        cosines = (np.sum((self.R @ self.R[0].T) * (other.R @ other.R[0].T), axis=(1, 2)) - 1) / 2
        return np.degrees(np.arccos(cosines.clip(-1, 1)))

    def to_cameras(self, lenses: Cameras) -> Cameras:
        R, t = (np.asarray(array, lenses.K.dtype) for array in self)
        return dataclasses.replace(lenses, R=R, t=t)


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """At most one batch of frames, of those that two cameras see. Absent values are 0."""

    skeleton: Skeleton
    points: Float[np.ndarray, "frame view joint 2"]
    """On the plane at depth 1."""
    weights: Float[np.ndarray, "frame view joint"]
    """1 for a typical confidence."""
    directions: Float[np.ndarray, "frame view limb 3"]
    limb_weights: Float[np.ndarray, "frame view limb"]
    """Both have no limbs where the take has no directions."""
    independent_frames: float
    lenses: LensEstimate | None = None
    """Those that were taken out, if they are still to be adjusted."""
    stillness: Float[np.ndarray, "frame joint"] | None = None
    """From 0 to 1: whether the joint stays put."""

    @classmethod
    def of(
        cls, lenses: Cameras | LensEstimate, observations: Observations, by_movement: bool = False
    ) -> "Sample":
        """The frames are spread evenly in time, or else `by_movement`."""
        observations = observations.with_skeleton(_main_joints(observations.skeleton))
        shared = observations.stereo_frames
        speeds = _speeds(observations)[shared]
        activity = (np.quantile(speeds, 0.75, axis=-1) / _LIVELY).clip(_AT_REST, 1)
        taken = _spread_by(activity) if by_movement else spread_frames(len(shared))
        chosen = observations.select_frames(shared[taken])
        if isinstance(lenses, Cameras):
            estimate = None
            points = in_batches(functools.partial(normalised_points, lenses), chosen.keypoints)
        else:
            estimate, points = lenses, lenses.undistort(lenses.in_picture(chosen.pixels))
        weights = _relative(chosen.weights * np.isfinite(points[..., 0]))
        directions = np.zeros((*weights.shape[:2], 0, 3))
        limb_weights = directions[..., 0]
        if chosen.limbs is not None:
            limb_weights = _relative(chosen.limbs.weights)
            directions = np.where(limb_weights[..., None] > 0, chosen.limbs.directions, 0)
            directions = directions / np.linalg.norm(directions, axis=-1, keepdims=True).clip(1e-9)
        points = np.where(weights[..., None] > 0, points, 0).astype(np.float64)
        independent = activity.sum() * min(_INDEPENDENT_FRAMES_PER_SECOND / observations.rate, 1)
        stillness = 1 / (1 + (speeds[taken] / _STILL) ** 4)
        arrays = points, weights, directions.astype(float), limb_weights
        return cls(chosen.skeleton, *arrays, independent, estimate, stillness)

    def through(self, lenses: LensEstimate | None) -> "Sample":
        """With these lenses taken out in place of its own."""
        if lenses is None or self.lenses is None:
            return self
        points = lenses.undistort(self.lenses.distort(self.points))
        return dataclasses.replace(self, points=points, lenses=lenses)

    @property
    def frame_arrays(self) -> tuple[np.ndarray, ...]:
        return self.points, self.weights, self.directions, self.limb_weights

    @property
    def points_or_nan(self) -> Float[np.ndarray, "frame view joint 2"]:
        return np.where(self.weights[..., None] > 0, self.points, np.nan)

    def select_views(self, views: Sequence[int]) -> "Sample":
        """Keeps the frames that two of these views see."""
        frames = ((self.weights[:, views] > 0).sum(axis=1) >= 2).any(axis=-1)
        chosen = self._index(np.ix_(frames, views), self.independent_frames * frames.mean())
        return dataclasses.replace(chosen, lenses=self.lenses and self.lenses.select(views))

    def thinned(self, count: int) -> "Sample":
        return self._index(spread_frames(len(self.points), count), self.independent_frames)

    def _index(self, index: Any, independent_frames: float) -> "Sample":
        points, weights, directions, limb_weights = (array[index] for array in self.frame_arrays)
        arrays = points, weights, directions, limb_weights
        return Sample(self.skeleton, *arrays, independent_frames, self.lenses)

    @functools.cached_property
    def centroids(self) -> Float[np.ndarray, "frame view 2"]:
        seen = (self.weights > 0)[..., None]
        return (self.points * seen).sum(axis=2) / seen.sum(axis=2).clip(1)

    @functools.cached_property
    def sizes(self) -> Float[np.ndarray, " view"]:
        """The usual `body_radius` in each view. Errors are judged against it."""
        return np.array([usual_radius(points) for points in self.points_or_nan.swapaxes(0, 1)])

    def matches(self, first: int = 0, second: int = 1) -> Float[np.ndarray, "2 match 2"]:
        """The points that both views see."""
        both = (self.weights[:, [first, second]] > 0).all(axis=1)
        return np.stack([self.points[:, first][both], self.points[:, second][both]])


def _main_joints(skeleton: Skeleton) -> Skeleton:
    names = skeleton.joint_names
    kept = np.flatnonzero(~skeleton.is_part(*_DETAILS)).tolist()
    if not 8 <= len(kept) < len(names):
        return skeleton
    index = {joint: new for new, joint in enumerate(kept)}
    return Skeleton.from_parents(
        [names[joint] for joint in kept],
        [index.get(skeleton.parents[joint], -1) for joint in kept],
        mirror_pairs=[(index[a], index[b]) for a, b in skeleton.mirror_pairs if {a, b} <= {*kept}],
        rigid=np.array(skeleton.rigid)[np.isin(skeleton.limbs, kept).all(axis=-1)].tolist(),
    )


def _speeds(observations: Observations) -> Float[np.ndarray, "frame joint"]:
    """In body radii per second, in the view where it is highest. Unknown is `_LIVELY`."""
    pixels, frames = observations.pixels, np.arange(observations.num_frames)
    reach = max(round(_SPEED_SECONDS * observations.rate / 2), 1)
    before, after = ((frames + step).clip(0, frames[-1]) for step in (-reach, reach))
    radii = np.array([usual_radius(own) for own in pixels.swapaxes(0, 1)])
    steps = np.linalg.norm(pixels[after] - pixels[before], axis=-1) / radii[:, None]
    seconds = (after - before).clip(1)[:, None] / observations.rate
    return np.nan_to_num(np.fmax.reduce(steps, axis=1) / seconds, nan=_LIVELY)


def _spread_by(activity: Float[np.ndarray, " frame"]) -> Int[np.ndarray, " taken"]:
    """At most a batch of frames, evenly spread over the movement. A short take gives all it has."""
    if len(activity) <= _SHORT_TAKE:
        return np.arange(len(activity))
    totals = activity.cumsum()
    count = int(np.clip(totals[-1], _SHORT_TAKE, BATCH_FRAMES))
    return np.unique(np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1]))


def _relative(weights: np.ndarray) -> np.ndarray:
    typical = np.median(weights[weights > 0]) if weights.any() else 1
    return (weights / typical).clip(max=1.5).astype(np.float64)
