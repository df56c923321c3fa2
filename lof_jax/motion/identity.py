"""Tells who is who across views, from how nearly their rays meet.

Nothing here depends on the calibration's unit, or on which side a detector calls left.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.skeleton import Skeleton

SAME_PERSON = 0.25
"""The `mismatch` below which two figures can be one person. For a human, this is about 12 cm."""


class Figure(NamedTuple):
    """One person in one view, as rays through the body's midline."""

    view: int
    centre: Float[np.ndarray, "3"]
    rays: Float[np.ndarray, "point 3"]
    """NaN where a point is missing."""

    @property
    def apparent_size(self) -> float:
        """The points' root-mean-square angle from their middle."""
        rays = self.rays[np.isfinite(self.rays[:, 0])]
        return float(np.sqrt(rays.var(axis=0).sum())) if len(rays) else 0.0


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


def mismatch(first: Figure, second: Figure) -> float:
    """The median distance between matching rays, as a share of the body's extent.

    It is infinite where the rays do not meet in front of both cameras.
    """
    both = np.isfinite(first.rays[:, 0] + second.rays[:, 0])
    a, b = first.rays[both].astype(np.float64), second.rays[both].astype(np.float64)
    baseline, cosine = second.centre - first.centre, (a * b).sum(axis=-1)
    # The pull towards equal depths decides only where the cameras face each other along the rays.
    pull = 1e-4 * (cosine < 0)
    cosine, diagonal = cosine + pull, 1 + pull + 1e-12
    on_a, on_b = a @ baseline, -b @ baseline
    depth_a = (diagonal * on_a + cosine * on_b) / (diagonal**2 - cosine**2)
    depth_b = (diagonal * on_b + cosine * on_a) / (diagonal**2 - cosine**2)
    if not both.any() or min(np.median(depth_a), np.median(depth_b)) <= 0:
        return np.inf
    gaps = np.linalg.norm(depth_a[:, None] * a - depth_b[:, None] * b - baseline, axis=-1)
    extent = max(
        np.median(depth_a) * first.apparent_size, np.median(depth_b) * second.apparent_size
    )
    return float(np.median(gaps) / extent) if extent > 0 else np.inf


def agrees(figure: Figure, others: Sequence[Figure]) -> bool:
    """Whether `figure` can be the person that at least half of `others` show."""
    votes = [mismatch(figure, other) < SAME_PERSON for other in others]
    return 2 * sum(votes) >= len(votes)


def group_figures(figures: Sequence[Figure]) -> list[list[int]]:
    """The people who are seen in two views or more, each as indices into `figures`.

    Those seen in the most views come first, and among them those who look largest.
    """
    costs = np.full((len(figures),) * 2, np.inf)
    for (i, first), (j, second) in itertools.combinations(enumerate(figures), 2):
        if first.view != second.view:
            costs[i, j] = costs[j, i] = mismatch(first, second)

    def grow(group: list[int]) -> list[int]:
        for candidate in np.argsort(costs[group].max(axis=0)).tolist():
            is_new = figures[candidate].view not in {figures[member].view for member in group}
            if is_new and np.median(costs[candidate, group]) < SAME_PERSON:
                group.append(candidate)
        return group

    def quality(group: list[int]) -> tuple[int, float]:
        return len(group), -float(
            np.mean([costs[pair] for pair in itertools.combinations(group, 2)])
        )

    groups = []
    while len(seeds := np.argwhere(np.triu(costs < SAME_PERSON))):
        groups.append(best := max(map(grow, seeds.tolist()), key=quality))
        costs[best] = costs[:, best] = np.inf
    return sorted(groups, key=lambda g: (-len(g), -sum(figures[i].apparent_size for i in g)))
