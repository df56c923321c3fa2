"""How well the bones of a sequence of poses keep their lengths. Missing joints are left out."""

import numpy as np

from lof_jax.body.bones import Positions, bone_lengths
from lof_jax.body.skeleton import Skeleton


def mpble(poses: Positions, truth: Positions, skeleton: Skeleton) -> float:
    """Mean per-bone length error (Chen et al. 2022), in the poses' unit."""
    return float(
        np.nanmean(
            np.abs(bone_lengths(poses, skeleton.limbs) - bone_lengths(truth, skeleton.limbs))
        )
    )


def mbls(poses: Positions, skeleton: Skeleton) -> float:
    """Mean bone length standard deviation, for one subject: the root of the mean variance."""
    return float(
        np.sqrt(np.ma.masked_invalid(bone_lengths(poses, skeleton.limbs)).var(axis=0).mean())
    )


def pib(poses: Positions, truth: Positions, skeleton: Skeleton) -> float:
    """The percentage of inlier bones, which are 0.8 to 1.2 times their true length."""
    found, true = bone_lengths(poses, skeleton.limbs), bone_lengths(truth, skeleton.limbs)
    return float(100 * (np.abs(found - true) <= 0.2 * true)[np.isfinite(found + true)].mean())


def pose_prior(poses: Positions, skeleton: Skeleton) -> dict[str, float]:
    """The variance in time of each left bone over its twin (Bartol et al. 2022, Eq. 6).

    A key is the joint at the left bone's far end.
    """
    lengths = np.ma.masked_invalid(bone_lengths(poses, skeleton.limbs))
    twins, exists = skeleton.find_limbs(skeleton.mirror[skeleton.limbs])
    lefts = [left for left, _ in skeleton.mirror_pairs]
    return {
        skeleton.joint_names[child]: float((lengths[:, limb] / lengths[:, twins[limb]]).var(ddof=1))
        for limb, child in enumerate(skeleton.limbs[:, 1])
        if child in lefts and exists[limb] > 0
    }
