"""How much each detection of one view speaks for being each of another view's, frame by frame.

The rays of two different people often meet, above all for cameras at one height. So a pairing
counts by how much better it fits than any other that either detection has.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from lof_jax.correspondence.association import (
    LIMB_JOINTS,
    SAME_PERSON,
    PersonRays,
    association_cost,
    telling_joints,
)
from lof_jax.detections import Detections
from lof_jax.geometry.nanmath import median
from lof_jax.tracking.tracklets import rows_of_equal_frames

Rays = Sequence[Float[np.ndarray, "row joint 3"]]
"""Of each view's rows."""

_PAIRS_AT_ONCE = 2**13
# In `association_cost`: below the first all fits are alike, and the second is never held against a
# pair. In between, the limit is so many times what the cameras usually give.
_NEGLIGIBLE, _LEAST_LIMIT, _USUAL_COSTS = 0.015, 0.12, 3.0
# Logarithms of ratios of costs: the most that one frame says, and what a tie says.
_MOST_EVIDENCE, _TIE = 1.5, 0.15
_PARTS, _FEWEST_JOINTS = (*LIMB_JOINTS, "nose"), 6


class RowPairs(NamedTuple):
    """Every two detections that two views have in one frame, in the order of the frames."""

    views: tuple[int, int]
    rows: Int[np.ndarray, "2 pair"]
    evidence: Float[np.ndarray, " pair"]
    """Positive for one person."""


def compare_views(
    detections: Detections, centres: Float[np.ndarray, "view 3"], rays: Rays
) -> list[RowPairs]:
    joints, mirror = telling_joints(detections.skeleton, _PARTS, _FEWEST_JOINTS)
    rays, found = [own[:, joints] for own in rays], []
    for a, b in itertools.combinations(range(len(rays)), 2):
        rows = rows_of_equal_frames(detections.views[a].frames, detections.views[b].frames)
        costs = np.empty(rows.shape[1])
        for start in range(0, len(costs), _PAIRS_AT_ONCE):
            own, other = rows[:, (chunk := slice(start, start + _PAIRS_AT_ONCE))]
            either_way = np.stack([rays[b][other], rays[b][other][:, mirror]])
            first, second = (
                PersonRays(a, centres[a], rays[a][own]),
                PersonRays(b, centres[b], either_way),
            )
            costs[chunk] = association_cost(first, second).min(axis=0)
        found.append(RowPairs((a, b), rows, _evidence(rows, np.hypot(costs, _NEGLIGIBLE))))
    return found


def _evidence(
    rows: Int[np.ndarray, "2 pair"], costs: Float[np.ndarray, " pair"]
) -> Float[np.ndarray, " pair"]:
    rivals = np.minimum(*(_best_of_the_others(own, costs) for own in rows))
    usual = median(costs[costs < np.minimum(rivals, SAME_PERSON)])
    limit = np.clip(np.fmin(_USUAL_COSTS * usual, SAME_PERSON), _LEAST_LIMIT, None)
    ratios = np.minimum(rivals * np.exp(_TIE), limit) / costs.clip(max=1e3)
    return np.log(ratios).clip(-_MOST_EVIDENCE, _MOST_EVIDENCE)


def _best_of_the_others(
    rows: Int[np.ndarray, " pair"], costs: Float[np.ndarray, " pair"]
) -> Float[np.ndarray, " pair"]:
    """The least cost of the other pairs that have the same row."""
    best, second = np.full((2, rows.max(initial=0) + 1), np.inf)
    np.minimum.at(best, rows, costs)
    is_best = costs == best[rows]
    np.minimum.at(second, rows[~is_best], costs[~is_best])
    return np.where(is_best, second[rows], best[rows])
