"""Bones measured on a take's positions. A bone is any pair of joints."""

import numpy as np
from jaxtyping import Float, Int

from lof_jax.motion.frame_by_frame import Positions


def bone_vectors(
    positions: Positions, bones: Int[np.ndarray, "bone 2"]
) -> Float[np.ndarray, "frame bone 3"]:
    return positions[:, bones[:, 1]] - positions[:, bones[:, 0]]


def median_lengths(
    positions: Positions, bones: Int[np.ndarray, "bone 2"]
) -> Float[np.ndarray, " bone"]:
    """NaN for a bone that is never seen."""
    lengths = np.ma.masked_invalid(np.linalg.norm(bone_vectors(positions, bones), axis=-1))
    return np.ma.filled(np.ma.median(lengths, axis=0), np.nan).reshape(-1)
