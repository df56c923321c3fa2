"""Bones measured on a take's positions. A bone is any pair of joints."""

import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.geometry.nanmath import median

Positions = Float[np.ndarray, "frame joint 3"]
Bones = Int[np.ndarray, "bone 2"]

_STRAY_SHARE = 0.2
"""A length further than this from the usual one comes from a wrong keypoint (Chen et al.'s PIB)."""


def bone_vectors(positions: Positions, bones: Bones) -> Float[np.ndarray, "frame bone 3"]:
    return positions[:, bones[:, 1]] - positions[:, bones[:, 0]]


def bone_lengths(positions: Positions, bones: Bones) -> Float[np.ndarray, "frame bone"]:
    return np.linalg.norm(bone_vectors(positions, bones), axis=-1)


def median_lengths(positions: Positions, bones: Bones) -> Float[np.ndarray, " bone"]:
    """NaN for a bone that is never seen."""
    return median(bone_lengths(positions, bones), axis=0)


def t_pose_lengths(positions: Positions, skeleton: Skeleton) -> Float[np.ndarray, " limb"]:
    """Bone lengths from a static trial: the mean over its frames, and over left and right.

    This is the estimate of Chen et al. (2022), less any length that is over 20% from the median.

    Args:
        positions: (frame, joint, 3) triangulated joints of a person who stands still, best in a
            T-pose. Missing is NaN.
        skeleton: Of the positions.

    Returns:
        (limb,) lengths in the positions' unit. NaN for a limb that is placed on neither side, and
        for one that is not rigid, since one pose does not give its length in another.
    """
    positions = np.asarray(positions, float)
    if positions.shape[1:] != (skeleton.num_joints, 3):
        raise InputError(
            f"The positions have shape {positions.shape}. Give (frame, {skeleton.num_joints}, 3) "
            f"for skeleton {skeleton.name}."
        )
    sides = skeleton.limbs, skeleton.mirror[skeleton.limbs]
    lengths = np.concatenate([bone_lengths(positions, limbs) for limbs in sides])
    # Some programs write zeros for what they did not see.
    lengths = np.where(np.isfinite(lengths) & (lengths > 0), lengths, np.nan)
    usual = median(lengths, axis=0)
    kept = np.abs(lengths - usual) <= _STRAY_SHARE * usual
    means = lengths.sum(axis=0, where=kept) / kept.sum(axis=0).clip(1)
    return np.where(skeleton.rigid, np.where(kept.any(axis=0), means, usual), np.nan)


def bone_set(skeleton: Skeleton) -> Bones:
    """Pairs at a constant distance: rigid limbs, and across the hips and shoulders.

    ElliPose lists its own for Human3.6M alone. They have the half-shoulders and no spine.
    """
    bones = skeleton.limbs[np.array(skeleton.rigid, bool)].tolist()
    of_trunk = skeleton.is_part("hip", "shoulder")
    bones += [[left, right] for left, right in skeleton.mirror_pairs if of_trunk[left]]
    return np.unique(np.sort(np.array(bones, int).reshape(-1, 2), axis=-1), axis=0)
