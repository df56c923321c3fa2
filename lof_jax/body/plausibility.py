"""How unlike a human body a pose is, in the ways that confusing left and right makes it.

Triangulating one view's left joints with another's right ones gives limbs of odd lengths, crossed
legs, and a trunk that faces elsewhere than the feet and the face do.
"""

import numpy as np
from jaxtyping import Float

from lof_jax.body.anatomy import animal_joint
from lof_jax.body.bones import Positions
from lof_jax.body.proportions import usual_distances
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.nanmath import median, unit

_TRUNK = ("left_hip", "right_hip", "left_shoulder", "right_shoulder")
# Standard deviations of the logarithm of a length, between people and detectors. A width is looser.
_LENGTH_STD, _WIDTH_STD = 0.15, 0.3
_SHORTEST_SHARE = 0.1
# In trunk lengths: the least that a left joint usually lies to the left of its twin, and the
# standard deviation of a shortfall.
_APART = {"knee": (0.2, 0.12), "ankle": (0.1, 0.15), "elbow": (0.3, 0.2)}
# Standard deviations in radians: of the shoulders' twist against the hips, of the feet and the face
# from straight ahead, and of a knee that bends the wrong way.
_TWIST_STD, _HEADING_STD, _HYPEREXTENSION_STD = 0.45, 0.6, 0.2
_DOF = 4


def trunk_length(skeleton: Skeleton, positions: Positions) -> float:
    """Which no confusion of sides changes much. NaN without a person's hips and shoulders."""
    if not set(_TRUNK) <= set(skeleton.joint_names) or animal_joint(skeleton.joint_names):
        return np.nan
    hips, shoulders = (_middle(skeleton, positions, part) for part in ("hip", "shoulder"))
    return median(np.linalg.norm(shoulders - hips, axis=-1))


def pose_cost(
    skeleton: Skeleton, positions: Positions, trunk: float
) -> Float[np.ndarray, " frame"]:
    """A negative log-likelihood, up to a constant. What is missing costs nothing."""
    names = skeleton.joint_names

    def at(*options: str) -> Float[np.ndarray, "frame 3"]:
        known = [names.index(name) for name in options if name in names]
        return positions[:, known[0]] if known else np.full((len(positions), 3), np.nan)

    def across(part: str) -> Float[np.ndarray, "frame 3"]:
        return at(f"left_{part}") - at(f"right_{part}")

    def dot(first: np.ndarray, second: np.ndarray) -> Float[np.ndarray, " frame"]:
        return (first * second).sum(axis=-1)

    shares, deviations = usual_distances(names), []
    height = trunk / shares[names.index("left_hip"), names.index("left_shoulder")]
    for (a, b), share in shares.items():
        if share >= _SHORTEST_SHARE:
            lengths = np.linalg.norm(positions[:, a] - positions[:, b], axis=-1).clip(1e-9)
            std = _WIDTH_STD if skeleton.mirror[a] == b else _LENGTH_STD
            deviations.append(np.log(lengths / (share * height)) / std)

    up = unit(_middle(skeleton, positions, "shoulder") - _middle(skeleton, positions, "hip"))
    hips, shoulders = unit(across("hip")), unit(across("shoulder"))
    left = unit(hips + shoulders)
    deviations.append(np.linalg.norm(hips - shoulders, axis=-1) / _TWIST_STD)
    for part, (least, std) in _APART.items():
        deviations.append((dot(across(part), left) / trunk - least).clip(max=0) / std)

    # The two feet splay, so their mean counts. A face that looks down tells less.
    toes = [at(f"{side}_foot_tip", f"{side}_big_toe") for side in ("left", "right")]
    heels = [at(f"{side}_heel", f"{side}_ankle") for side in ("left", "right")]
    feet = np.subtract(toes, heels).sum(axis=0)
    forward = unit(np.cross(left, up))
    for ahead in (unit(feet), unit(at("nose") - (at("left_ear") + at("right_ear")) / 2)):
        x, y = dot(ahead, forward), dot(ahead, left)
        deviations.append(np.hypot(x, y) * np.arctan2(y, x) / _HEADING_STD)
    for side in ("left", "right"):
        thigh, shank = (
            at(f"{side}_knee") - at(f"{side}_hip"),
            at(f"{side}_ankle") - at(f"{side}_knee"),
        )
        flexion = dot(np.cross(unit(thigh), unit(shank)), left)
        deviations.append(flexion.clip(max=0) / _HYPEREXTENSION_STD)
    return (_DOF + 1) / 2 * np.nansum(np.log1p(np.square(deviations) / _DOF), axis=0)


def _middle(skeleton: Skeleton, positions: Positions, part: str) -> Float[np.ndarray, "frame 3"]:
    left, right = (skeleton.joint_names.index(f"{side}_{part}") for side in ("left", "right"))
    return (positions[:, left] + positions[:, right]) / 2
