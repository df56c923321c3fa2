"""Turns joint positions into an armature's rotations."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.spatial.transform import Rotation

from lof_jax.body.anatomy import skeleton_for
from lof_jax.body.armature import Armature, Node
from lof_jax.body.forward_kinematics import in_parents, in_world
from lof_jax.body.rajagopal import SEGMENT_NAMES
from lof_jax.geometry.axes import y_up_rotation
from lof_jax.geometry.nanmath import interpolated, unit
from lof_jax.runtime.batching import in_batches
from lof_jax.runtime.programs import stored
from lof_jax.take import Kinematics, Motion

Track = Float[np.ndarray, "frame 3"]

_LEFT, _UP, _FORWARD = np.eye(3)
# The T-pose, as the direction of the bone that ends at each joint. Other bones rest as they
# mostly lie.
_T_POSE = {
    **dict.fromkeys(["spine", "thorax", "neck"], _UP),
    **{f"left_{part}": _LEFT for part in ("hip", "shoulder", "elbow", "wrist")},
    **{f"right_{part}": -_LEFT for part in ("hip", "shoulder", "elbow", "wrist")},
    **{f"{side}_{part}": -_UP for side in ("left", "right") for part in ("knee", "ankle")},
}
# Which way the next bone swings from the T-pose when a hinge bends.
_HINGES = {
    **dict.fromkeys(["left_knee", "right_knee"], -_FORWARD),
    **dict.fromkeys(["left_elbow", "right_elbow"], _FORWARD),
}
# A hinge that is nearly straight shows no plane, so it takes charge of the twist gradually.
_TELLING_BEND = np.radians([10, 35])
# The body's segment that carries each bone, by the bone's first and last joint.
_CARRIERS = {
    **{
        (f"{side}_{start}", f"{side}_{end}"): f"{segment}_{side[0]}"
        for side in ("left", "right")
        for start, end, segment in (
            ("hip", "knee", "femur"),
            ("knee", "ankle", "tibia"),
            ("shoulder", "elbow", "humerus"),
            ("elbow", "wrist", "radius"),
        )
    },
    **{(start, end): "torso" for start in ("pelvis", "spine") for end in ("thorax", "neck")},
    ("thorax", "neck"): "torso",
}
# The segment whose way a joint with several bones faces.
_FACES = {"pelvis": "pelvis", "thorax": "torso", "neck": "torso"}
# The body's coordinates in the T-pose, in degrees: facing +Z, with the palms down.
_BODY_AT_REST = {
    "pelvis_rotation": -90,
    **{f"arm_add_{side}": -90 for side in "rl"},
    **{f"pro_sup_{side}": 90 for side in "rl"},
}


def fit_armature(
    motion: Motion,
    up: Float[np.ndarray, "3"],
    *,
    rigid: bool,
    kinematics: Kinematics | None = None,
) -> tuple[Armature, Float[np.ndarray, "frame joint"]]:
    """An armature without gaps, and how far each of its joints is from the motion's.

    A rigid one has each bone at its median length, and aims it at the joint at its end.
    Otherwise bones stretch to reach their joints. Joints that were never placed are left out.
    `kinematics` give the bones' twists and the facing of pelvis and trunk, and move no joint.
    """
    tracks, parents = _tree(motion, y_up_rotation(up))
    rigger = _Rigger(tracks, parents, rigid, _segment_axes(kinematics, up) if kinematics else {})
    roots, still = rigger.children(None), Rotation.identity(motion.num_frames)
    if len(roots) > 1:
        rigger.nodes.append(Node(rigger.unused("root"), -1, np.zeros(3), still))
    for root in roots:
        rigger.add(root, 0 if len(roots) > 1 else -1, still, np.zeros(3), tracks[root])
    residuals = [np.linalg.norm(rigger.fitted[name] - tracks[name], axis=-1) for name in tracks]
    return Armature(tuple(rigger.nodes), motion.fps), np.stack(residuals, axis=-1)


def _segment_axes(kinematics: Kinematics, up: Float[np.ndarray, "3"]) -> dict[str, Rotation]:
    """How far each segment has turned from the T-pose, in the armature's world."""
    names = kinematics.body.coordinate_names
    rest = np.radians([_BODY_AT_REST.get(name, 0) for name in names])
    # A forearm whose turn was not measured gets none.
    unmeasured = [name.startswith("pro_sup") and name in kinematics.held for name in names]
    poses = np.vstack([rest, np.where(unmeasured, rest, interpolated(kinematics.coordinates))])
    turns = dict(zip(SEGMENT_NAMES, in_batches(_segment_turns, poses).swapaxes(0, 1), strict=True))
    world = Rotation.from_matrix(y_up_rotation(up) @ y_up_rotation(kinematics.up).T)
    return {
        name: world * Rotation.from_quat(turns[name][1:]) * Rotation.from_quat(turns[name][0]).inv()
        for name in {*_CARRIERS.values(), *_FACES.values()}
    }


