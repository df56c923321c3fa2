"""The floor, from the person who stands on it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.body.bones import Positions
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.nanmath import unit

# Shares of the trunk's height above the ankles: an ankle's height, and its spread while it stands.
_ANKLE_HEIGHT, _ANKLE_SPREAD = 0.075, 0.02
# In the same unit: how far in front of the ankle a standing foot bears its weight.
_CENTRE_OF_PRESSURE = 0.04
# Radians by which a body's mean lean differs from the vertical, and a camera's rows from level.
_LEAN, _ROLL = 0.05, 0.035
# The standing ankles of a take count as this many separate measurements of the floor.
_FOOTPRINTS = 20
# The weight of a lower foot that moves, as on a treadmill, against one that stays put.
_MOVING_FOOT = 0.1
_REWEIGHTINGS = 10
# Each segment's mass, shared among the joints at its ends.
_MASSES = {"shoulder": 0.33, "hip": 0.39, "knee": 0.15, "ankle": 0.06, "elbow": 0.04, "wrist": 0.03}


class Floor(NamedTuple):
    up: Float[np.ndarray, "3"]
    level: float
    """Along `up`."""
    ankles: Float[np.ndarray, "frame ankle 3"]
    """Of the frames that it was fitted to."""


def fit_floor(
    positions: Positions,
    skeleton: Skeleton,
    stillness: Float[np.ndarray, "frame joint"] | None = None,
    picture_rows: Float[np.ndarray, "view 3"] | None = None,
) -> Floor | None:
    """A plane under the feet that bear weight. None if ankles and trunk are never seen together.

    Those are the lower ones, above all while they stay put, which `stillness` says from 0 to 1.
    Where the footprints are too close together to tilt the plane, the body's balance does: on
    average its weight is over the foot that it stands on. So do the directions of `picture_rows`,
    since people set their cameras up level.
    """
    is_ankle = skeleton.is_part("ankle")
    ankles = positions[:, is_ankle].astype(np.float64)
    trunk = positions[:, skeleton.is_part("hip", "shoulder")].astype(np.float64)
    seen = np.isfinite(ankles).all(axis=(1, 2)) & np.isfinite(trunk).all(axis=(1, 2))
    if not (ankles.size and trunk.size and seen.any()):
        return None
    positions, ankles, frames = positions[seen], ankles[seen], np.arange(seen.sum())
    planted = np.ones(ankles.shape[:2]) if stillness is None else stillness[seen][:, is_ankle]
    up = np.median(trunk[seen].mean(axis=1) - ankles.mean(axis=1), axis=0)
    size = np.linalg.norm(up)
    if not size > 0:
        return None
    up, level = up / size, 0.0
    centres, leftward = _centres_of_mass(positions, skeleton), _leftward(positions, skeleton)
    rows, trust = np.zeros((0, 3)) if picture_rows is None else picture_rows, 0.0
    for _ in range(_REWEIGHTINGS):
        heights = ankles @ up / size
        loads = np.exp((heights.min(axis=1, keepdims=True) - heights) / (4 * _ANKLE_SPREAD))
        support = np.einsum("fa,fac->fc", loads / loads.sum(axis=1, keepdims=True), ankles)
        support += _CENTRE_OF_PRESSURE * size * np.cross(leftward, up)
        balance = unit(np.median(centres - support, axis=0), up)

        which = frames, heights.argmin(axis=1)
        lower, bearing = ankles[which] / size, np.maximum(planted[which], _MOVING_FOOT)
        level = np.quantile(lower @ up, 0.5, weights=bearing, method="inverted_cdf")
        weights = bearing / bearing.sum() / (1 + ((lower @ up - level) / _ANKLE_SPREAD) ** 2)
        offsets = lower - np.average(lower, axis=0, weights=weights)
        scatter = _FOOTPRINTS * (offsets.T * weights) @ offsets / _ANKLE_SPREAD**2
        scatter += (np.eye(3) - np.outer(balance, balance)) / _LEAN**2
        up = np.linalg.eigh(scatter + (rows.T * trust) @ rows / _ROLL**2)[1][:, 0]
        up *= np.sign(up @ balance)
        # A camera that is held askew, or on its side, says nothing.
        trust = 1 / (1 + (rows @ up / (3 * _ROLL)) ** 4)
    return Floor(up, float(size * (level - _ANKLE_HEIGHT)), ankles)


def _centres_of_mass(positions: Positions, skeleton: Skeleton) -> Float[np.ndarray, "frame 3"]:
    masses = sum(mass * skeleton.is_part(part) for part, mass in _MASSES.items())
    masses = np.where(np.isfinite(positions), np.reshape(masses, (-1, 1)), 0)
    return (np.nan_to_num(positions) * masses).sum(axis=1) / masses.sum(axis=1)


def _leftward(positions: Positions, skeleton: Skeleton) -> Float[np.ndarray, "frame 3"]:
    """Along the hips and shoulders. 0 where they have no sides."""
    signs = [name.startswith("left") - name.startswith("right") for name in skeleton.joint_names]
    signs = np.where(skeleton.mirror != np.arange(len(signs)), signs, 0)
    return unit((signs * skeleton.is_part("hip", "shoulder")) @ np.nan_to_num(positions), 0)
