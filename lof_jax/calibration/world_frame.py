"""Stands a world upright on the floor that the person walks on."""

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.body.bones import Positions
from lof_jax.body.skeleton import Skeleton
from lof_jax.calibration.sample import Poses

# Shares of the trunk's height above the ankles: an ankle's height, and its spread while it stands.
_ANKLE_HEIGHT, _ANKLE_SPREAD = 0.065, 0.02
# Radians by which a body's mean lean differs from the vertical.
_LEAN = 0.05
# The standing ankles of a take count as this many separate measurements of the floor.
_FOOTPRINTS = 20
_REWEIGHTINGS = 10


def stand_upright(poses: Poses, positions: Positions, skeleton: Skeleton) -> tuple[Poses, bool]:
    """The poses in a world with Z up, and whether it was a floor that told which way that is.

    The origin is on the floor below the person's usual place, and +Y leads away from the first
    camera. Without ankles and a trunk, up is the first picture's, and the lowest joints are at 0.
    """

    def joints(*kinds: str) -> Positions:
        return positions[:, [name.endswith(kinds) for name in skeleton.joint_names]]

    ankles, trunk = joints("_ankle"), joints("_hip", "_shoulder")
    seen = np.isfinite(ankles).all(axis=(1, 2)) & np.isfinite(trunk).all(axis=(1, 2))
    points = positions[np.isfinite(positions).all(axis=-1)]
    if has_floor := bool(ankles.size and trunk.size and seen.any()):
        up, level = _floor(ankles[seen], trunk[seen].mean(axis=1))
    else:
        up = -poses.R[0, 1]
        level = np.quantile(points @ up, 0.02)
    middle = np.median(points, axis=0)
    origin = middle + (level - middle @ up) * up
    axes = Rotation.align_vectors(np.eye(3)[[2, 1]], [up, origin - poses.centres[0]], [np.inf, 1])[
        0
    ]
    return Poses(poses.R @ axes.as_matrix().T, poses.about(origin).t), has_floor


def _floor(
    ankles: Float[np.ndarray, "frame ankle 3"], trunk: Float[np.ndarray, "frame 3"]
) -> tuple[Float[np.ndarray, "3"], float]:
    """The normal and level of a plane under the lower ankles.

    Where the footprints are too close together to tilt it, the body's balance does: on average
    its weight is over the foot that it stands on.
    """
    up = np.median(trunk - ankles.mean(axis=1), axis=0)
    size = np.linalg.norm(up)
    up, level = up / size, 0.0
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
    return up, float(level - _ANKLE_HEIGHT * size)
