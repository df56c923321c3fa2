"""Links one camera's detections from frame to frame, for as long as there is no doubt."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.size import body_radius
from lof_jax.detections import Rows, ViewDetections
from lof_jax.geometry.nanmath import median

BRIEF_GAP = 0.15
"""Seconds."""

# In body radii: how far a person may be from where they were lost, and more for each second.
_GAP_DISTANCE, _GAP_SPEED = 0.2, 1.0
# In body radii: about 15 cm from one frame to the next.
_LONGEST_STEP = 0.3
# Seconds for which a person may be lost, and the body radii that they cover in each.
_LONGEST_GAP, _WALK = 2.0, 3.0
_LEAST_CONFIDENCE = 0.2
_PAIRS_AT_ONCE = 2**14


def confident_keypoints(view: ViewDetections) -> Float[np.ndarray, "row joint 2"]:
    """DeepLabCut and SLEAP place even the joints that they do not see, with a low confidence."""
    return np.where(view.confidences[..., None] >= _LEAST_CONFIDENCE, view.keypoints, np.nan)


def rows_of_equal_frames(
    first: Int[np.ndarray, " row"], second: Int[np.ndarray, " other"]
) -> Int[np.ndarray, "2 pair"]:
    """Every two rows that have the same frame, of two sorted lists of frames."""
    starts, stops = (np.searchsorted(second, first + step) for step in (0, 1))
    own = np.repeat(np.arange(len(first)), stops - starts)
    return np.stack([own, starts[own] + np.arange(len(own)) - np.searchsorted(own, own)])


def link_tracklets(
    view: ViewDetections, mirror: Int[np.ndarray, " joint"]
) -> Int[np.ndarray, " row"]:
    """Each row's tracklet. A tracklet has one row in each of some consecutive frames."""
    count, pixels = len(view.frames), confident_keypoints(view)
    before, after = rows_of_equal_frames(view.frames + 1, view.frames)
    radii, steps = body_radius(pixels), np.empty(len(before))
    for start in range(0, len(before), _PAIRS_AT_ONCE):
        chunk = slice(start, start + _PAIRS_AT_ONCE)
        a, b = pixels[before[chunk]], pixels[after[chunk]]
        steps[chunk] = np.fmin(
            *(median(np.linalg.norm(a - c, axis=-1), -1) for c in (b, b[:, mirror]))
        )
    steps /= np.maximum(radii[before], radii[after]).clip(1e-9)
    steps[np.isnan(steps)] = np.inf

    linked = steps < _LONGEST_STEP
    for ends in (before, after):
        best = np.full(count, np.inf)
        np.minimum.at(best, ends, steps)
        contenders = np.bincount(ends, steps <= 2 * best[ends], count)
        linked &= (steps == best[ends]) & (contenders[ends] == 1)
    return _chains(count, before[linked], after[linked])


def _chains(
    count: int, before: Int[np.ndarray, " link"], after: Int[np.ndarray, " link"]
) -> Int[np.ndarray, " item"]:
    """A label for each chain, in the order of their first items. One link at most leads to each."""
    first = np.arange(count)
    first[after] = before
    # Each round doubles the distance that an item looks back.
    for _ in range(count.bit_length()):
        first = first[first]
    return np.unique(first, return_inverse=True)[1]


def gap_cost(view: ViewDetections, before: int, after: int, fps: float) -> float:
    """How far the row `after` is from the row `before`, as a share of what one person may move."""
    last, first = view.keypoints[[before, after]]
    apart = median(np.linalg.norm(last - first, axis=-1)) / max(float(body_radius(last)), 1e-9)
    seconds = (view.frames[after] - view.frames[before]) / fps
    return float(np.nan_to_num(apart, nan=np.inf)) / (_GAP_DISTANCE + _GAP_SPEED * seconds)


def bridge_tracklets(
    view: ViewDetections, tracklets: Sequence[Rows], fps: float
) -> Int[np.ndarray, " tracklet"]:
    """One label for those that go on from each other alone, over a few missed frames."""
    starts = np.array([view.frames[rows[0]] for rows in tracklets], int)
    order, pairs = np.argsort(starts), []
    starts = starts[order]
    for before, rows in enumerate(tracklets):
        reach = view.frames[rows[-1]] + np.array([2, BRIEF_GAP * fps + 1])
        pairs += [
            (before, after)
            for after in order[slice(*np.searchsorted(starts, reach))]
            if gap_cost(view, rows[-1], tracklets[after][0], fps) < 1
        ]
    # Of a run of short tracklets, each has the one after next within reach too.
    nearest = np.array(list(dict(reversed(pairs)).items()), int).reshape(-1, 2)
    before, after = nearest[np.bincount(nearest[:, 1])[nearest[:, 1]] == 1].T
    return _chains(len(tracklets), before, after)


def rows_by_tracklet(tracklets: Int[np.ndarray, " row"]) -> list[Int[np.ndarray, " member"]]:
    rows = np.argsort(tracklets, kind="stable")
    return np.split(rows, np.flatnonzero(np.diff(tracklets[rows])) + 1) if len(rows) else []


def most_prominent(view: ViewDetections, mirror: Int[np.ndarray, " joint"]) -> Rows:
    """The rows of whoever is largest for longest, from this view alone.

    Other tracklets join where they never share a frame with those taken.
    """
    if view.most_people <= 1:
        return np.arange(len(view.frames))
    radii, chosen = body_radius(confident_keypoints(view)), []
    taken = np.zeros(view.frames[-1] + 1, bool)
    tracklets = rows_by_tracklet(link_tracklets(view, mirror))
    for rows in sorted(tracklets, key=lambda rows: -radii[rows].sum()):
        if not taken[frames := view.frames[rows]].any():
            taken[frames] = True
            chosen.append(rows)
    return np.sort(np.concatenate(chosen))


def likely_people(
    view: ViewDetections, mirror: Int[np.ndarray, " joint"], fps: float, most: int
) -> list[Rows]:
    """The rows of up to `most` people, from this view alone, the prominent ones first.

    Each grows from a long tracklet, by those that go on from where it left off.
    """
    if view.most_people <= 1:
        return [np.arange(len(view.frames))] * view.most_people
    pixels, tracklets = confident_keypoints(view), rows_by_tracklet(link_tracklets(view, mirror))
    radii, places = body_radius(pixels), median(pixels, axis=1)
    ends = np.array([[rows[0], rows[-1]] for rows in tracklets])
    is_free, people = np.ones(len(tracklets), bool), []
    for seed in np.argsort([-radii[rows].sum() for rows in tracklets]):
        if not is_free[seed] or len(people) == most:
            continue
        is_free[seed], chain = False, [seed]
        for side, direction in ((1, 1), (0, -1)):
            tip, others = ends[seed, side], ends[:, 1 - side]
            while True:
                seconds = direction * (view.frames[others] - view.frames[tip]) / fps
                apart = np.linalg.norm(places[others] - places[tip], axis=-1)
                apart = (apart + 2 * np.abs(radii[others] - radii[tip])) / max(radii[tip], 1e-9)
                is_near = (seconds > 0) & (seconds < _LONGEST_GAP) & (apart < 1 + _WALK * seconds)
                if not (is_near := is_near & is_free).any():
                    break
                chain.append(nearest := np.where(is_near, apart + _WALK * seconds, np.inf).argmin())
                is_free[nearest], tip = False, ends[nearest, side]
        people.append(np.sort(np.concatenate([tracklets[each] for each in chain])))
    return people
