"""Tells who is who in keypoint files, across cameras and over time.

Files list people in any order, and their track numbers differ between cameras. So each camera's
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

from lof_jax.correspondence.association import Figure, group_by_costs, meeting_points, mismatch
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median, spread
from lof_jax.io.keypoints.detections import Detections
from lof_jax.runtime.batching import in_batches
from lof_jax.tracking.tracklets import link_tracklets, rows_by_tracklet, sure_pixels

# Rays are compared over this many frames at once, since those of two people can meet in a few.
_BLOCK_FRAMES = 64
# In body extents, about half a metre each: the error of a place, and speeds per second.
_JITTER, _SPRINT, _WALK = 0.8, 20.0, 3.0
_SPRINT_SECONDS, _PATIENCE_SECONDS = 0.1, 1.0
_LEAST_SHARE_OF_FRAMES = 0.05
_NEARLY_AS_OFTEN = 0.9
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


def find_people(
    cameras: Cameras, views: Sequence[Detections], mirror: Int[np.ndarray, " joint"], fps: float
) -> list[Person]:
    """Those whom two cameras see, the most often seen first; among equals, the largest."""
    crowd = _Crowd(cameras, views, mirror, fps)
    for frames, segments, groups in crowd.stretches():
        crowd.assign(frames, segments, groups)
    crowd.add_single_views()
    longest = max((person.num_frames for person in crowd.people), default=0)
    people = [p for p in crowd.people if p.num_frames >= _LEAST_SHARE_OF_FRAMES * longest]
    counts = {person: sum(map(len, person.rows.values())) for person in people}
    sizes = {person: crowd.apparent_size(person) for person in people}
    ranked = []
    while counts:
        most = max(counts.values())
        often = [person for person, count in counts.items() if count >= _NEARLY_AS_OFTEN * most]
        ranked.append(max(often, key=sizes.__getitem__))
        del counts[ranked[-1]]
    return ranked


class _Crowd:
    def __init__(
        self,
        cameras: Cameras,
        views: Sequence[Detections],
        mirror: Int[np.ndarray, " joint"],
        fps: float,
    ) -> None:
        self.people: list[Person] = []
        self._views, self._mirror, self._fps = views, mirror, fps
        self._centres = np.asarray(cameras.centres, np.float64)
        unnamed = dataclasses.replace(cameras, names=None)
        self._rays = [_rays(unnamed.select([v]), sure_pixels(view)) for v, view in enumerate(views)]
        self._owners: dict[tuple[int, int], list[tuple[int, Person]]] = defaultdict(list)
        self._single: list[tuple[range, _Segment, list[Person]]] = []
        self._awaited: list[Person] = []

    def stretches(self) -> Iterator[tuple[range, list[_Segment], list[list[_Segment]]]]:
        """Runs of frames in which no tracklet starts or ends, with their pieces and groups."""
        for _, segments in sorted(self._segments_by_block().items()):
            costs = np.full((len(segments),) * 2, np.inf)
            for (i, first), (j, second) in itertools.combinations(enumerate(segments), 2):
                if first.view != second.view:
                    costs[i, j] = costs[j, i] = self._mismatch(first, second)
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

    def apparent_size(self, person: Person) -> float:
        sizes = [spread(rays[person.rows_of(view)]) for view, rays in enumerate(self._rays)]
        return float(np.concatenate(sizes).mean())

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

    def _figure(self, segment: _Segment, rows: Int[np.ndarray, "*batch"]) -> Figure:
        return Figure(segment.view, self._centres[segment.view], self._rays[segment.view][rows])

    def _mismatch(self, first: _Segment, second: _Segment) -> float:
        a, b = first.frames, second.frames
        if not (frames := range(max(a.start, b.start), min(a.stop, b.stop))):
            return np.inf
        one, other = (self._figure(p, p.rows_in(frames)[::4]) for p in (first, second))
        either_way = other._replace(rays=np.stack([other.rays, other.rays[:, self._mirror]]))
        return median(mismatch(one, either_way).min(axis=0))

    def _place(self, group: list[_Segment], frame: int) -> Float[np.ndarray, "joint 3"]:
        """The points nearest to the rays, with each mirror pair at its middle."""
        points = meeting_points([self._figure(p, p.rows[frame - p.frames.start]) for p in group])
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
        distance /= max(spread(place), spread(person.place), 1e-9)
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


def _rays(
    camera: Cameras, pixels: Float[np.ndarray, "row joint 2"]
) -> Float[np.ndarray, "row joint 3"]:
    if not len(pixels):
        return np.zeros((*pixels.shape[:2], 3), np.float32)
    return in_batches(camera.rays, pixels[:, None])[:, 0]
