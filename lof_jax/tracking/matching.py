"""Matches people across cameras, for as long as some camera follows them without a break.

Inputs list people in any order, and their track numbers differ between cameras. So each camera's
detections are linked into tracklets, and tracklets are joined by all the evidence of their rays,
the strongest first. One person is never in one picture twice, so the long true matches shut out
those that arise by chance while someone is hidden.
"""

import dataclasses
import heapq
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from lof_jax.detections import Detections, Rows
from lof_jax.tracking.agreement import RowPairs
from lof_jax.tracking.tracklets import bridge_tracklets, link_tracklets, rows_by_tracklet

# For so long must two tracklets agree, and then disagree, before one is taken to have slid off.
_STEADY_SECONDS = 0.3
# Of `RowPairs.evidence`, summed over a second at this rate. Less than this joins nothing.
_LEAST_EVIDENCE, _EVIDENCE_RATE = 1.0, 30


@dataclasses.dataclass(frozen=True, eq=False)
class Segment:
    """A tracklet, or the part of one over which it keeps to one partner."""

    view: int
    tracklet: int
    """It is the same after a few missed frames."""
    rows: Rows
    frames: range


def group_segments(detections: Detections, pairs: Sequence[RowPairs]) -> list[list[Segment]]:
    """Every detection is in one group. One that no other camera confirms has a single segment."""
    tracklets = [link_tracklets(view, detections.skeleton.mirror) for view in detections.views]
    cuts = _cuts(detections, tracklets, pairs)
    segments, labels = [], [np.zeros(len(own), int) for own in tracklets]
    for index, view in enumerate(detections.views):
        members = rows_by_tracklet(tracklets[index])
        bridged = bridge_tracklets(view, members, detections.fps).tolist() if members else []
        for tracklet, rows in zip(bridged, members, strict=True):
            for part in np.split(rows, np.flatnonzero(cuts[index][rows[1:]]) + 1):
                frames = range(view.frames[part[0]], view.frames[part[-1]] + 1)
                labels[index][part] = len(segments)
                segments.append(Segment(index, tracklet, part, frames))

    edges: dict[int, dict[int, float]] = defaultdict(dict)
    for (a, b), (own, other), evidence in pairs:
        keys, places = np.unique(
            labels[a][own] * len(segments) + labels[b][other], return_inverse=True
        )
        totals = np.bincount(places, evidence) * min(_EVIDENCE_RATE / detections.fps, 1)
        for key, total in zip(keys.tolist(), totals.tolist(), strict=True):
            first, second = divmod(key, len(segments))
            edges[first][second] = edges[second][first] = total
    # A take of a frame or two has no more to give.
    least = min(
        _LEAST_EVIDENCE, 0.02 * detections.num_frames * min(_EVIDENCE_RATE / detections.fps, 1)
    )
    return _contract(segments, edges, least)


def pictures_of(segments: Sequence[Segment]) -> set[tuple[int, int]]:
    """The views and frames that they take up."""
    return {(segment.view, frame) for segment in segments for frame in segment.frames}


def _cuts(
    detections: Detections, tracklets: Sequence[Int[np.ndarray, " row"]], pairs: Sequence[RowPairs]
) -> list[np.ndarray]:
    """The rows at which two tracklets begin or cease to agree. One has changed its person."""
    cuts = [np.zeros(len(own), bool) for own in tracklets]
    span = max(round(_STEADY_SECONDS * detections.fps), 3)
    for (a, b), (own, other), evidence in pairs:
        keys = tracklets[a][own] * (len(tracklets[b]) + 1) + tracklets[b][other]
        for shared in rows_by_tracklet(keys):
            if len(shared) < 2 * span or (evidence[shared] > 0).sum() < span:
                continue
            padded = np.pad(evidence[shared].clip(-1, 1), (span // 2, (span - 1) // 2), "edge")
            steady = np.convolve(padded, np.full(span, 1 / span), "valid")
            # In between the two thresholds, it stays as it was.
            told = np.flatnonzero((steady > 0.3) | (steady < -0.7))
            changes = np.flatnonzero(np.diff(steady[told] > 0))
            for before, after in zip(told[changes], told[changes + 1], strict=True):
                # The doubtful frames get a segment of their own.
                at = shared[[before, after]]
                cuts[a][own[at]] = cuts[b][other[at]] = True
    return cuts


def _contract(
    segments: Sequence[Segment], edges: dict[int, dict[int, float]], least: float
) -> list[list[Segment]]:
    """Greedy additive edge contraction, in which no group may hold a picture twice."""
    groups = {index: [segment] for index, segment in enumerate(segments)}
    pictures = {index: pictures_of(group) for index, group in groups.items()}
    queue = [(-w, a, b) for a in edges for b, w in edges[a].items() if a < b and w > least]
    heapq.heapify(queue)
    while queue:
        weight, a, b = heapq.heappop(queue)
        if edges[a].get(b) != -weight or not pictures[a].isdisjoint(pictures[b]):
            continue
        kept, gone = (a, b) if len(pictures[a]) > len(pictures[b]) else (b, a)
        groups[kept] += groups.pop(gone)
        pictures[kept] |= pictures.pop(gone)
        for other, more in edges.pop(gone).items():
            del edges[other][gone]
            if other != kept:
                total = edges[kept][other] = edges[other][kept] = edges[kept].get(other, 0) + more
                if total > least:
                    heapq.heappush(queue, (-total, kept, other))
    return list(groups.values())
