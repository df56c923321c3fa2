"""Finds one person in all views, and the views' lags, before anything is known of the cameras."""

import dataclasses

import numpy as np
from jaxtyping import Float

from lof_jax.body.size import body_radius
from lof_jax.body.skeleton import Skeleton
from lof_jax.correspondence.ray_residuals import Pixels
from lof_jax.detections import Detections, Rows
from lof_jax.sync.uncalibrated import MotionMatch, match_motion
from lof_jax.tracking.tracklets import confident_keypoints, likely_people
from lof_jax.tracking.tracks import track_without_cameras

_MOST_PEOPLE = 4
# Of the most prominent person's size, summed over frames.
_LEAST_PROMINENCE = 0.05
_FEWEST_JOINTS = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Subject:
    rows: tuple[Rows, ...]
    """In each view."""
    matches: tuple[MotionMatch | None, ...]
    """Of each further view with the first. Where there is none, its rows are a guess."""

    @property
    def lags(self) -> Float[np.ndarray, " view"]:
        return np.array([0.0, *(match.lag if match else 0 for match in self.matches)])


@dataclasses.dataclass(frozen=True, eq=False)
class _Candidate:
    rows: Rows
    pixels: Pixels
    prominence: float


def find_subject(detections: Detections) -> Subject:
    """Whoever's movement the views share most plainly. Of two alike, it is the more prominent."""
    joints = _telling_joints(detections.skeleton)
    mirror = np.searchsorted(joints, detections.skeleton.mirror[joints])
    first, *others = (_candidates(detections, v, joints) for v in range(len(detections.views)))
    alone = track_without_cameras(detections).rows
    best, best_score = Subject(alone, (None,) * len(others)), 0.0
    for own in first:
        rows, matches, total = [own.rows], [], 0.0
        for candidates, otherwise in zip(others, alone[1:], strict=True):
            found = [
                (match.dip * (own.prominence * other.prominence) ** 0.25, other.rows, match)
                for other in candidates
                if (match := match_motion(own.pixels, other.pixels, mirror, detections.fps))
            ]
            score, theirs, match = max(found, key=lambda f: f[0], default=(0, otherwise, None))
            rows, matches, total = [*rows, theirs], [*matches, match], total + score
        if total > best_score:
            best, best_score = Subject(tuple(rows), tuple(matches)), total
    return best


def _telling_joints(skeleton: Skeleton) -> np.ndarray:
    """A human's trunk and limbs, which the many points of a face would outvote."""
    main = skeleton.is_part("hip", "knee", "ankle", "shoulder", "elbow", "wrist")
    main |= main[skeleton.mirror]
    return np.flatnonzero(main | (main.sum() < _FEWEST_JOINTS))


def _candidates(detections: Detections, index: int, joints: np.ndarray) -> list[_Candidate]:
    view, candidates = detections.views[index], []
    keypoints = confident_keypoints(view)[:, joints]
    people = likely_people(view, detections.skeleton.mirror, detections.fps, _MOST_PEOPLE)
    sizes = np.array([body_radius(keypoints[rows]).sum() for rows in people])
    for rows, size in zip(people, sizes, strict=True):
        if size > _LEAST_PROMINENCE * sizes.max():
            pixels = np.full((detections.num_frames, len(joints), 2), np.nan, np.float32)
            pixels[view.frames[rows]] = keypoints[rows]
            candidates.append(_Candidate(rows, pixels, size / sizes.max()))
    return candidates
