"""Gives a motion's bones exact lengths. The whole-take fit only draws them towards those."""

import dataclasses

import numpy as np
from jaxtyping import Float

from lof_jax.take import Motion

_TOLERANCE = 1e-5
"""Metres."""
_MOST_SWEEPS = 200
_SIGMAS = (0.005, 0.05)
"""Metres. Between two much surer neighbours, a joint would take too many sweeps to settle."""


def with_exact_lengths(motion: Motion, lengths: Float[np.ndarray, " limb"]) -> Motion:
    """Moves each bone's ends along it, the less certain one further. NaN leaves a bone as it is."""
    positions, held = motion.positions.astype(float), np.isfinite(lengths)
    sigma = np.ones(positions.shape[:2]) if motion.sigma is None else motion.sigma
    variances = np.nan_to_num(sigma).clip(*_SIGMAS) ** 2
    for _ in range(_MOST_SWEEPS):
        worst = 0.0
        for (parent, child), length in zip(motion.skeleton.limbs[held], lengths[held], strict=True):
            bone = positions[:, child] - positions[:, parent]
            own = np.linalg.norm(bone, axis=-1, keepdims=True).clip(_TOLERANCE)
            excess = np.nan_to_num(bone * (1 - length / own))
            share = variances[:, [parent]] / (variances[:, [parent]] + variances[:, [child]])
            positions[:, parent] += share * excess
            positions[:, child] -= (1 - share) * excess
            worst = max(worst, np.abs(excess).max())
        if worst < _TOLERANCE:
            break
    return dataclasses.replace(motion, positions=positions.astype(motion.positions.dtype))
