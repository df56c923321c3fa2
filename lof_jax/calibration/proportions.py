"""What is known of a body's lengths before it is measured. The unit is its standing height."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float, Int

from lof_jax.geometry.bones import bone_set
from lof_jax.geometry.skeleton import Skeleton
from lof_jax.motion.body_size import shares_of_height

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
