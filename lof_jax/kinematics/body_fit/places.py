"""Where one person's points lie on their scaled segments: near the detector's usual places."""

import numpy as np
from jaxtyping import Float

from lof_jax.body.landmarks import CARRIERS, FITTED_NAMES, usual_places
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.nanmath import median, unit
from lof_jax.kinematics.body_fit import build
from lof_jax.kinematics.body_fit.build import Points, Scales

_FOOT = ("heel", "big_toe", "small_toe")
_MOST_SHIFT = 0.05
"""Metres."""
_SOLE_WEIGHT = 10
"""Of the line from the heel to a toe, against those from the ankle, whose point varies more."""
_KNEE_STD, _STRAIGHT_KNEE = 0.012, np.radians(25)


def measure_places(
    points: Points, scales: Scales, skeleton: Skeleton, error: float, seconds: float
) -> Float[np.ndarray, "point 3"]:
    """`points` are `seconds` of a take, and each is about `error` metres off along any axis."""
    places, model = usual_places(skeleton) * scales[CARRIERS], build.unscaled_points(skeleton)
    at_centres = build.with_hip_centres(points, scales[0, 2])
    for side, sign in (("right", 1), ("left", -1)):
        hip, knee = (FITTED_NAMES.index(f"{side}_{part}") for part in ("hip", "knee"))
        if (width := build.distance(points, "left_hip", "right_hip")) > 0:
            places[hip, 2] = sign * width / 2
        sideways, share = _knee_sideways(at_centres, side)
        # An error lasts about a second, and the knee's is against those of the hip and the ankle.
        variance = 1.5 * error**2 / max(share * seconds, 1)
        shift = (sideways - _knee_sideways(model, side)[0]) / (1 + variance / _KNEE_STD**2)
        places[knee, 2] += np.clip(np.nan_to_num(shift), -_MOST_SHIFT, _MOST_SHIFT)

        foot = [FITTED_NAMES.index(f"{side}_{part}") for part in _FOOT]
        seen, usual = (
            np.stack([of[FITTED_NAMES[point]] - of[f"{side}_ankle"] for point in foot], axis=1)
            for of in (points, model)
        )
        places[foot] += _foot_shifts(seen, usual[0] * scales[CARRIERS[foot]])
    return places


def _knee_sideways(points: Points, side: str) -> tuple[float, float]:
    """How far right of a straight leg's line its knee lies, and the share of frames that show it.

    The model can bend a knee sideways only by twisting the whole leg, so a bow leg, or a detector's
    bias, would pass for rotation of the hip.
    """
    hip, knee, ankle = (points[f"{side}_{part}"] for part in ("hip", "knee", "ankle"))
    leg, across = unit(ankle - hip), unit(points["right_hip"] - points["left_hip"])
    across = unit(across - leg * np.vecdot(across, leg)[:, None])
    straight = np.vecdot(unit(knee - hip), unit(ankle - knee)) > np.cos(_STRAIGHT_KNEE)
    return median(np.vecdot(knee - hip, across)[straight]), float(straight.mean())


def _foot_shifts(
    seen: Float[np.ndarray, "frame point 3"], usual: Float[np.ndarray, "point 3"]
) -> Float[np.ndarray, "point 3"]:
    """How this foot's shape differs from the usual one, with each frame turned about the ankle."""
    has = np.isfinite(seen[..., 0]).sum(axis=0) > 0
    whole = seen[np.isfinite(seen[:, has, 0]).all(axis=1)]
    if not has.any() or not len(whole):
        return np.zeros_like(usual)
    pairing = np.eye(has.sum())
    if has[0]:
        soles = pairing[1:] - pairing[0]
        pairing = pairing + _SOLE_WEIGHT * soles.T @ soles
    left, _, right = np.linalg.svd(whole[:, has].mT @ pairing @ usual[has])
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    shifts = np.nan_to_num(median(whole @ left @ right, axis=0) - usual)
    return shifts / (np.linalg.norm(shifts, axis=-1, keepdims=True) / _MOST_SHIFT).clip(1)
