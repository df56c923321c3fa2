"""Puts all views on the first one's clock."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

from lof_jax.body.size import usual_radius
from lof_jax.correspondence.swaps import Swaps
from lof_jax.geometry.nanmath import median
from lof_jax.take import LimbObservations, Observations

# A step is a wild point's if it exceeds this share of the body's radius and these usual steps.
_WILD_SHARE, _WILD_STEPS = 0.5, 6
# Undoing a true swap shrinks the distances to less than this share.
_SWAP_GAIN = 0.6


def resample(observations: Observations, lags: Float[np.ndarray, "*frame view"]) -> Observations:
    """Frame i of each view becomes its frame i + lag, which may lie between two.

    The lags may change from frame to frame. Where one is NaN, the view has no picture.

    The nearer of the two decides what is present, and which side is left. The farther one is mixed
    in where it has the same joint, under either label, and neither is a wild point. So no gap
    grows or is bridged, and no swap or outlier is smeared into something that looks plausible.
    """
    if not np.any(lags):
        return observations
    lags = np.nan_to_num(lags, nan=2 * observations.num_frames)
    whole = np.rint(lags).astype(int)
    shares = np.abs(lags - whole).astype(np.float32)[..., None]
    near = _shifted(observations, whole)
    towards, here = np.sign(lags - whole).astype(int), near.pixels
    # Limbs that pass each other are told apart by where they were heading.
    behind = _labelled_like(here, _shifted(observations, whole - towards)).pixels
    expected = here + np.nan_to_num(here - behind)
    far = _labelled_like(expected, _shifted(observations, whole + towards))

    steps = np.linalg.norm(far.pixels - here, axis=-1)
    wild = [
        max(_WILD_SHARE * usual_radius(pixels), _WILD_STEPS * median(moved))
        for pixels, moved in zip(here.swapaxes(0, 1), steps.swapaxes(0, 1), strict=True)
    ]
    smooth = steps <= np.array(wild)[:, None]

    def mixed(a: np.ndarray, b: np.ndarray, where: Bool[np.ndarray, "frame view _"]) -> np.ndarray:
        extra = (..., *[None] * (a.ndim - 3))
        return np.where(where[extra], a + shares[extra] * (b - a), a)

    limbs = near.limbs
    if near.limbs is not None and far.limbs is not None:
        a, b = near.limbs, far.limbs
        both = (a.weights > 0) & (b.weights > 0) & ((a.directions * b.directions).sum(axis=-1) > 0)
        both &= ~(steps > np.array(wild)[:, None])[..., observations.skeleton.limbs].any(axis=-1)
        directions = mixed(a.directions, b.directions, both)
        directions /= np.where(both, np.linalg.norm(directions, axis=-1), 1)[..., None]
        points = a.points
        if a.points is not None and b.points is not None:
            points = mixed(a.points, b.points, both & np.isfinite(b.points).all(axis=-1))
        limbs = LimbObservations(directions, mixed(a.confidences, b.confidences, both), points)
    return dataclasses.replace(
        near,
        keypoints=mixed(near.keypoints, far.keypoints, smooth),
        confidences=mixed(near.confidences, far.confidences, smooth),
        limbs=limbs,
    )


def _shifted(observations: Observations, lags: Int[np.ndarray, "*frame view"]) -> Observations:
    frames = np.arange(observations.num_frames)[:, None] + lags
    outside = (frames < 0) | (frames >= observations.num_frames)

    def of(values: np.ndarray, missing: float = np.nan) -> np.ndarray:
        moved = values[np.where(outside, 0, frames), np.arange(observations.num_views)]
        return np.where(outside[(..., *[None] * (values.ndim - 2))], missing, moved)

    limbs = observations.limbs and LimbObservations(
        of(observations.limbs.directions),
        of(observations.limbs.confidences, 0),
        None if observations.limbs.points is None else of(observations.limbs.points),
    )
    return dataclasses.replace(
        observations,
        keypoints=of(observations.keypoints),
        confidences=of(observations.confidences, 0),
        limbs=limbs,
    )


def _labelled_like(
    model: Float[np.ndarray, "frame view joint 2"], other: Observations
) -> Observations:
    """`other`, with left and right exchanged wherever that brings it much nearer to `model`."""
    swaps, own = Swaps.of(other.skeleton), other.pixels
    straight, crossed = (
        np.linalg.norm(model - pixels, axis=-1)
        for pixels in (own, own[:, :, other.skeleton.mirror])
    )
    costs = np.nan_to_num(crossed - _SWAP_GAIN * straight) @ (swaps.parts @ swaps.likely.T)
    return swaps.undo(other, costs.argmin(axis=-1))
