"""Where no two cameras agree on a person, what goes on from them in one view still shows them."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from lof_jax.detections import Detections
from lof_jax.tracking.linking import Person
from lof_jax.tracking.matching import Segment, pictures_of
from lof_jax.tracking.tracklets import BRIEF_GAP, gap_cost

# Seconds: the longest gap while the person is known to be about. Before or after, it is brief.
_GAP_WITHIN = 0.5


def with_lone_segments(people: Sequence[Person], lone: Sequence[Segment]) -> list[Person]:
    """A segment that could go on from two people goes to neither."""
    claimants = [_Claimant(person) for person in people]
    waiting = list(lone)
    while any(claimant.newest for claimant in claimants):
        latest, left = [claimant.next_round() for claimant in claimants], []
        for segment in waiting:
            costs = np.array(
                [c.cost(segment, own) for c, own in zip(claimants, latest, strict=True)]
            )
            if costs.min() < 1 and (costs <= min(2 * costs.min(), 1)).sum() == 1:
                claimants[costs.argmin()].take(segment)
            else:
                left.append(segment)
        waiting = left
    return [dataclasses.replace(c.person, segments=tuple(c.segments)) for c in claimants]


class _Claimant:
    def __init__(self, person: Person) -> None:
        self.person, self.segments, self.newest = person, [*person.segments], [*person.segments]
        self._pictures, self._stereo = set(person.pictures), set(person.stereo_frames.tolist())

    def next_round(self) -> dict[tuple[int, int], list[Segment]]:
        """The segments that are new since the last, by their view and the seconds they end in."""
        latest, fps = {}, self.person.scenery.detections.fps
        for segment in self.newest:
            for second in {int(segment.frames[end] // fps) for end in (0, -1)}:
                latest.setdefault((segment.view, second), []).append(segment)
        self.newest = []
        return latest

    def take(self, segment: Segment) -> None:
        self.segments.append(segment)
        self.newest.append(segment)
        self._pictures |= pictures_of([segment])

    def cost(self, segment: Segment, latest: dict[tuple[int, int], list[Segment]]) -> float:
        """As a share of what is allowed."""
        detections, (first, last) = (
            self.person.scenery.detections,
            self.person.stereo_frames[[0, -1]],
        )
        gap = _GAP_WITHIN if first < segment.frames.start < last else BRIEF_GAP
        seconds = {
            int(segment.frames[e] // detections.fps) + d for e in (0, -1) for d in (-1, 0, 1)
        }
        costs = [
            _step_cost(detections, (own, segment), gap)
            for second in seconds
            for own in latest.get((segment.view, second), ())
        ]
        if not min(costs, default=1) < 1:
            return np.inf
        # Where other views agree on the person without it, it shows someone else.
        is_free = self._stereo.isdisjoint(segment.frames)
        return (
            min(costs) if is_free and self._pictures.isdisjoint(pictures_of([segment])) else np.inf
        )


def _step_cost(detections: Detections, pair: Sequence[Segment], longest: float) -> float:
    before, after = sorted(pair, key=lambda segment: segment.frames.start)
    frames, view = after.frames.start - before.frames[-1], detections.views[before.view]
    if frames == 1:
        # From one frame to the next, the tracklets have decided already.
        return 0 if before.tracklet == after.tracklet else np.inf
    is_near = 0 < frames <= longest * detections.fps
    return gap_cost(view, before.rows[-1], after.rows[0], detections.fps) if is_near else np.inf
