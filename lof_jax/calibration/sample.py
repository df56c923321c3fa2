"""The part of a take that cameras are calibrated from, with the lenses taken out."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.body.size import usual_radius
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.essential import RelativePose, normalised_points
from lof_jax.runtime.batching import in_batches, spread_frames
from lof_jax.take import Observations

# These sit in tight clusters that a detector moves as one, so they would outvote the limbs.
_DETAILS = ("_eye", "_inner", "_outer", "_ear", "_mouth", "_finger", "_thumb", "_small_toe")
# A detector's errors last for a while, so more frames than this each second tell nothing new.
_INDEPENDENT_FRAMES_PER_SECOND = 6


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
    """At most one batch of frames, spread over those that two cameras see. Absent values are 0."""

    skeleton: Skeleton
    points: Float[np.ndarray, "frame view joint 2"]
    """On the plane at depth 1."""
    weights: Float[np.ndarray, "frame view joint"]
    """1 for a typical confidence."""
    directions: Float[np.ndarray, "frame view limb 3"]
    limb_weights: Float[np.ndarray, "frame view limb"]
    """Both have no limbs where the take has no directions."""
    independent_frames: float

    @classmethod
    def of(cls, lenses: Cameras, observations: Observations) -> "Sample":
        observations = observations.with_skeleton(_main_joints(observations.skeleton))
        shared = observations.stereo_frames
        chosen = observations.select_frames(shared[spread_frames(len(shared))])
        points = in_batches(functools.partial(normalised_points, lenses), chosen.keypoints)
        weights = _relative(chosen.weights * np.isfinite(points[..., 0]))
        directions = np.zeros((*weights.shape[:2], 0, 3))
        limb_weights = directions[..., 0]
        if chosen.limbs is not None:
            limb_weights = _relative(chosen.limbs.weights)
            directions = np.where(limb_weights[..., None] > 0, chosen.limbs.directions, 0)
            directions = directions / np.linalg.norm(directions, axis=-1, keepdims=True).clip(1e-9)
        points = np.where(weights[..., None] > 0, points, 0).astype(np.float64)
        independent = len(shared) * min(_INDEPENDENT_FRAMES_PER_SECOND / observations.rate, 1)
        return cls(
            chosen.skeleton, points, weights, directions.astype(float), limb_weights, independent
        )

    @property
    def frame_arrays(self) -> tuple[np.ndarray, ...]:
        return self.points, self.weights, self.directions, self.limb_weights

    @property
    def points_or_nan(self) -> Float[np.ndarray, "frame view joint 2"]:
        return np.where(self.weights[..., None] > 0, self.points, np.nan)

    def select_views(self, views: Sequence[int]) -> "Sample":
        """Keeps the frames that two of these views see."""
        frames = ((self.weights[:, views] > 0).sum(axis=1) >= 2).any(axis=-1)
        return self._index(np.ix_(frames, views), self.independent_frames * frames.mean())

    def thinned(self, count: int) -> "Sample":
        return self._index(spread_frames(len(self.points), count), self.independent_frames)

    def _index(self, index: Any, independent_frames: float) -> "Sample":
        points, weights, directions, limb_weights = (array[index] for array in self.frame_arrays)
        return Sample(self.skeleton, points, weights, directions, limb_weights, independent_frames)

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


def _relative(weights: np.ndarray) -> np.ndarray:
    typical = np.median(weights[weights > 0]) if weights.any() else 1
    return (weights / typical).clip(max=1.5).astype(np.float64)
