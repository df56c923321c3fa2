"""Links one camera's detections from frame to frame, for as long as there is no doubt."""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from lof_jax.body.size import body_radius
from lof_jax.detections import Rows, ViewDetections
from lof_jax.geometry.nanmath import median

# In body radii: about 15 cm from one frame to the next.
_LONGEST_STEP = 0.3
_LEAST_CONFIDENCE = 0.2
_PAIRS_AT_ONCE = 2**14


def confident_keypoints(view: ViewDetections) -> Float[np.ndarray, "row joint 2"]:
    """DeepLabCut and SLEAP place even the joints that they do not see, with a low confidence."""
    return np.where(view.confidences[..., None] >= _LEAST_CONFIDENCE, view.keypoints, np.nan)


def link_tracklets(
    view: ViewDetections, mirror: Int[np.ndarray, " joint"]
) -> Int[np.ndarray, " row"]:
    """Each row's tracklet. A tracklet has one row in each of some consecutive frames."""
    count, pixels = len(view.frames), confident_keypoints(view)
    starts, stops = (np.searchsorted(view.frames, view.frames + step) for step in (1, 2))
    before = np.repeat(np.arange(count), stops - starts)
    after = starts[before] + np.arange(len(before)) - np.searchsorted(before, before)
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
    links = sparse.coo_array((linked[linked], (before[linked], after[linked])), (count, count))
    return sparse.csgraph.connected_components(links, directed=False)[1]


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
