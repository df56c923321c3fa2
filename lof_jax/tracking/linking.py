"""Joins the stretches in which a person is seen, across the times when they are not.

Over a short gap, their place and speed tell. Over a long one, only their build and clothes do.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.size import usual_radius
from lof_jax.detections import Detections, Rows
from lof_jax.geometry.nanmath import median
from lof_jax.geometry.rays import nearest_to_rays
from lof_jax.runtime.batching import spread_frames
from lof_jax.tracking.agreement import Rays
from lof_jax.tracking.identity import Traits, build_of, clothes_of, odds_by_build, odds_by_clothes
from lof_jax.tracking.matching import Segment, pictures_of

# For about this long, where a person was says where they are.
_PATIENCE_SECONDS = 1.0
# In body radii, about half a metre each: the error of a place, how fast it grows beyond what the
# person's speed predicts, the share of that speed which may change, and the size of a scene.
_JITTER, _DRIFT, _SPEED_CHANGES, _SCENE = 0.3, 1.0, 0.4, 6.0
# Body radii in the square of the seconds: how far from that prediction someone in a hurry gets.
_HURRY = 2.0
_SPEED_SECONDS, _COASTING_SECONDS, _MOST_FRAMES = 0.25, 0.6, 2048
# Logarithms of odds: what a tracklet that runs through a gap adds, and what a link must have over
# any other that rules it out.
_SAME_TRACKLET, _MARGIN = 3.0, 1.0


@dataclasses.dataclass(frozen=True, eq=False)
class Scenery:
    detections: Detections
    centres: Float[np.ndarray, "view 3"]
    rays: Rays


@dataclasses.dataclass(frozen=True, eq=False)
class Person:
    scenery: Scenery
    segments: tuple[Segment, ...]
    absences: tuple[tuple[int, int], ...] = ()
    """Gaps after which their build or clothes say that it is the same person."""

    @functools.cached_property
    def rows(self) -> tuple[Rows, ...]:
        views = range(len(self.scenery.rays))
        own = ([np.zeros(0, int), *(s.rows for s in self.segments if s.view == v)] for v in views)
        return tuple(np.sort(np.concatenate(parts)) for parts in own)

    @functools.cached_property
    def stereo_frames(self) -> Int[np.ndarray, " frame"]:
        frames, counts = np.unique(np.concatenate(self._frames), return_counts=True)
        return frames[counts > 1]

    @functools.cached_property
    def pictures(self) -> set[tuple[int, int]]:
        return pictures_of(self.segments)

    @functools.cached_property
    def build(self) -> Traits:
        frames, detections = self.stereo_frames, self.scenery.detections
        sample = frames[spread_frames(len(frames), _MOST_FRAMES)]
        rate = detections.fps * len(sample) / len(frames)
        return build_of(detections.skeleton, self._positions(sample), rate)

    @functools.cached_property
    def clothes(self) -> list[Traits]:
        detections = self.scenery.detections
        return [
            clothes_of(view.colours[rows], detections.fps)
            for view, rows in zip(detections.views, self.rows, strict=True)
            if view.colours is not None
        ]

    @functools.cached_property
    def ends(self) -> list[tuple[Float[np.ndarray, "3"], Float[np.ndarray, "3"], float]]:
        """Their place, velocity and radius when two cameras first and last see them."""
        frames, fps, found = self.stereo_frames, self.scenery.detections.fps, []
        for end in frames[[0, -1]]:
            near = frames[np.abs(frames - end) <= max(_SPEED_SECONDS * fps, 1)]
            positions = self._positions(near)
            places, seconds = median(positions, axis=1), (near - end) / fps
            seen = np.isfinite(places[:, 0])
            # A frame or two tell no speed, and the pull towards 0 says so.
            times = np.stack([np.ones(seen.sum()), seconds[seen]], axis=-1)
            normal = times.T @ times + np.diag([1e-9, 0.002])
            found.append(
                (*np.linalg.solve(normal, times.T @ places[seen]), usual_radius(positions))
            )
        return found

    @property
    def _frames(self) -> list[Int[np.ndarray, " row"]]:
        views = self.scenery.detections.views
        return [view.frames[rows] for view, rows in zip(views, self.rows, strict=True)]

    def _positions(self, frames: Int[np.ndarray, " frame"]) -> Float[np.ndarray, "frame joint 3"]:
        rays = np.full((len(self.rows), len(frames), *self.scenery.rays[0].shape[1:]), np.nan)
        for view, (own, rows) in enumerate(zip(self._frames, self.rows, strict=True)):
            _, wanted, theirs = np.intersect1d(frames, own, return_indices=True)
            rays[view, wanted] = self.scenery.rays[view][rows[theirs]]
        return nearest_to_rays(self.scenery.centres, rays)


def link_people(people: Sequence[Person], least_odds: float, plain_gap: float) -> list[Person]:
    """A link needs these odds, as a logarithm, and no rival that is nearly as good.

    One over more than `plain_gap` seconds is recorded as an absence.
    """
    people, known = list(people), {}

    def odds(before: Person, after: Person) -> float:
        if (before, after) not in known:
            known[before, after] = _odds_of_one_person(before, after)
        return known[before, after]

    # The short gaps go first, which leaves longer sightings to judge the long ones by.
    for longest in (_PATIENCE_SECONDS, np.inf):
        while links := _sure_links(people, odds, least_odds, longest):
            gone = set(itertools.chain(*links))
            people = [person for person in people if person not in gone]
            people += [_joined(before, after, plain_gap) for before, after in links]
            known = {pair: value for pair, value in known.items() if gone.isdisjoint(pair)}
    return people


def _joined(before: Person, after: Person, plain_gap: float) -> Person:
    absences = list(before.absences)
    if _seconds_between(before, after) > plain_gap and not _share_a_tracklet(before, after):
        absences.append((int(before.stereo_frames[-1]), int(after.stereo_frames[0])))
    return Person(before.scenery, before.segments + after.segments, (*absences, *after.absences))


def _sure_links(
    people: Sequence[Person],
    odds: Callable[[Person, Person], float],
    least_odds: float,
    longest: float,
) -> list[tuple[Person, Person]]:
    """Those that no surer one has a bearing on. The rest wait to be judged again."""
    table = np.full((len(people),) * 2, -np.inf)
    firsts, lasts = (np.array([p.stereo_frames[end] for p in people]) for end in (0, -1))
    seconds = (firsts - lasts[:, None]) / people[0].scenery.detections.fps if people else table
    for a, b in np.argwhere((seconds > 0) & (seconds <= longest)).tolist():
        table[a, b] = odds(people[a], people[b])
    candidates, links, touched = np.argwhere(table > least_odds), [], set()
    # Of several returns of one person, each follows the one before it.
    order = seconds[table > least_odds] if np.isinf(longest) else -table[table > least_odds]
    for a, b in candidates[np.argsort(order, kind="stable")].tolist():
        # Only those who cannot be the same person as well are rivals.
        with_a, with_b = ((seconds[i] <= 0) & (seconds[:, i] <= 0) for i in (a, b))
        with_a[a] = with_b[b] = False
        rivals = np.concatenate([table[with_a, b], table[a, with_b]])
        if table[a, b] > rivals.max(initial=-np.inf) + _MARGIN:
            links += [(people[a], people[b])] * touched.isdisjoint((a, b))
            touched |= {a, b}
    return links


def _odds_of_one_person(before: Person, after: Person) -> float:
    if not before.pictures.isdisjoint(after.pictures):
        return -np.inf
    (left, leaving, radius), (found, arriving, _) = before.ends[1], after.ends[0]
    seconds, velocity = _seconds_between(before, after), (leaving + arriving) / 2
    coasted = velocity * min(seconds, _COASTING_SECONDS)
    radius = max(radius, 1e-9) if radius > 0 else np.inf
    spread = math.hypot(
        _JITTER, _DRIFT * seconds, _SPEED_CHANGES * np.linalg.norm(coasted) / radius
    )
    distance = np.linalg.norm(found - left - coasted) / radius
    nearby = 2 * np.log(_SCENE / spread) - (distance / spread) ** 2 / 2
    # In time the person could be anywhere within reach, and so could someone else.
    anywhere = -np.expm1(-((seconds / _PATIENCE_SECONDS) ** 2))
    too_far = max(distance - spread - _HURRY * seconds**2, 0)
    anywhere = np.log(anywhere) - too_far**2 / 2
    by_place = np.logaddexp(nearby - (seconds / _PATIENCE_SECONDS) ** 2, anywhere)
    by_looks = odds_by_build(before.build, after.build) + odds_by_clothes(
        before.clothes, after.clothes
    )
    return float(by_place + by_looks + _SAME_TRACKLET * _share_a_tracklet(before, after))


def _seconds_between(before: Person, after: Person) -> float:
    return (after.stereo_frames[0] - before.stereo_frames[-1]) / before.scenery.detections.fps


def _share_a_tracklet(before: Person, after: Person) -> bool:
    own, other = ({(s.view, s.tracklet) for s in person.segments} for person in (before, after))
    return not own.isdisjoint(other)
