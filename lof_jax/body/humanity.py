"""Whether joints are a person's, and enough of them for the learned prior and the body model."""

import numpy as np

from lof_jax.body.anatomy import KNOWN_JOINTS, animal_joint
from lof_jax.body.bones import Positions, median_lengths
from lof_jax.body.proportions import HUMAN_HEIGHTS, standing_height, usual_distances
from lof_jax.body.skeleton import Skeleton
from lof_jax.runtime.batching import spread_frames

_TRUNK = ("left_hip", "right_hip", "left_shoulder", "right_shoulder")
_LIMBS = ("left_knee", "right_knee", "left_elbow", "right_elbow")
# A limb or the trunk, against its usual share of the height. Detectors and children stay within it.
_MOST_DISPROPORTION = 2.0


def why_not_a_body(skeleton: Skeleton, positions: Positions | None = None) -> str | None:
    """The cause and its remedy, or None. The names alone can tell, before any positions exist."""
    names = skeleton.joint_names
    if part := animal_joint(names):
        return f"{part} is an animal's joint, and the body model is a person's. Use positions"
    if not set(names) & set(KNOWN_JOINTS):
        return (
            f"none of the joints ({', '.join(names[:4])}, ...) has a human joint's name. If this "
            "is a person, name the joints as in left_hip"
        )
    placed = set(names)
    if positions is not None:
        placed = set(np.array(names)[np.isfinite(positions[..., 0]).any(axis=0)])
    lacking = [name for name in _TRUNK if name not in placed]
    if lacking or not placed & set(_LIMBS):
        what = ", ".join(lacking) or "any knee or elbow"
        cause = "the keypoints lack" if positions is None else "two cameras never saw"
        return f"{cause} {what}. Record both hips, both shoulders, and the legs or the arms"
    return None if positions is None else _why_not_proportioned(skeleton, positions)


def _why_not_proportioned(skeleton: Skeleton, positions: Positions) -> str | None:
    stereo = np.flatnonzero(np.isfinite(positions[..., 0]).any(axis=1))
    positions = positions[stereo[spread_frames(len(stereo), 2048)]]
    height = standing_height(skeleton, positions)
    if height is None:
        return "no arm or leg was seen whole. Record the legs or the arms"
    if not HUMAN_HEIGHTS[0] < height < HUMAN_HEIGHTS[1]:
        return f"the body is {height:.2g} m tall. If this is a person, check --units"
    usual = {ends: s for ends, s in usual_distances(skeleton.joint_names).items() if s > 0.14}
    ratios = median_lengths(positions, np.array(list(usual))) / height / list(usual.values())
    worst = int(np.nan_to_num(np.abs(np.log(ratios.clip(1e-9)))).argmax())
    if not 1 / _MOST_DISPROPORTION < np.nan_to_num(ratios[worst], nan=1) < _MOST_DISPROPORTION:
        first, second = (skeleton.joint_names[joint] for joint in list(usual)[worst])
        return (
            f"{first} to {second} is {ratios[worst]:.1f} times as long as in a person of this "
            "size. If this is a person, check the joints' names and the calibration"
        )
    return None
