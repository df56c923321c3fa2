"""Tells who is who across views, from how nearly their rays meet.

Nothing here depends on the calibration's unit, or on which side a detector calls left.
"""

import itertools
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median, nearest_to_rays, spread

SAME_PERSON = 0.25
"""The `mismatch` below which two figures can be one person. For a human, this is about 12 cm."""
_SEEDS = 12
_WELL_APART = np.radians(30)


class Figure(NamedTuple):
    """One person in one view, as rays through the body's midline."""

    view: int
    centre: Float[np.ndarray, "3"]
    rays: Float[np.ndarray, "*batch point 3"]
    """NaN where a point is missing."""

    @property
    def apparent_size(self) -> Float[np.ndarray, "*batch"]:
        """The points' root-mean-square angle from their middle."""
        return spread(self.rays)


def midline(
    skeleton: Skeleton, points: Float[np.ndarray, "*batch joint axis"]
) -> Float[np.ndarray, "*batch point axis"]:
    """The middle of each mirror pair, and each joint that has no twin."""
    joints = np.flatnonzero(skeleton.mirror >= np.arange(skeleton.num_joints))
    return (points[..., joints, :] + points[..., skeleton.mirror[joints], :]) / 2


def figure_of(cameras: Cameras, view: int, pixels: Float[np.ndarray, "point 2"]) -> Figure:
    everywhere = np.broadcast_to(pixels.astype(np.float32), (cameras.num_views, *pixels.shape))
    R, t = np.asarray(cameras.R)[view], np.asarray(cameras.t)[view]
    return Figure(view, -R.T @ t, np.asarray(cameras.rays(everywhere))[view])


def mismatch(first: Figure, second: Figure) -> Float[np.ndarray, "*batch"]:
    """The median distance between matching rays, as a share of the body's extent.

    It is infinite where the rays do not meet in front of both cameras.
    """
    a, b = first.rays.astype(np.float64), second.rays.astype(np.float64)
    baseline, cosine = second.centre - first.centre, (a * b).sum(axis=-1)
    # The pull towards equal depths decides only where the cameras face each other along the rays.
    pull = 1e-4 * (cosine < 0)
    cosine, diagonal = cosine + pull, 1 + pull + 1e-6
    on_a, on_b = a @ baseline, -b @ baseline
    depth_a = (diagonal * on_a + cosine * on_b) / (diagonal**2 - cosine**2)
    depth_b = (diagonal * on_b + cosine * on_a) / (diagonal**2 - cosine**2)
    gaps = np.linalg.norm(depth_a[..., None] * a - depth_b[..., None] * b - baseline, axis=-1)
    depth_a, depth_b, gap = median(np.stack([depth_a, depth_b, gaps]), axis=-1)
    extent = np.maximum(depth_a * first.apparent_size, depth_b * second.apparent_size)
    meet = (depth_a > 0) & (depth_b > 0) & (extent > 0)
    return np.where(meet, gap / np.where(meet, extent, 1), np.inf)


def meeting_points(figures: Sequence[Figure]) -> Float[np.ndarray, "point 3"]:
    """The points nearest to the figures' rays. NaN where fewer than two have one."""
    _, centres, rays = map(np.array, zip(*figures, strict=True))
    return nearest_to_rays(centres, rays)


def miss(figure: Figure, points: Float[np.ndarray, "point 3"]) -> float:
    """The mean distance of the rays from the points, as a share of the body's extent."""
    gaps = np.linalg.norm(np.cross(points - figure.centre, figure.rays), axis=-1)
    gaps, extent = gaps[np.isfinite(gaps)], spread(points)
    return float(gaps.mean() / extent) if len(gaps) and extent > 0 else 0.0


def agrees(figure: Figure, others: Sequence[Figure]) -> bool:
    """Whether `figure` can be the person whom `others` show.

    One other view tests it across the epipolar lines only. Three that are well apart also notice
    a detector that slides along them, onto a neighbour or onto a blend of two people. Two would
    notice it too, but could not tell which of the three views has slid.
    """
    votes = [float(mismatch(figure, other)) < SAME_PERSON for other in others]
    if 2 * sum(votes) < len(votes):
        return False
    if len(others) < 3 or not _fix_depth(others):
        return True
    return miss(figure, meeting_points(others)) < SAME_PERSON


def odd_one_out(figures: Sequence[Figure]) -> int:
    """Of four or more, the one that is far from where the rest agree best."""

    def oddness(index: int) -> float:
        points = meeting_points(rest := [*figures[:index], *figures[index + 1 :]])
        if not _fix_depth(rest):
            return min(float(mismatch(figures[index], other)) for other in rest) / SAME_PERSON
        among_rest = max(miss(figure, points) for figure in rest)
        return miss(figures[index], points) / (among_rest + SAME_PERSON / 5)

    return max(range(len(figures)), key=oddness)


def _fix_depth(figures: Sequence[Figure]) -> bool:
    axes = np.array([np.nansum(figure.rays, axis=0) for figure in figures]).reshape(-1, 3)
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True).clip(1e-9)
    return bool(np.abs(axes @ axes.T).min(initial=1) < np.cos(_WELL_APART))


def group_figures(figures: Sequence[Figure]) -> list[list[int]]:
    """The people who are seen in two views or more, each as indices into `figures`.

    Those seen in the most views come first, and among them those who look largest.
    """
    costs = np.full((len(figures),) * 2, np.inf)
    for (i, first), (j, second) in itertools.combinations(enumerate(figures), 2):
        if first.view != second.view:
            costs[i, j] = costs[j, i] = mismatch(first, second)

    groups = group_by_costs(costs, [figure.view for figure in figures])
    return sorted(groups, key=lambda g: (-len(g), -sum(float(figures[i].apparent_size) for i in g)))


def group_by_costs(
    costs: Float[np.ndarray, "figure figure"], views: Sequence[int]
) -> list[list[int]]:
    """Groups figures of different `views` by their `mismatch`, the fullest and closest first."""
    costs = costs.copy()

    def grow(group: list[int]) -> list[int]:
        for candidate in np.argsort(costs[group].max(axis=0)).tolist():
            is_new = views[candidate] not in {views[member] for member in group}
            if is_new and statistics.median(costs[candidate, group]) < SAME_PERSON:
                group.append(candidate)
        return group

    def quality(group: list[int]) -> tuple[int, float]:
        return len(group), -float(
            np.mean([costs[pair] for pair in itertools.combinations(group, 2)])
        )

    groups = []
    while len(seeds := np.argwhere(np.triu(costs < SAME_PERSON))):
        # The seeds grow with the square of the cameras, and the closest few find the same groups.
        seeds = seeds[np.argsort(costs[tuple(seeds.T)], kind="stable")[:_SEEDS]]
        groups.append(best := max(map(grow, seeds.tolist()), key=quality))
        costs[best] = costs[:, best] = np.inf
    return groups
