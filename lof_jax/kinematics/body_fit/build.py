"""One set of segment scales for a take, from the medians of its lengths."""

import functools
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.body.forward_kinematics import forward_kinematics
from lof_jax.body.landmarks import CARRIERS, FITTED_NAMES, usual_places
from lof_jax.body.pose import BALL_AXES, POSE_NAMES, STANDING, Poses
from lof_jax.body.rajagopal import SEGMENT_NAMES, SEGMENTS
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.nanmath import median, unit
from lof_jax.runtime.programs import stored

Points = Mapping[str, Float[np.ndarray, "frame 3"]]
Scales = Float[np.ndarray, "segment 3"]

LUMBAR = POSE_NAMES.index("lumbar_extension") + np.arange(3)

_at = SEGMENT_NAMES.index
_HIP, _BACK, _SHOULDER = (
    np.array(SEGMENTS[_at(name)].in_parent) for name in ("femur_r", "torso", "humerus_r")
)
_LONG_BONES = {
    ("hip", "knee"): ("femur",),
    ("knee", "ankle"): ("tibia",),
    ("shoulder", "elbow"): ("humerus",),
    ("elbow", "wrist"): ("ulna", "radius", "hand"),
}
_USUAL_HIP_WIDTH = 1.15
"""People's hips are wider than the model's, for their height, by about this factor."""
_HIP_POINT_SHARE = 0.15
"""Of a width beyond the usual one, the share that is the point's own and not the pelvis's."""


@functools.cache
def unscaled_points(skeleton: Skeleton) -> Points:
    """Of the standing body, with the joints' centres for its hips."""
    standing = STANDING[None]
    rotations, origins = (
        np.asarray(a, float)[0, CARRIERS] for a in stored(forward_kinematics)(standing)
    )
    points = origins + (rotations @ usual_places(skeleton)[..., None])[..., 0]
    return with_hip_centres(dict(zip(FITTED_NAMES, points[:, None], strict=True)), 1.0)


def measure_scales(points: Points, poses: Poses, skeleton: Skeleton) -> Scales:
    """It needs no standing trial. `poses` are the likely ones."""
    model = unscaled_points(skeleton)

    def ratios(of: Points, first: str, second: str) -> Float[np.ndarray, "2"]:
        """Right and left. A bone that is never seen takes its twin's."""
        ends = [(f"{side}_{first}", f"{side}_{second}") for side in ("right", "left")]
        found = np.array([distance(of, *pair) / distance(model, *pair) for pair in ends])
        return np.where(np.isnan(found), found[::-1], found)

    size = median(np.array([ratios(points, *ends) for ends in _LONG_BONES]))
    scales = np.full((len(SEGMENTS), 3), size)

    outside = size * (usual_places(skeleton)[FITTED_NAMES.index("right_hip"), 2] - _HIP[2])
    width = (distance(points, "left_hip", "right_hip") / 2 - outside) / _HIP[2]
    width += _HIP_POINT_SHARE * (_USUAL_HIP_WIDTH * size - width)
    scales[0, 2] = np.fmax(width, 0.6 * size)
    at_centres = with_hip_centres(points, scales[0, 2])
    for ends, segments in _LONG_BONES.items():
        for side, ratio in zip("rl", ratios(at_centres, *ends), strict=True):
            scales[[_at(f"{segment}_{side}") for segment in segments]] = ratio
    # Detectors put toes short of their ends or beyond them, so half of a difference is theirs.
    foot = np.sqrt(size * median(ratios(points, "heel", "big_toe")))
    scales[[_at(f"{part}_{side}") for part in ("talus", "calcn", "toes") for side in "rl"]] = foot

    torso = _at("torso")
    scales[torso, 2] = distance(points, "left_shoulder", "right_shoulder") / 2 / _SHOULDER[2]
    trunk = np.linalg.norm(middle(points, "shoulder") - middle(points, "hip"), axis=-1)
    for _ in range(3):
        own = np.linalg.norm(trunk_in_pelvis(poses, scales), axis=-1)
        scales[torso, :2] += np.nan_to_num(median(trunk - own)) / _SHOULDER[1]
    return np.where(scales > 0, scales, size)


def distance(points: Points, first: str, second: str) -> float:
    return median(np.linalg.norm(points[first] - points[second], axis=-1))


def middle(points: Points, part: str) -> Float[np.ndarray, "frame 3"]:
    return (points[f"left_{part}"] + points[f"right_{part}"]) / 2


def with_hip_centres(points: Points, width_scale: float) -> Points:
    """With the joints' centres in place of the detector's hip points."""
    half = unit(points["right_hip"] - points["left_hip"]) * width_scale * _HIP[2]
    hips = middle(points, "hip")
    return {**points, "right_hip": hips + half, "left_hip": hips - half}


def hips_in_pelvis(scales: Scales) -> Float[np.ndarray, "3"]:
    return _HIP * [1, 1, 0] * scales[0]


def back_in_pelvis(scales: Scales) -> Float[np.ndarray, "3"]:
    return _BACK * scales[0]


def trunk_in_pelvis(poses: Poses, scales: Scales) -> Float[np.ndarray, "frame 3"]:
    """From the middle of the hips to that of the shoulders."""
    spine = _SHOULDER * [1, 1, 0] * scales[_at("torso")]
    leaning = Rotation.from_euler(BALL_AXES, poses[:, LUMBAR]).apply(spine)
    return back_in_pelvis(scales) - hips_in_pelvis(scales) + leaning
