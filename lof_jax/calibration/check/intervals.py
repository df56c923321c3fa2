"""Faults in part of a take: a camera that is knocked, freezes, or follows someone else.

Statistics of the whole take hide those, so here agreement is judged over time.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from lof_jax.body.size import usual_radius
from lof_jax.calibration.check.fault import Fault, Kind, listed
from lof_jax.correspondence.ray_residuals import (
    ViewRays,
    bearings,
    confident_pixels,
    residuals,
    view_pairs,
)
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median, runs_of
from lof_jax.take import FrameNumbers, Observations

_SHORTEST_SECONDS, _STEP_SECONDS, _MOST_SAMPLES = 0.7, 1 / 30, 8192
# In body radii: 5 cm. Residuals must also be this many times those of the take's best stretch.
_LEAST_RESIDUAL, _CONTRAST, _BEST_QUANTILE = 0.1, 4.0, 0.1
# In body radii over `_SHORTEST_SECONDS`: what another view sees move, and what a frozen one does.
_MOVING, _FROZEN = 0.15, 0.01
_FEWEST_JOINTS, _MOSTLY = 4, 0.6

Mask = Bool[np.ndarray, "frame view"]


class Intervals(NamedTuple):
    faulty: Mask
    is_stray: Bool[np.ndarray, " view"]
    """The views that disagree with all the others throughout. `find_faults` tells why."""
    faults: list[Fault]


def find_faulty_intervals(cameras: Cameras, observations: Observations) -> Intervals:
    """Where two cameras disagree and no third tells which is wrong, both are marked."""
    count, fps = observations.num_frames, observations.rate
    step = max(round(_STEP_SECONDS * fps), -(-count // _MOST_SAMPLES), 1)
    frames, span = np.arange(0, count, step), max(round(_SHORTEST_SECONDS * fps / step), 5) | 1
    if len(frames) < 2 * span or observations.skeleton.num_joints < _FEWEST_JOINTS:
        nowhere = np.zeros((count, cameras.num_views), bool)
        return Intervals(nowhere, nowhere[0], [])
    pixels = [confident_pixels(observations, view, frames) for view in range(cameras.num_views)]
    frozen = _frozen(pixels, span)
    rays = [
        ViewRays.of(cameras, view, np.where(frozen[:, view, None, None], np.nan, own))
        for view, own in enumerate(pixels)
    ]
    disagreeing = _disagreeing(rays, observations.skeleton.mirror, span)
    # The frames between two samples are at fault if either sample is.
    before = np.arange(count) // step
    after = np.minimum(-(-np.arange(count) // step), len(frames) - 1)
    frozen, disagreeing = (mask[before] | mask[after] for mask in (frozen, disagreeing))
    # The rays of a camera that is wrong throughout still meet the others' now and then.
    is_stray = (disagreeing.mean(axis=0) > _MOSTLY) & (cameras.num_views > 2)
    disagreeing &= ~is_stray
    faults = _faults("frozen", frozen, cameras.labels, observations.numbers)
    faults += _faults("extrinsics", disagreeing, cameras.labels, observations.numbers)
    return Intervals(frozen | disagreeing, is_stray, faults)


def _frozen(pixels: list[np.ndarray], span: int) -> Mask:
    """The keypoints of one view stand still, while another view sees the body move."""
    moves = np.stack(
        [
            median(np.linalg.norm(own[span:] - own[:-span], axis=-1), axis=-1)
            / np.fmax(usual_radius(own), 1)
            for own in pixels
        ],
        axis=1,
    )
    starts = (moves < _FROZEN) & (moves > _MOVING).any(axis=1, keepdims=True)
    # A movement that repeats comes back to the same place for an instant only.
    starts = ndimage.binary_opening(starts, np.ones((3, 1)))
    begun = np.pad(starts, [(0, span), (0, 0)]).cumsum(axis=0)
    return begun > np.pad(begun, [(span + 1, 0), (0, 0)])[: len(begun)]


def _disagreeing(rays: list[ViewRays], mirror: np.ndarray, span: int) -> Mask:
    pairs = view_pairs(len(rays))
    sizes = np.stack([_residual_sizes(rays[a], rays[b], mirror) for a, b in pairs], axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(sizes, [(span // 2, span // 2), (0, 0)], "reflect"), span, axis=0
    )
    smooth = np.where(np.isnan(sizes), np.nan, median(windows, axis=-1))
    known = ~np.isnan(smooth)
    best = [
        np.quantile(own[has], _BEST_QUANTILE)
        for own, has in zip(smooth.T, known.T, strict=True)
        if has.any()
    ]
    # A pair that never agrees is judged against the others. The only pair is left to `find_faults`.
    usual = np.sort(best)[(len(best) - 1) // 3] if best else np.inf
    bad = _lasting(smooth > max(_LEAST_RESIDUAL, _CONTRAST * usual), span)

    incidence = np.eye(len(rays))[np.array(pairs)].sum(axis=1)
    against, compared = bad @ incidence, known @ incidence
    if len(rays) == 2:
        return against > 0
    # A view is at fault if it is at odds with most of its partners, and others agree together.
    return (against >= 2) & (2 * against > compared) & ((known & ~bad) @ (1 - incidence) > 0)


def _lasting(mask: Bool[np.ndarray, "frame pair"], span: int) -> Bool[np.ndarray, "frame pair"]:
    """Without the runs of under `span` frames, or half that at the take's ends."""
    half = span // 2
    padded = np.pad(mask, [(half, half), (0, 0)], "edge")
    return np.asarray(ndimage.binary_opening(padded, np.ones((span, 1))), bool)[half:-half]


def _residual_sizes(
    first: ViewRays, second: ViewRays, mirror: np.ndarray
) -> Float[np.ndarray, " frame"]:
    sizes = np.abs(residuals(*bearings(first, second), mirror)[0])
    return np.where(
        np.isfinite(sizes).sum(axis=-1) >= _FEWEST_JOINTS, median(sizes, axis=-1), np.nan
    )


def _faults(kind: Kind, mask: Mask, names: tuple[str, ...], numbers: FrameNumbers) -> list[Fault]:
    by_frames: dict[tuple[tuple[int, int], ...], list[str]] = {}
    for name, own in zip(names, mask.T, strict=True):
        edges = numbers[np.asarray(runs_of(own) - [0, 1], int)]
        if len(edges):
            by_frames.setdefault(tuple(map(tuple, edges.tolist())), []).append(name)
    return [
        Fault(kind, tuple(blamed), _message(kind, blamed, frames, len(names)), frames=frames)
        for frames, blamed in by_frames.items()
    ]


def _message(kind: Kind, names: list[str], frames: tuple[tuple[int, int], ...], views: int) -> str:
    spans = [f"{first} to {last}" for first, last in frames[:5]]
    where = "in frames " + listed(spans + [f"{len(frames) - 5} more stretches"] * (len(frames) > 5))
    if kind == "frozen":
        finding = f"The picture of {listed(names)} stands still {where}, while the person moves."
    else:
        others = "each other" if len(names) == views else "the others"
        finding = (
            f"The rays of {listed(names)} miss {others} {where}, and meet elsewhere. A camera may "
            "have been knocked or have lost frames, or the detector may have followed someone else."
        )
    if views - len(names) >= 2:
        return f"{finding} --method auto uses the other cameras there."
    if views - len(names) == 1:
        return f"{finding} --method auto follows a person there by the other camera alone."
    return f"{finding} --method auto leaves those frames missing. Check them in the videos."
