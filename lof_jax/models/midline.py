"""What a scorer of all 17 joints sees beyond the limbs: the pelvis, the spine and the head."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from lof_jax.body.anatomy import skeleton_for
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.numerics import safe_norm
from lof_jax.triangulation.features import MAIN_JOINTS, normalise_poses
from lof_jax.triangulation.hypotheses import Pool

MIDLINE = ("pelvis", "spine", "thorax", "neck", "head")
ALL_JOINTS = skeleton_for([*MAIN_JOINTS.joint_names, *MIDLINE])
"""Those of `h36m17`, with the main joints first."""


def _spans(pairs: str) -> np.ndarray:
    return np.array([ALL_JOINTS.joint_names.index(name) for name in pairs.split()]).reshape(-1, 2)


# With the limbs' eight, these are the paper's 16 part lengths: left, right, and then the spine.
_SPANS = _spans("""
    pelvis left_hip  thorax left_shoulder  pelvis right_hip  thorax right_shoulder
    pelvis spine  spine thorax  thorax neck  neck head
""")
_SIDES = _spans("left_hip left_shoulder  right_hip right_shoulder")
_EACH_SIDE = 2
MIDLINE_FEATURES = 3 * len(MIDLINE) + len(_SPANS) + _EACH_SIDE


def midline_features(
    skeleton: Skeleton, poses: Pool, placed: Bool[Array, " joint"]
) -> Float[Array, "hypothesis feature"]:
    """As `pose_features`, with the trunk's side as the unit. What is missing is 0.

    All of it is missing for a skeleton that lacks any of these joints, because there the same
    names mark other points: OpenPose's neck lies between the shoulders.
    """
    if not set(MIDLINE) <= set(skeleton.joint_names):
        return jnp.zeros((len(poses), MIDLINE_FEATURES), poses.dtype)
    joints = skeleton.find_joints(ALL_JOINTS)
    poses, placed = poses[:, joints], placed[joints]
    placed &= placed[_SIDES].all()

    def lengths(spans: np.ndarray) -> Float[Array, "hypothesis span"]:
        return safe_norm(poses[:, spans[:, 0]] - poses[:, spans[:, 1]])

    # A geometric mean, which one wild hypothesis hardly moves.
    sides = lengths(_SIDES)
    size = jnp.exp(jnp.log(jnp.where(sides > 0, sides, 1)).mean())
    coordinates = jnp.where(placed[None, :, None], normalise_poses(poses) / size, 0)
    known = placed[_SPANS].all(axis=-1)[None]
    # These bones are about a third as long as the side, so their logarithms lie around 0.
    logs = jnp.where(known, jnp.log(3 * lengths(_SPANS) / size + 0.01), 0)
    left, right = np.s_[:, :_EACH_SIDE], np.s_[:, _EACH_SIDE : 2 * _EACH_SIDE]
    asymmetry = jnp.abs(logs[left] - logs[right]) * (known[left] & known[right])
    own = coordinates[:, MAIN_JOINTS.num_joints :].reshape(len(poses), -1)
    return jnp.concatenate([2 * own, 2 * logs, 5 * asymmetry], axis=-1)
