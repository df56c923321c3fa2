"""One set of segment scales for a take, and the places of the person's points on those segments."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.body.forward_kinematics import forward_kinematics
from lof_jax.body.landmarks import FITTED, FITTED_NAMES, usual_places
from lof_jax.body.pose import BALL_AXES, POSE_NAMES, UNSEEN, Poses
from lof_jax.body.rajagopal import COORDINATE_NAMES, SEGMENT_NAMES, SEGMENTS
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.nanmath import median, unit
from lof_jax.kinematics.body_fit.state import Shape

Points = Mapping[str, Float[np.ndarray, "frame 3"]]

LUMBAR = POSE_NAMES.index("lumbar_extension") + np.arange(3)

_at = SEGMENT_NAMES.index
_CARRIERS = np.array([_at(landmark.segment) for landmark in FITTED.values()])
_HIP, _BACK, _SHOULDER = (
    np.array(SEGMENTS[_at(s)].in_parent) for s in ("femur_r", "torso", "humerus_r")
)
_LONG_BONES = {
    ("hip", "knee"): ("femur",),
    ("knee", "ankle"): ("tibia",),
    ("shoulder", "elbow"): ("humerus",),
    ("elbow", "wrist"): ("ulna", "radius", "hand"),
}
_FOOT, _FOOT_POINTS = ("talus", "calcn", "toes"), ("heel", "big_toe", "small_toe")
_USUAL_BENDS = {"knee_angle_r": 0.5, "knee_angle_l": 0.5, "elbow_flex_r": 0.9, "elbow_flex_l": 0.9}
# People's hips are wider than the model's, for their height, by about this factor.
_USUAL_HIP_WIDTH = 1.15
_HIP_POINT_SHARE = 0.15
"""Of a width beyond the usual one, the share that is the point's own and not the pelvis's."""
_MOST_FOOT_SHIFT = 0.04
"""Metres by which a point may leave its usual place on the foot."""


def measure_shape(points: Points, poses: Poses, skeleton: Skeleton) -> Shape:
    """From the medians of lengths, so it needs no standing trial. `poses` are the likely ones."""
    places = usual_places(skeleton)
    bent = [(UNSEEN | _USUAL_BENDS).get(name, 0.0) for name in COORDINATE_NAMES]
    rotations, origins = (np.asarray(a, float) for a in forward_kinematics(np.array(bent)))
    unscaled = origins[_CARRIERS] + (rotations[_CARRIERS] @ places[..., None])[..., 0]
    model = dict(zip(FITTED_NAMES, unscaled, strict=True))
    model |= {"right_hip": _HIP, "left_hip": _HIP * [1, 1, -1]}

    def length(first: str, second: str, of: Points = points) -> float:
        return median(np.linalg.norm(np.atleast_2d(of[first] - of[second]), axis=-1))

    def ratios(first: str, second: str, of: Points = points) -> Float[np.ndarray, "2"]:
        """Right and left. A bone that is never seen takes its twin's."""
        ends = [(f"{side}_{first}", f"{side}_{second}") for side in ("right", "left")]
        found = np.array([length(*pair, of) / length(*pair, model) for pair in ends])
        return np.where(np.isnan(found), found[::-1], found)

    size = median(np.array([ratios(*ends) for ends in _LONG_BONES]))
    scales = np.full((len(SEGMENTS), 3), size)
    outside = size * (places[0, 2] - _HIP[2])
    excess = length("left_hip", "right_hip") / 2 - outside - _USUAL_HIP_WIDTH * size * _HIP[2]
    scales[0, 2] = max(
        _USUAL_HIP_WIDTH * size + (1 - _HIP_POINT_SHARE) * np.nan_to_num(excess) / _HIP[2],
        0.6 * size,
    )
    at_centres = with_hip_centres(points, scales[0, 2])
    for ends, segments in _LONG_BONES.items():
        for side, ratio in zip(
            "rl", np.nan_to_num(ratios(*ends, at_centres), nan=size), strict=True
        ):
            scales[[_at(f"{segment}_{side}") for segment in segments]] = ratio
    foot = median(np.array([ratios(end, "big_toe") for end in ("heel", "ankle")]))
    # Detectors put toes short of their ends or beyond them, so half of a difference is theirs.
    foot = np.sqrt(size * np.nan_to_num(foot, nan=size))
    scales[[_at(f"{segment}_{side}") for segment in _FOOT for side in "rl"]] = foot

    torso = _at("torso")
    scales[torso, 2] = np.nan_to_num(
        length("left_shoulder", "right_shoulder") / 2 / _SHOULDER[2], nan=size
    )
    trunk = np.linalg.norm(middle(points, "shoulder") - middle(points, "hip"), axis=-1)
    for _ in range(3):
        own = np.linalg.norm(trunk_in_pelvis(poses, scales), axis=-1)
        scales[torso, :2] += np.nan_to_num(median(trunk - own)) / _SHOULDER[1]

    places = places * scales[_CARRIERS]
    for side in ("right", "left"):
        hip = FITTED_NAMES.index(f"{side}_hip")
        half = np.nan_to_num(length("left_hip", "right_hip") / 2, nan=abs(places[hip, 2]))
        places[hip, 2] = np.copysign(half, places[hip, 2])
        names = [f"{side}_{part}" for part in _FOOT_POINTS]
        usual = np.array([model[name] - model[f"{side}_ankle"] for name in names]) * foot
        seen = np.stack([points[name] - points[f"{side}_ankle"] for name in names], axis=1)
        indices = [FITTED_NAMES.index(name) for name in names]
        places[indices] += (_foot_shifts(seen, usual)[:, None] @ rotations[_CARRIERS[indices]])[
            :, 0
        ]
    return Shape(scales.astype(np.float32), places.astype(np.float32))


