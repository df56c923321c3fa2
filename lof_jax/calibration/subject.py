"""Finds one person in all views, and the views' lags, before anything is known of the cameras."""

import dataclasses
import operator

import numpy as np
from jaxtyping import Bool, Float

from lof_jax.body.size import body_radius
from lof_jax.correspondence.association import LIMB_JOINTS, telling_joints
from lof_jax.correspondence.ray_residuals import Pixels
from lof_jax.detections import Detections, Rows
from lof_jax.sync.uncalibrated import MotionMatch, match_motion
from lof_jax.tracking.tracklets import confident_keypoints, likely_people

SAME_START = 0.2
"""Seconds. The calibrated search for a lag makes up for less than this."""

_MOST_PEOPLE = 4
# Of the most prominent person's size, summed over frames.
_LEAST_PROMINENCE = 0.05
_FEWEST_JOINTS = 8


@dataclasses.dataclass(frozen=True, eq=False)
class CommonSubject:
    rows: tuple[Rows, ...]
    """In each view."""
    matches: tuple[MotionMatch | None, ...]
    """Of each further view with the first. None stands for a guess, and a common start."""

    @property
    def lags(self) -> Float[np.ndarray, " view"]:
        return np.array([0.0, *(match.lag if match else 0 for match in self.matches)])


@dataclasses.dataclass(frozen=True, eq=False)
class _Candidate:
    rows: Rows
    pixels: Pixels
    prominence: float


def likely_subjects(
    detections: Detections, in_step: Bool[np.ndarray, " view"]
) -> list[CommonSubject]:
    """Whoever's movement the views share most plainly. Of two alike, it is the more prominent.

    Where that could be chance, or contradicts that a view is `in_step` with the first, a second
    subject follows: each such view's most prominent person, from a common start.
    """
    joints, mirror = telling_joints(detections.skeleton, LIMB_JOINTS, _FEWEST_JOINTS)
    views = [_candidates(detections, view, joints) for view in range(len(detections.views))]
    prominent = tuple(own[0].rows if own else np.zeros(0, int) for own in views)
    best, best_score = CommonSubject(prominent, (None,) * (len(views) - 1)), 0.0
    for own in views[0]:
        rows, matches, total = [own.rows], [], 0.0
        for candidates, otherwise in zip(views[1:], prominent[1:], strict=True):
            found = [
                (match.dip * (own.prominence * other.prominence) ** 0.25, other.rows, match)
                for other in candidates
                if (match := match_motion(own.pixels, other.pixels, mirror, detections.fps))
            ]
            score, theirs, match = max(found, key=lambda f: f[0], default=(0, otherwise, None))
            rows, matches, total = [*rows, theirs], [*matches, match], total + score
        if total > best_score:
            best, best_score = CommonSubject(tuple(rows), tuple(matches)), total

    is_far = np.abs(best.lags) > SAME_START * detections.fps
    is_plain = np.array([False, *(bool(match and match.is_plain) for match in best.matches)])
    is_plain &= ~(is_far & in_step)
    is_plain[0] = is_plain.any()
    if (is_plain | (~is_far & list(map(operator.is_, best.rows, prominent)))).all():
        return [best]
    rows = [pair[not kept] for *pair, kept in zip(best.rows, prominent, is_plain, strict=True)]
    matches = [m if kept else None for m, kept in zip(best.matches, is_plain[1:], strict=True)]
    return [best, CommonSubject(tuple(rows), tuple(matches))]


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
    return sorted(candidates, key=lambda candidate: -candidate.prominence)
