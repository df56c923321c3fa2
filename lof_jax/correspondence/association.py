"""Associates detections across views, by how nearly their rays meet.

Nothing here depends on the calibration's unit, or on which side a detector calls left.
"""

import itertools
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from lof_jax.body.size import body_radius
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median, unit
from lof_jax.geometry.rays import nearest_to_rays

SAME_PERSON = 0.25
"""The `association_cost` below which two detections can be one person: about 12 cm on a human."""
_SEEDS = 12
_WELL_APART = np.radians(30)
LIMB_JOINTS = ("hip", "knee", "ankle", "shoulder", "elbow", "wrist")
_TRUNK_AND_LIMBS = (*LIMB_JOINTS, "ear")
_FEWEST_POINTS = 3


class PersonRays(NamedTuple):
    """One person in one view, as rays through points of the body."""

    view: int
    centre: Float[np.ndarray, "3"]
    rays: Float[np.ndarray, "*batch point 3"]
    """NaN where a point is missing."""

    @classmethod
    def of(cls, cameras: Cameras, view: int, pixels: Float[np.ndarray, "point 2"]) -> "PersonRays":
        everywhere = np.broadcast_to(pixels.astype(np.float32), (cameras.num_views, *pixels.shape))
        R, t = np.asarray(cameras.R)[view], np.asarray(cameras.t)[view]
        return cls(view, -R.T @ t, np.asarray(cameras.rays(everywhere))[view])

    @property
    def apparent_size(self) -> Float[np.ndarray, "*batch"]:
        """The body's radius, in radians."""
        return body_radius(self.rays)


def midline(
    skeleton: Skeleton, points: Float[np.ndarray, "*batch joint axis"]
) -> Float[np.ndarray, "*batch point axis"]:
    """The middle of each mirror pair, and each joint that has no twin.

    Of a human it keeps the trunk and limbs, which the many points of a face would outvote.
    """
    once = skeleton.mirror >= np.arange(skeleton.num_joints)
    main = once & skeleton.is_part(*_TRUNK_AND_LIMBS)
    joints = np.flatnonzero(main if main.sum() > _FEWEST_POINTS else once)
    return (points[..., joints, :] + points[..., skeleton.mirror[joints], :]) / 2


def telling_joints(
    skeleton: Skeleton, parts: Sequence[str], fewest: int
) -> tuple[Int[np.ndarray, " kept"], Int[np.ndarray, " kept"]]:
    """The joints of these parts, which the many points of a face would outvote, and their twins.

    A skeleton with fewer than `fewest` of them keeps all its joints. A twin is an index into those
    that are kept.
    """
    is_main = skeleton.is_part(*parts)
    is_main |= is_main[skeleton.mirror]
    joints = np.flatnonzero(is_main | (is_main.sum() < fewest))
    return joints, np.searchsorted(joints, skeleton.mirror[joints])


def association_cost(first: PersonRays, second: PersonRays) -> Float[np.ndarray, "*batch"]:
    """The median distance between matching rays, in body radii.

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
    radius = np.maximum(depth_a * first.apparent_size, depth_b * second.apparent_size)
    meet = (depth_a > 0) & (depth_b > 0) & (radius > 0)
    return np.where(meet, gap / np.where(meet, radius, 1), np.inf)


def meeting_points(views: Sequence[PersonRays]) -> Float[np.ndarray, "*batch point 3"]:
    """The points nearest to the views' rays. NaN where fewer than two have one."""
    _, centres, rays = map(np.array, zip(*views, strict=True))
    return nearest_to_rays(centres, rays)


def find_outlier_views(
    centres: Float[np.ndarray, "view 3"], rays: Float[np.ndarray, "view frame point 3"]
) -> Bool[np.ndarray, "view frame"]:
    """Where a view shows someone else than the others do, or a blend of two people.

    Two views cannot tell which of them is wrong, so two are always kept.
    """
    usable = np.isfinite(rays[..., 0]).sum(axis=-1) >= _FEWEST_POINTS
    kept, frames = usable.copy(), np.flatnonzero(usable.sum(axis=0) > 2)
    while len(frames):
        own = np.where(kept[:, frames, None, None], rays[:, frames], np.nan)
        disagrees, scores = _outlier_scores(centres, own, kept[:, frames])
        wrong = disagrees.any(axis=0)
        frames = frames[wrong]
        kept[np.where(kept[:, frames], scores[:, wrong], -1).argmax(axis=0), frames] = False
        frames = frames[kept[:, frames].sum(axis=0) > 2]
    return usable & ~kept


def _outlier_scores(
    centres: Float[np.ndarray, "view 3"],
    rays: Float[np.ndarray, "view frame point 3"],
    present: Bool[np.ndarray, "view frame"],
) -> tuple[Bool[np.ndarray, "view frame"], Float[np.ndarray, "view frame"]]:
    """Which views disagree with the others, and a score that is highest for the one to blame.

    A pair of views tests across its epipolar lines only. Three others that are well apart also
    notice a detector that slides along those lines, onto a neighbour.
    """
    views = list(map(PersonRays, itertools.count(), centres, rays))
    costs = np.full((len(views), *present.shape), np.inf)
    for a, b in itertools.combinations(views, 2):
        costs[a.view, b.view] = costs[b.view, a.view] = association_cost(a, b)
    others = present.sum(axis=0) - 1
    disagrees = 2 * (costs < SAME_PERSON).sum(axis=1) < others
    scores, axes = costs.min(axis=1) / SAME_PERSON, unit(np.nansum(rays, axis=2))
    for view in range(len(views)):
        rest = np.arange(len(views)) != view
        cosines = np.abs(np.einsum("afc,bfc->abf", axes[rest], axes[rest]))
        fixes_depth = (others >= 3) & (cosines < np.cos(_WELL_APART)).any(axis=(0, 1))
        if fixes_depth.any():
            residuals = _ray_residuals(centres, rays, nearest_to_rays(centres[rest], rays[rest]))
            disagrees[view] |= fixes_depth & (residuals[view] >= SAME_PERSON)
            relative = residuals[view] / (residuals[rest].max(axis=0) + SAME_PERSON / 5)
            scores[view] = np.where(fixes_depth, relative, scores[view])
    return disagrees & present, scores


def _ray_residuals(
    centres: Float[np.ndarray, "view 3"],
    rays: Float[np.ndarray, "view frame point 3"],
    points: Float[np.ndarray, "frame point 3"],
) -> Float[np.ndarray, "view frame"]:
    """The mean distance of the rays from the points, in body radii. 0 where there are none."""
    gaps = np.linalg.norm(np.cross(points - centres[:, None, None], rays), axis=-1)
    means = np.nansum(gaps, axis=-1) / np.isfinite(gaps).sum(axis=-1).clip(1)
    radii = body_radius(points)
    return means / np.where(radii > 0, radii, np.inf)


def associate(detections: Sequence[PersonRays]) -> list[list[int]]:
    """The people who are seen in two views or more, each as indices into `detections`."""
    costs = np.full((len(detections),) * 2, np.inf)
    for (i, first), (j, second) in itertools.combinations(enumerate(detections), 2):
        if first.view != second.view:
            costs[i, j] = costs[j, i] = association_cost(first, second)
    return group_by_costs(costs, [detection.view for detection in detections])


def group_by_costs(
    costs: Float[np.ndarray, "detection detection"], views: Sequence[int]
) -> list[list[int]]:
    """Groups detections of different `views` by their costs, the fullest and closest first."""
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