@stored
@jax.jit
def _segment_turns(poses: Float[Array, "frame coordinate"]) -> Float[Array, "frame segment 4"]:
    """As quaternions, since SciPy is slow to take an hour's matrices."""
    unscaled = jnp.ones((3, len(SEGMENT_NAMES), 1), poses.dtype)
    return in_world(in_parents(poses.T, unscaled)).turns[:, :-1].T


def _tree(
    motion: Motion, rotation: Float[np.ndarray, "3 3"]
) -> tuple[dict[str, Track], dict[str, str | None]]:
    """Each joint's track and parent. A person gets a trunk up the middle, as rigs have."""
    tracks = {
        name: interpolated(track @ rotation.T)
        for name, track in zip(motion.joint_names, motion.positions.swapaxes(0, 1), strict=True)
        if np.isfinite(track).all(axis=-1).any()
    }
    skeleton = motion.skeleton
    if skeleton.parents == skeleton_for(skeleton.joint_names).parents:
        for middle, ends, stand_in in (("pelvis", "hip", "pelvis"), ("thorax", "shoulder", "neck")):
            pair = [tracks[end] for end in (f"left_{ends}", f"right_{ends}") if end in tracks]
            if len(pair) == 2 and not {middle, stand_in} & set(tracks):
                tracks[middle] = (pair[0] + pair[1]) / 2
        skeleton = skeleton_for(list(tracks))
    names, parents = skeleton.joint_names, {}
    for name in tracks:
        parent = skeleton.parents[names.index(name)]
        while parent >= 0 and names[parent] not in tracks:
            parent = skeleton.parents[parent]
        parents[name] = names[parent] if parent >= 0 else None
    return tracks, parents


