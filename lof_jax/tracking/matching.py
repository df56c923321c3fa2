"""Matches people across cameras and over time.

Inputs list people in any order, and their track numbers differ between cameras. So each camera's
detections are linked into tracklets, tracklets whose rays meet are grouped, and each group joins
the person who stood there last.
"""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import linear_sum_assignment

from lof_jax.body.size import body_radius
from lof_jax.correspondence.association import (
    PersonRays,
    association_cost,
    group_by_costs,
    meeting_points,
)
from lof_jax.detections import Detections
from lof_jax.geometry.nanmath import median
from lof_jax.tracking.tracklets import link_tracklets, rows_by_tracklet

# Rays are compared over this many frames at once, since those of two people can meet in a few.
_BLOCK_FRAMES = 64
# In body radii, about half a metre each: the error of a place, and speeds per second.
_JITTER, _SPRINT, _WALK = 0.8, 20.0, 3.0
_SPRINT_SECONDS, _PATIENCE_SECONDS = 0.1, 1.0
_IMPOSSIBLE = 1e9


@dataclasses.dataclass(frozen=True, eq=False)
class _Segment:
    """The part of a tracklet that lies in one block."""

    view: int
    tracklet: int
    frames: range
    rows: Int[np.ndarray, " frame"]

    def rows_in(self, frames: range) -> Int[np.ndarray, " frame"]:
        return self.rows[frames.start - self.frames.start : frames.stop - self.frames.start]


@dataclasses.dataclass(eq=False)
class Person:
    frames: range
    """From the first to the last in which two cameras agree on them."""
    place: Float[np.ndarray, "joint 3"]
    """In the last of those."""
    num_frames: int = 0
    tracklets: dict[int, int] = dataclasses.field(default_factory=dict)
    """The latest in each view."""
    rows: dict[int, dict[int, int]] = dataclasses.field(default_factory=lambda: defaultdict(dict))
    """By view and by frame."""
    absences: list[tuple[int, int]] = dataclasses.field(default_factory=list)
    """Gaps after which nothing but their place says that it is the same person."""

    def rows_of(self, view: int) -> Int[np.ndarray, " row"]:
        return np.sort(np.fromiter(self.rows[view].values(), int))


def match_people(
    detections: Detections,
    centres: Float[np.ndarray, "view 3"],
    rays: Sequence[Float[np.ndarray, "row joint 3"]],
) -> list[Person]:
    """Those on whom two cameras agree at some time. `rays` are those of each view's rows."""
    matcher = _Matcher(detections, centres, rays)
    for frames, segments, groups in matcher.stretches():
        matcher.assign(frames, segments, groups)
    matcher.add_single_views()
    return matcher.people


