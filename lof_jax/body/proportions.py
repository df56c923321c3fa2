"""What is known of a body's lengths before it is measured. The unit is its standing height."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.anatomy import animal_joint, skeleton_for
from lof_jax.body.bones import Bones, Positions, bone_set, median_lengths
from lof_jax.body.skeleton import Skeleton

# Shares of standing height, rounded from anthropometric tables; * stands for left and for right.
_LONG_BONES = {
    "*_hip *_knee": 0.245,
    "*_knee *_ankle": 0.245,
    "*_shoulder *_elbow": 0.175,
    "*_elbow *_wrist": 0.145,
}
# The others depend too much on where a detector puts its points to tell a height by.
_DISTANCES = _LONG_BONES | {
    "*_hip *_shoulder": 0.29,
    "left_hip right_hip": 0.12,
    "left_shoulder right_shoulder": 0.2,
    "pelvis *_hip": 0.06,
    "neck *_shoulder": 0.11,
    "neck head": 0.12,
    "nose *_eye": 0.03,
    "*_eye *_ear": 0.05,
    "*_ankle *_heel": 0.04,
    "*_big_toe *_small_toe": 0.03,
}

ADULT_HEIGHTS = (1.4, 2.1)
"""Metres."""
HUMAN_HEIGHTS = (0.9, 2.4)
"""Metres. An adult in inches, read as centimetres, falls below this; one in feet, above it."""
TYPICAL_RADIUS = 0.28
"""A standing body's `body_radius`."""

# Standard deviations of the logarithm of a length. Over a take: of a bone, and of a looser link.
_BONE_VARIES, _LINK_VARIES = 0.03, 0.08
# Between people and detectors: of a long bone, of any other, and between left and right.
_LONG_BONE_DIFFERS, _ANY_DIFFERS, _SIDES_DIFFER = 0.08, 2.0, 0.03
_ANY_LENGTH = 0.15


@dataclasses.dataclass(frozen=True, eq=False)
class Proportions:
    bones: Int[np.ndarray, "bone 2"]
    variation: Float[np.ndarray, " bone"]
    shares: Float[np.ndarray, " bone"]
    """Of the standing height. NaN but for human arms and legs."""
    rows: Float[np.ndarray, "row bone"]
    targets: Float[np.ndarray, " row"]
    """`rows @ log(lengths) - targets` are standard normal."""

    @staticmethod
    @functools.cache
    def of(skeleton: Skeleton) -> "Proportions":
        rigid = {
            frozenset(limb) for limb in skeleton.limbs[np.array(skeleton.rigid, bool)].tolist()
        }
        links = np.concatenate([bone_set(skeleton), skeleton.limbs])
        links = np.concatenate([links, skeleton.mirror[links]])
        bones = np.unique(np.sort(links, axis=-1), axis=0)
        ends = [frozenset(bone) for bone in bones.tolist()]

        shares = shares_of_height(skeleton, bones)
        spreads = np.where(np.isnan(shares), _ANY_DIFFERS, _LONG_BONE_DIFFERS)
        twins = [ends.index(frozenset(bone)) for bone in skeleton.mirror[bones].tolist()]
        each = np.eye(len(bones))
        # Every pair of twins comes up twice.
        symmetry = (each - each[twins]) / (np.sqrt(2) * _SIDES_DIFFER)
        targets = np.log(np.nan_to_num(shares, nan=_ANY_LENGTH)) / spreads
        return Proportions(
            bones,
            np.array([_BONE_VARIES if end in rigid else _LINK_VARIES for end in ends]),
            shares,
            np.concatenate([each / spreads, symmetry]),
            np.concatenate([targets, np.zeros(len(bones))]),
        )


def usual_distances(
    names: Sequence[str], table: Mapping[str, float] = _DISTANCES
) -> dict[tuple[int, int], float]:
    """As shares of standing height, for those pairs of these joints that the table has."""
    return {
        (names.index(ends[0]), names.index(ends[1])): share
        for pair, share in table.items()
        for side in ("left", "right")
        if set(ends := pair.replace("*", side).split()) <= set(names)
    }


def shares_of_height(skeleton: Skeleton, bones: Bones) -> Float[np.ndarray, " bone"]:
    """NaN but for human arms and legs."""
    names = skeleton.joint_names
    known = {} if animal_joint(names) else usual_distances(names, _LONG_BONES)
    return np.array([known.get((a, b), known.get((b, a), np.nan)) for a, b in bones.tolist()])


def standing_height(skeleton: Skeleton, positions: Positions) -> float | None:
    """The height that the long bones imply. None if no human arm or leg is seen."""
    bones = skeleton_for(skeleton.joint_names).limbs
    lengths, shares = median_lengths(positions, bones), shares_of_height(skeleton, bones)
    known = np.isfinite(lengths * shares)
    return float(lengths[known].sum() / shares[known].sum()) if known.any() else None
