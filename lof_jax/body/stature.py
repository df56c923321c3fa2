"""A person's standing height, from the chain of joints that it is made of.

A detector that puts a knee or a hip too high shortens one link and lengthens the next, so the whole
chain is far surer than any bone. It is measured link by link, and needs no standing trial.
"""

import numpy as np

from lof_jax.body.bones import Positions
from lof_jax.body.proportions import standing_height
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.nanmath import median

# The chain from the ankle up to each of these, as a share of the body model's height.
_CHAIN_ENDS = {"nose": 0.895, "head": 0.958, "shoulder": 0.787}
# BlazePose puts the ankles high, which makes its chain this much shorter than other detectors'.
_BLAZEPOSE_CHAIN = 0.975


def stature_of(
    skeleton: Skeleton, positions: Positions, detector: str | None = None
) -> float | None:
    """From arms and legs alone where the chain is broken. None if those are unseen too.

    `detector` is the name of the skeleton that the keypoints came in.
    """
    points = dict(zip(skeleton.joint_names, positions.swapaxes(0, 1), strict=True))
    missing = np.full((len(positions), 3), np.nan)

    def sides(part: str) -> Positions:
        own = points.get(part, missing)
        return np.stack([points.get(f"{side}_{part}", own) for side in ("left", "right")], axis=1)

    def length(first: np.ndarray, second: np.ndarray) -> float:
        return median(np.linalg.norm(first - second, axis=-1))

    shoulders = sides("shoulder").mean(axis=1)
    chain = length(sides("ankle"), sides("knee")) + length(sides("knee"), sides("hip"))
    chain += length(sides("hip").mean(axis=1), shoulders)
    for end, share in _CHAIN_ENDS.items():
        if np.isfinite(whole := chain + length(shoulders, sides(end).mean(axis=1))):
            return whole / share / (_BLAZEPOSE_CHAIN if detector == "blazepose33" else 1)
    return standing_height(skeleton, positions)