class _Matcher:
    def __init__(
        self, detections: Detections, centres: np.ndarray, rays: Sequence[np.ndarray]
    ) -> None:
        self.people: list[Person] = []
        self._views, self._mirror = detections.views, detections.skeleton.mirror
        self._fps, self._centres, self._rays = detections.fps, centres, rays
        self._owners: dict[tuple[int, int], list[tuple[int, Person]]] = defaultdict(list)
        self._single: list[tuple[range, _Segment, list[Person]]] = []
        self._awaited: list[Person] = []

    def stretches(self) -> Iterator[tuple[range, list[_Segment], list[list[_Segment]]]]:
        """Runs of frames in which no tracklet starts or ends, with their segments and groups."""
        for _, segments in sorted(self._segments_by_block().items()):
            costs = np.full((len(segments),) * 2, np.inf)
            for (i, first), (j, second) in itertools.combinations(enumerate(segments), 2):
                if first.view != second.view:
                    costs[i, j] = costs[j, i] = self._pair_cost(first, second)
            cuts = sorted({end for p in segments for end in (p.frames.start, p.frames.stop)})
            for start, stop in itertools.pairwise(cuts):
                indices = [i for i, segment in enumerate(segments) if start in segment.frames]
                live = [segments[index] for index in indices]
                groups = group_by_costs(costs[np.ix_(indices, indices)], [p.view for p in live])
                yield range(start, stop), live, [[live[i] for i in group] for group in groups]

    def assign(self, frames: range, segments: list[_Segment], groups: list[list[_Segment]]) -> None:
        # A chance meeting of two people's rays must not wait around to claim someone.
        self._awaited = [
            person
            for person in self._awaited
            if frames.start - person.frames.stop < max(20 * person.num_frames, self._fps / 4)
            or person.num_frames > _PATIENCE_SECONDS * self._fps
        ]
        places = [self._place(group, frames.start) for group in groups]
        live = {(segment.view, segment.tracklet) for segment in segments}
        costs = np.full((len(groups), len(self._awaited)), _IMPOSSIBLE)
        for g, p in np.ndindex(costs.shape):
            costs[g, p] = self._cost(self._awaited[p], groups[g], places[g], frames.start, live)
        known = {
            g: self._awaited[p]
            for g, p in zip(*linear_sum_assignment(costs), strict=True)
            if costs[g, p] < _IMPOSSIBLE
        }
        for g, group in enumerate(groups):
            if g not in known:
                known[g] = Person(frames, places[g])
                self.people.append(known[g])
                self._awaited.append(known[g])
            self._extend(known[g], group, frames)
        grouped, present = set(itertools.chain(*groups)), list(known.values())
        self._single += [
            (frames, segment, present) for segment in segments if segment not in grouped
        ]

    def add_single_views(self) -> None:
        """Where no two cameras agree on a person, their tracklets still show them."""
        for frames, segment, present in self._single:
            if owners := self._owners.get((segment.view, segment.tracklet)):
                _, person = min(owners, key=lambda owner: abs(owner[0] - frames.start))
                if person not in present and frames.start not in person.rows[segment.view]:
                    person.rows[segment.view].update(
                        zip(frames, segment.rows_in(frames), strict=True)
                    )

    def _segments_by_block(self) -> dict[int, list[_Segment]]:
        blocks = defaultdict(list)
        for index, view in enumerate(self._views):
            for tracklet, rows in enumerate(rows_by_tracklet(link_tracklets(view, self._mirror))):
                starts = np.flatnonzero(view.frames[rows[1:]] % _BLOCK_FRAMES == 0) + 1
                for part in np.split(rows, starts):
                    frames = range(view.frames[part[0]], view.frames[part[-1]] + 1)
                    segment = _Segment(index, tracklet, frames, part)
                    blocks[frames.start // _BLOCK_FRAMES].append(segment)
        return blocks

    def _person_rays(self, segment: _Segment, rows: Int[np.ndarray, "*batch"]) -> PersonRays:
        return PersonRays(segment.view, self._centres[segment.view], self._rays[segment.view][rows])

    def _pair_cost(self, first: _Segment, second: _Segment) -> float:
        a, b = first.frames, second.frames
        if not (frames := range(max(a.start, b.start), min(a.stop, b.stop))):
            return np.inf
        one, other = (self._person_rays(p, p.rows_in(frames)[::4]) for p in (first, second))
        either_way = other._replace(rays=np.stack([other.rays, other.rays[:, self._mirror]]))
        return median(association_cost(one, either_way).min(axis=0))

    def _place(self, group: list[_Segment], frame: int) -> Float[np.ndarray, "joint 3"]:
        """The points nearest to the rays, with each mirror pair at its middle."""
        points = meeting_points(
            [self._person_rays(p, p.rows[frame - p.frames.start]) for p in group]
        )
        points = np.where(np.isnan(points), points[self._mirror], points)
        return (points + points[self._mirror]) / 2

    def _cost(
        self,
        person: Person,
        group: list[_Segment],
        place: Float[np.ndarray, "joint 3"],
        frame: int,
        live: set[tuple[int, int]],
    ) -> float:
        theirs = [p for p in group if (p.view, person.tracklets.get(p.view)) in live]
        shared = sum(person.tracklets[segment.view] == segment.tracklet for segment in theirs)
        elsewhere = len(theirs) - shared
        distance = median(np.linalg.norm(place - person.place, axis=-1))
        distance /= max(body_radius(place), body_radius(person.place), 1e-9)
        distance = float(np.nan_to_num(distance, nan=2 * _JITTER))
        seconds = (frame - person.frames[-1]) / self._fps
        reach = _JITTER + _SPRINT * min(seconds, _SPRINT_SECONDS) + _WALK * seconds
        if shared >= elsewhere and (shared >= 2 or distance < reach):
            return distance + elsewhere - shared
        return _IMPOSSIBLE

    def _extend(self, person: Person, group: list[_Segment], frames: range) -> None:
        is_tracked = any(
            person.tracklets.get(segment.view) == segment.tracklet for segment in group
        )
        if frames.start - person.frames.stop > _PATIENCE_SECONDS * self._fps and not is_tracked:
            person.absences.append((person.frames[-1], frames.start))
        person.frames = range(person.frames.start, frames.stop)
        person.place = self._place(group, frames[-1])
        person.num_frames += len(frames)
        for segment in group:
            person.tracklets[segment.view] = segment.tracklet
            person.rows[segment.view].update(zip(frames, segment.rows_in(frames), strict=True))
            self._owners[segment.view, segment.tracklet].append((frames.start, person))