def middle(points: Points, part: str) -> Float[np.ndarray, "frame 3"]:
    return (points[f"left_{part}"] + points[f"right_{part}"]) / 2


def with_hip_centres(points: Points, width_scale: float) -> Points:
    """With the joints' centres in place of the detector's hip points."""
    half = unit(points["right_hip"] - points["left_hip"]) * width_scale * _HIP[2]
    hips = middle(points, "hip")
    return {**points, "right_hip": hips + half, "left_hip": hips - half}


def hips_in_pelvis(scales: np.ndarray) -> Float[np.ndarray, "3"]:
    return _HIP * [1, 1, 0] * scales[0]


def back_in_pelvis(scales: np.ndarray) -> Float[np.ndarray, "3"]:
    return _BACK * scales[0]


def trunk_in_pelvis(poses: Poses, scales: np.ndarray) -> Float[np.ndarray, "frame 3"]:
    """From the middle of the hips to that of the shoulders."""
    spine = _SHOULDER * [1, 1, 0] * scales[_at("torso")]
    leaning = Rotation.from_euler(BALL_AXES, poses[:, LUMBAR]).apply(spine)
    return back_in_pelvis(scales) - hips_in_pelvis(scales) + leaning


def _foot_shifts(
    seen: Float[np.ndarray, "frame point 3"], usual: Float[np.ndarray, "point 3"]
) -> Float[np.ndarray, "point 3"]:
    """How this foot's shape differs from the usual one, once each frame is turned about the ankle."""
    has = np.isfinite(seen[..., 0]).any(axis=0)
    whole = seen[np.isfinite(seen[:, has, 0]).all(axis=1)]
    if not has.any() or not len(whole):
        return np.zeros_like(usual)
    left, _, right = np.linalg.svd(whole[:, has].mT @ usual[has])
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    shifts = np.nan_to_num(median(whole @ left @ right, axis=0) - usual)
    return shifts / (np.linalg.norm(shifts, axis=-1, keepdims=True) / _MOST_FOOT_SHIFT).clip(1)
