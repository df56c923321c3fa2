"""The human joints that are known by name, and the built-in skeletons made of them."""

import functools
import re
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError

# Links between joints, the better ones first; * stands for left and for right. "=" keeps its
# length and "~" does not. A set of joints gets the tree of the best links among them.
_LINKS = """
    *_hip=*_knee *_knee=*_ankle *_shoulder=*_elbow *_elbow=*_wrist
    *_ankle=*_heel *_ankle=*_big_toe *_big_toe=*_small_toe *_ankle=*_foot_tip
    *_wrist=*_little_finger *_wrist=*_index_finger *_wrist=*_thumb
    nose=*_eye *_eye=*_ear *_eye=*_eye_inner *_eye=*_eye_outer nose=*_mouth
    pelvis=*_hip pelvis=spine spine=thorax thorax=neck neck=head thorax~*_shoulder
    pelvis~thorax spine~neck pelvis~neck left_hip=right_hip *_hip~*_shoulder
    neck~*_shoulder neck~nose head=nose nose=*_ear left_shoulder~right_shoulder
    thorax~head thorax~nose *_shoulder~nose *_shoulder~head
"""
# With both of these the trunk runs up the middle, not up the sides. That keeps the tree symmetric.
_NECK_CARRIES_SHOULDERS = {"neck", "pelvis"}

_LAYOUTS = {
    "h36m17": """right_ankle right_knee right_hip left_hip left_knee left_ankle pelvis spine thorax
        head right_wrist right_elbow right_shoulder left_shoulder left_elbow left_wrist neck""",
    "totalcapture16": """pelvis right_hip right_knee right_ankle left_hip left_knee left_ankle spine
        neck head left_shoulder left_elbow left_wrist right_shoulder right_elbow right_wrist""",
    "coco17": "nose *_eye *_ear *_shoulder *_elbow *_wrist *_hip *_knee *_ankle",
    "coco18": """nose neck right_shoulder right_elbow right_wrist left_shoulder left_elbow
        left_wrist right_hip right_knee right_ankle left_hip left_knee left_ankle right_eye left_eye
        right_ear left_ear""",
    "body25": """nose neck right_shoulder right_elbow right_wrist left_shoulder left_elbow
        left_wrist pelvis right_hip right_knee right_ankle left_hip left_knee left_ankle right_eye
        left_eye right_ear left_ear left_big_toe left_small_toe left_heel right_big_toe
        right_small_toe right_heel""",
    "body25b": """nose *_eye *_ear *_shoulder *_elbow *_wrist *_hip *_knee *_ankle neck head
        left_big_toe left_small_toe left_heel right_big_toe right_small_toe right_heel""",
    "halpe26": """nose *_eye *_ear *_shoulder *_elbow *_wrist *_hip *_knee *_ankle head neck pelvis
        *_big_toe *_small_toe *_heel""",
    "mpii16": """right_ankle right_knee right_hip left_hip left_knee left_ankle pelvis thorax neck
        head right_wrist right_elbow right_shoulder left_shoulder left_elbow left_wrist""",
    "blazepose33": """nose left_eye_inner left_eye left_eye_outer right_eye_inner right_eye
        right_eye_outer *_ear *_mouth *_shoulder *_elbow *_wrist *_little_finger *_index_finger
        *_thumb *_hip *_knee *_ankle *_heel *_foot_tip""",
    "panoptic19": """neck nose pelvis left_shoulder left_elbow left_wrist left_hip left_knee
        left_ankle right_shoulder right_elbow right_wrist right_hip right_knee right_ankle left_eye
        left_ear right_eye right_ear""",
}
SKELETON_NAMES = tuple(_LAYOUTS)

_ANIMAL_PART = re.compile(
    r"(fore|hind|front|back|left|right|[lr]?[fbh]?)(paw|hoof|wing|hock|fetlock|stifle|whisker)s?"
    r"|tail(base|root|start|mid|tip|end)?|withers|snout|muzzle|beak|antennae?"
)
# A person may have these with a tail.
_NOT_AN_ANIMALS = {"bone", "pony", "ski", "board"}


def _both_sides(words: str) -> list[str]:
    sides = ("left", "right")
    return list(dict.fromkeys(word.replace("*", side) for word in words.split() for side in sides))


_RIGID = {tuple(link.replace("~", "=").split("=")): "=" in link for link in _both_sides(_LINKS)}
KNOWN_JOINTS = tuple(dict.fromkeys(["pelvis", *(joint for link in _RIGID for joint in link)]))
"""In the order in which they are chosen as the root."""


@functools.cache
def get_skeleton(name: str) -> Skeleton:
    """A built-in skeleton.

    Args:
        name: h36m17, totalcapture16, coco17, coco18, body25, body25b, halpe26, mpii16, blazepose33
            or panoptic19.
    """
    if name not in _LAYOUTS:
        raise InputError(f"There is no skeleton {name!r}. Choose from {', '.join(_LAYOUTS)}.")
    return _grow_tree(tuple(_both_sides(_LAYOUTS[name])), name)


def skeleton_for(joint_names: Sequence[str]) -> Skeleton:
    """A tree over the known joints among these. Each unknown joint stands alone, with no limb.

    Args:
        joint_names: In the order of the keypoints, and in snake case, as `left_wrist` is.
    """
    names = tuple(map(str, joint_names))
    built_in = [name for name, layout in _LAYOUTS.items() if tuple(_both_sides(layout)) == names]
    return _grow_tree(names, built_in[0] if built_in else "custom")


def animal_joint(joint_names: Sequence[str]) -> str | None:
    """The first that no person has, such as `L_F_Paw`. Animals have hips and knees too."""
    for name in joint_names:
        words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
        if any(map(_ANIMAL_PART.fullmatch, words)) and _NOT_AN_ANIMALS.isdisjoint(words):
            return name
    return None


def _grow_tree(names: tuple[str, ...], skeleton_name: str) -> Skeleton:
    present = [joint for joint in KNOWN_JOINTS if joint in names]
    parent_of = {}
    if present:
        indices = [KNOWN_JOINTS.index(joint) for joint in present]
        costs = _link_costs(set(present) >= _NECK_CARRIES_SHOULDERS)[np.ix_(indices, indices)]
        tree = csgraph.minimum_spanning_tree(costs)
        _, above = csgraph.breadth_first_order(tree, 0, directed=False)
        parent_of = {present[child]: present[up] for child, up in enumerate(above) if up >= 0}
    bones = [(parent_of[joint], joint) for joint in names if joint in parent_of]
    return Skeleton.from_parents(
        names,
        [names.index(parent_of[joint]) if joint in parent_of else -1 for joint in names],
        name=skeleton_name,
        rigid=[_RIGID.get(bone) or _RIGID.get(bone[::-1], False) for bone in bones],
    )


def _link_costs(neck_carries_shoulders: bool) -> np.ndarray:
    """Between 1 and 2 for a link, by rank; the cheapest chain of links for any other pair."""
    costs = np.zeros((len(KNOWN_JOINTS),) * 2)
    for rank, (a, b) in enumerate(_RIGID):
        demoted = neck_carries_shoulders and a.endswith("_hip") and b.endswith("_shoulder")
        costs[KNOWN_JOINTS.index(a), KNOWN_JOINTS.index(b)] = 2 if demoted else 1 + rank / 100
    return csgraph.shortest_path(costs, directed=False)
