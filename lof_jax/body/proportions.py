"""What is known of a body's lengths before it is measured. The unit is its standing height."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.anatomy import skeleton_for
from lof_jax.body.bones import Bones, Positions, bone_set, median_lengths
from lof_jax.body.skeleton import Skeleton

# Long bones as shares of standing height, rounded from anthropometric tables.
_SHARE_OF_HEIGHT = {
    ("hip", "knee"): 0.245,
    ("knee", "ankle"): 0.245,
    ("shoulder", "elbow"): 0.175,
    ("elbow", "wrist"): 0.145,
}
HUMAN_HEIGHTS = (0.9, 2.4)
"""Metres. An adult in inches, read as centimetres, falls below this; one in feet, above it."""
TYPICAL_RADIUS = 0.28
"""The root-mean-square distance of a standing body's joints from their middle."""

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


def shares_of_height(skeleton: Skeleton, bones: Bones) -> Float[np.ndarray, " bone"]:
    """NaN but for human arms and legs."""
    known = {
        frozenset(f"{side}_{end}" for end in bone): share
        for side in ("left", "right")
        for bone, share in _SHARE_OF_HEIGHT.items()
    }
    ends = np.array(skeleton.joint_names)[bones].tolist()
    return np.array([known.get(frozenset(names), np.nan) for names in ends])


def standing_height(skeleton: Skeleton, positions: Positions) -> float | None:
    """The height that the long bones imply. None if no human arm or leg is seen."""
    bones = skeleton_for(skeleton.joint_names).limbs
    lengths, shares = median_lengths(positions, bones), shares_of_height(skeleton, bones)
    known = np.isfinite(lengths * shares)
    return float(lengths[known].sum() / shares[known].sum()) if known.any() else None