class _Rigger:
    """Adds nodes from the root down. A node's `axes` are its rotations in the world."""

    def __init__(
        self,
        tracks: dict[str, Track],
        parents: dict[str, str | None],
        rigid: bool,
        segments: dict[str, Rotation],
    ) -> None:
        self._tracks, self._parents, self._rigid = tracks, parents, rigid
        self._segments = segments
        self.nodes: list[Node] = []
        self.fitted: dict[str, Track] = {}

    def children(self, joint: str | None) -> list[str]:
        return [child for child, parent in self._parents.items() if parent == joint]

    def unused(self, name: str) -> str:
        return self.unused(f"{name}_") if name in self._tracks else name

    def add(
        self, joint: str, parent: int, outer: Rotation, offset: np.ndarray, moves: Track | None
    ) -> None:
        """Adds a joint and all below it, under a node whose axes are `outer`."""
        above = self._parents[joint]
        start = 0 if above is None else self.fitted[above]
        self.fitted[joint] = start + outer.apply(offset if moves is None else moves)
        children, index = self.children(joint), len(self.nodes)
        if len(children) == 1:
            axes, rest = self._aim(joint, children[0], outer)
            self.nodes.append(Node(joint, parent, offset, outer.inv() * axes, moves))
            self._add_bone(joint, children[0], index, axes, rest)
            return
        axes = self._face(joint, children, outer)
        self.nodes.append(Node(joint, parent, offset, outer.inv() * axes, moves))
        # One rotation cannot aim several bones, so each gets a node of its own at this joint.
        for child in children:
            aimed, rest = self._aim(joint, child, axes)
            pivot = Node(self.unused(f"to_{child}"), index, np.zeros(3), axes.inv() * aimed)
            self.nodes.append(pivot)
            self._add_bone(joint, child, len(self.nodes) - 1, aimed, rest)

    def _add_bone(self, joint: str, child: str, node: int, axes: Rotation, rest: Track) -> None:
        lengths = np.linalg.norm(self._tracks[child] - self._tracks[joint], axis=-1)
        moves = None if self._rigid else lengths[:, None] * rest
        self.add(child, node, axes, np.median(lengths) * rest, moves)

    def _direction(self, joint: str, child: str) -> Track:
        return unit(self._tracks[child] - self.fitted[joint], _UP)

    def _t_pose(self, joint: str, child: str) -> np.ndarray | None:
        """A hip or shoulder lies sideways only from a joint on the midline."""
        off_midline = joint.startswith(("left_", "right_")) and child.endswith(("hip", "shoulder"))
        return None if off_midline else _T_POSE.get(child)

    def _face(self, joint: str, children: list[str], outer: Rotation) -> Rotation:
        """The axes in which a joint's several bones lie most nearly as they do at rest."""
        if self._segments and children and joint in _FACES:
            return self._segments[_FACES[joint]]
        bones = {child: outer.inv().apply(self._direction(joint, child)) for child in children}
        rests = {c: rest for c in children if (rest := self._t_pose(joint, c)) is not None}
        if not children:
            return outer
        # Without a T-pose, the first frame stands for one.
        rests = rests or {child: bone[0] for child, bone in bones.items()}
        # The faint identity settles what bones in one line leave open.
        spread = 1e-3 * np.eye(3) + sum(bones[c][:, :, None] * rests[c] for c in rests)
        left, _, right = np.linalg.svd(spread)
        left[..., 2] *= np.sign(np.linalg.det(left @ right))[:, None]
        return outer * Rotation.from_matrix(left @ right)

    def _aim(self, joint: str, child: str, outer: Rotation) -> tuple[Rotation, np.ndarray]:
        """The axes that point a bone at `child` with least twist, and its direction at rest.

        The twist is counted from the bone's segment of the body, or without one from `outer`.
        """
        segment = self._segments.get(_CARRIERS.get((joint, child), ""))
        outer = outer if segment is None else segment
        bone = outer.inv().apply(self._direction(joint, child))
        rest = self._t_pose(joint, child)
        rest = unit(bone.mean(axis=0), _UP) if rest is None else rest
        axes = outer * _swing(rest, bone)
        if segment is None and child in _HINGES and len(below := self.children(child)) == 1:
            lower = axes.inv().apply(unit(self._tracks[below[0]] - self._tracks[child], _UP))
            twist = np.arctan2(lower @ np.cross(rest, _HINGES[child]), lower @ _HINGES[child])
            twist *= np.interp(np.arccos((lower @ rest).clip(-1, 1)), _TELLING_BEND, [0, 1])
            axes = axes * Rotation.from_rotvec(twist[:, None] * rest)
        return axes, rest


def _swing(start: Float[np.ndarray, "3"], ends: Track) -> Rotation:
    """The smallest rotations from one unit vector to others."""
    quaternions = np.column_stack([np.cross(start, ends), 1 + ends @ start])
    across = np.cross(start, np.eye(3)[np.abs(start).argmin()])
    quaternions[quaternions[:, 3] < 1e-12] = [*across, 0]
    return Rotation.from_quat(quaternions)
