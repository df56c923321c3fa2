"""Bones measured on a take's positions. A bone is any pair of joints."""

import numpy as np
from jaxtyping import Float, Int

from lof_jax.geometry.numerics import finite_median
from lof_jax.motion.frame_by_frame import Positions


def bone_vectors(
    positions: Positions, bones: Int[np.ndarray, "bone 2"]
) -> Float[np.ndarray, "frame bone 3"]:
    return positions[:, bones[:, 1]] - positions[:, bones[:, 0]]


def median_lengths(
    positions: Positions, bones: Int[np.ndarray, "bone 2"]
) -> Float[np.ndarray, " bone"]:
    """NaN for a bone that is never seen."""
    return finite_median(np.linalg.norm(bone_vectors(positions, bones), axis=-1), axis=0)
