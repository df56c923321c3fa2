"""The floor, from the person who stands on it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.body.bones import Positions
from lof_jax.body.skeleton import Skeleton

# Shares of the trunk's height above the ankles: an ankle's height, and its spread while it stands.
_ANKLE_HEIGHT, _ANKLE_SPREAD = 0.065, 0.02
# Radians by which a body's mean lean differs from the vertical.
_LEAN = 0.05
# The standing ankles of a take count as this many separate measurements of the floor.
_FOOTPRINTS = 20
_REWEIGHTINGS = 10


class Floor(NamedTuple):
    up: Float[np.ndarray, "3"]
    level: float
    """Along `up`."""
    ankles: Float[np.ndarray, "frame ankle 3"]
    """Of the frames that it was fitted to."""


def fit_floor(positions: Positions, skeleton: Skeleton) -> Floor | None:
    """A plane under the lower ankles. None if ankles and trunk are never seen together.

    Where the footprints are too close together to tilt it, the body's balance does: on average
    its weight is over the foot that it stands on.
    """
    ankles = positions[:, skeleton.is_part("ankle")].astype(np.float64)
    trunk = positions[:, skeleton.is_part("hip", "shoulder")].astype(np.float64)
    seen = np.isfinite(ankles).all(axis=(1, 2)) & np.isfinite(trunk).all(axis=(1, 2))
    if not (ankles.size and trunk.size and seen.any()):
        return None
    ankles, trunk = ankles[seen], trunk[seen].mean(axis=1)
    up = np.median(trunk - ankles.mean(axis=1), axis=0)
    size = np.linalg.norm(up)
    if not size > 0:
        return None
    up = up / size
    for _ in range(_REWEIGHTINGS):
        heights = ankles @ up / size
        loads = np.exp((heights.min(axis=1, keepdims=True) - heights) / (4 * _ANKLE_SPREAD))
        support = np.einsum("fa,fac->fc", loads / loads.sum(axis=1, keepdims=True), ankles)
        balance = np.median(trunk - support, axis=0)
        balance /= np.linalg.norm(balance)

        lower = ankles[np.arange(len(ankles)), heights.argmin(axis=1)] / size
        level = np.median(lower @ up)
        weights = 1 / (1 + ((lower @ up - level) / _ANKLE_SPREAD) ** 2)
        offsets = lower - np.average(lower, axis=0, weights=weights)
        scatter = _FOOTPRINTS * (offsets.T * weights) @ offsets / len(lower) / _ANKLE_SPREAD**2
        up = np.linalg.eigh(scatter + (np.eye(3) - np.outer(balance, balance)) / _LEAN**2)[1][:, 0]
        up *= np.sign(up @ balance)
    level = np.median((ankles @ up).min(axis=1))
    return Floor(up, float(level - _ANKLE_HEIGHT * size), ankles)
