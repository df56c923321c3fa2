"""Random `h36m17` bodies and poses, within a human's ranges. Z is up, and the floor is at 0."""

import numpy as np
from jaxtyping import Float
from scipy.interpolate import PchipInterpolator
from scipy.spatial.transform import Rotation

from lof_jax.body.anatomy import get_skeleton

SKELETON = get_skeleton("h36m17")

# Each bone at rest, for a person who faces +x and whose left is +y.
_REST = {
    "pelvis": (0, 0, 0),
    "spine": (-0.01, 0, 0.23),
    "thorax": (0, 0, 0.14),
    "neck": (0.02, 0, 0.17),
    "head": (0, 0, 0.12),
    "hip": (0.02, 0.11, -0.06),
    "knee": (0, 0, -0.41),
    "ankle": (0, 0, -0.41),
    "shoulder": (0, 0.18, 0.06),
    "elbow": (0, 0, -0.28),
    "wrist": (0, 0, -0.23),
}
# The degrees by which the bone that ends in a joint may turn: forwards about y, outwards about x,
# and about itself. A twist shows in the next bone.
_RANGES = {
    "pelvis": ((-25, 45), (-20, 20), (0, 0)),
    "spine": ((-15, 40), (-18, 18), (-20, 20)),
    "thorax": ((-12, 20), (-12, 12), (-20, 20)),
    "neck": ((-20, 30), (-15, 15), (0, 0)),
    "head": ((-20, 25), (-15, 15), (0, 0)),
    "hip": ((0, 0), (0, 0), (0, 0)),
    "knee": ((-115, 30), (-15, 50), (-30, 35)),
    "ankle": ((0, 135), (0, 0), (0, 0)),
    "shoulder": ((0, 0), (-8, 22), (-18, 15)),
    "elbow": ((-160, 50), (-15, 125), (-75, 60)),
    "wrist": ((-145, 0), (0, 0), (0, 0)),
}
ACTIONS = {"calm": 0.4, "lively": 0.7, "extreme": 1.0}
"""The share of each range that a pose of that kind may use."""

_KINDS = [name.split("_")[-1] for name in SKELETON.joint_names]
_IS_RIGHT = np.array([name.startswith("right") for name in SKELETON.joint_names])
_LOW, _HIGH = np.moveaxis(np.radians([_RANGES[kind] for kind in _KINDS]), -1, 0)
_ANKLE_HEIGHT = 0.08


def random_bones(random: np.random.Generator) -> Float[np.ndarray, "joint 3"]:
    """A symmetric body's bones at rest."""
    scales = dict(zip(_REST, random.uniform(0.86, 1.14, len(_REST)), strict=True))
    bones = np.array([scales[kind] * np.array(_REST[kind]) for kind in _KINDS])
    bones[_IS_RIGHT, 1] *= -1
    return bones * random.uniform(0.88, 1.12)


def random_angles(random: np.random.Generator, action: str) -> Float[np.ndarray, "joint 3"]:
    # Most joints are near their rest at any moment, even in an extreme pose.
    reach = ACTIONS[action] * random.uniform(0.3, 1, (len(_KINDS), 1)) ** 0.7
    return reach * random.uniform(_LOW, _HIGH)


def pose_body(
    bones: Float[np.ndarray, "joint 3"], angles: Float[np.ndarray, "joint 3"], heading: float
) -> Float[np.ndarray, "joint 3"]:
    """The body standing over the origin."""
    angles = np.where(_IS_RIGHT[:, None], angles * [1, -1, -1], angles)
    turns = Rotation.from_euler("YXZ", angles).as_matrix()
    cos, sin = np.cos(heading), np.sin(heading)
    joints = np.zeros_like(bones)
    for joint in SKELETON.roots_first:
        parent = SKELETON.parents[joint]
        if parent < 0:
            turns[joint] = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ turns[joint]
        else:
            turns[joint] = turns[parent] @ turns[joint]
            joints[joint] = joints[parent] + turns[joint] @ bones[joint]
    return joints + np.array([0, 0, _ANKLE_HEIGHT - joints[:, 2].min()])


def random_pose(random: np.random.Generator, action: str) -> Float[np.ndarray, "joint 3"]:
    heading = random.uniform(0, 2 * np.pi)
    return pose_body(random_bones(random), random_angles(random, action), heading)


def random_motion(
    random: np.random.Generator, frames: int, fps: float, action: str = "lively"
) -> Float[np.ndarray, "frame joint 3"]:
    """One body that drifts, turns and moves smoothly through a new pose every second."""
    keys, times = np.arange(int(frames / fps) + 2), np.arange(frames) / fps
    angles = PchipInterpolator(keys, [random_angles(random, action) for _ in keys])(times)
    turns = random.uniform(0, 2 * np.pi) + np.cumsum(random.normal(0, 0.6, len(keys)))
    places = PchipInterpolator(keys, random.uniform(-0.5, 0.5, (len(keys), 3)) * [1, 1, 0])(times)
    bones, headings = random_bones(random), PchipInterpolator(keys, turns)(times)
    poses = [pose_body(bones, *pose) for pose in zip(angles, headings, strict=True)]
    return np.array(poses) + places[:, None]
