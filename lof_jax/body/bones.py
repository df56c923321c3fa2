"""Bones measured on a take's positions. A bone is any pair of joints."""

import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.nanmath import median

Positions = Float[np.ndarray, "frame joint 3"]
Bones = Int[np.ndarray, "bone 2"]


def bone_vectors(positions: Positions, bones: Bones) -> Float[np.ndarray, "frame bone 3"]:
    return positions[:, bones[:, 1]] - positions[:, bones[:, 0]]


def bone_lengths(positions: Positions, bones: Bones) -> Float[np.ndarray, "frame bone"]:
    return np.linalg.norm(bone_vectors(positions, bones), axis=-1)


def median_lengths(positions: Positions, bones: Bones) -> Float[np.ndarray, " bone"]:
    """NaN for a bone that is never seen."""
    return median(bone_lengths(positions, bones), axis=0)


def bone_set(skeleton: Skeleton) -> Bones:
    """ElliPose's pairs at a constant distance: rigid limbs, and across the hips and shoulders."""
    bones = skeleton.limbs[np.array(skeleton.rigid, bool)].tolist()
    of_trunk = skeleton.is_part("hip", "shoulder")
    bones += [[left, right] for left, right in skeleton.mirror_pairs if of_trunk[left]]
    return np.unique(np.sort(np.array(bones, int).reshape(-1, 2), axis=-1), axis=0)
