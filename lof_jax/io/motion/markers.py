"""Joints as the markers of OpenSim and C3D files, and markers as joints."""

from collections.abc import Iterable, Sequence

from lof_jax.body.anatomy import KNOWN_JOINTS, get_skeleton, skeleton_for
from lof_jax.body.skeleton import Skeleton

_MAIN_JOINTS = 12
_POSE2SIM_WORDS = {
    "left": "L",
    "right": "R",
    "pelvis": "Hip",
    "little": "Pinky",
    "finger": "",
    "foot": "Big",
    "tip": "Toe",
}
_MARKER_OF = {
    joint: "".join(_POSE2SIM_WORDS.get(word, word.title()) for word in joint.split("_"))
    for joint in KNOWN_JOINTS
}
# Reversed, so that a marker which two joints share is read as the earlier: the big toe.
_JOINT_OF = {marker.casefold(): joint for joint, marker in reversed(_MARKER_OF.items())}
_JOINT_OF |= {"chip": "pelvis", "midhip": "pelvis"} | {joint: joint for joint in KNOWN_JOINTS}
# The points of a hand of 21 that Pose2Sim's marker sets for whole bodies have.
_HAND_MARKER_OF = {
    f"{side}_hand_{number}": f"{side[0].upper()}{finger}"
    for side in ("left", "right")
    for number, finger in ((2, "Thumb"), (5, "Index"), (17, "Pinky"))
}


def opensim_names(joint_names: Sequence[str]) -> list[str]:
    """The markers of Pose2Sim's OpenSim models, such as RKnee. Other joints keep their names."""
    markers = _MARKER_OF | _HAND_MARKER_OF
    # Of the sets with a pelvis and toes, BODY_25's alone has no head, and it has its own word.
    if "head" not in joint_names and {"left_small_toe", "right_small_toe"} & set(joint_names):
        markers["pelvis"] = "CHip"
    return single_words(markers.get(joint, joint) for joint in joint_names)


def single_words(names: Iterable[str]) -> list[str]:
    """Distinct names without white space, at which TRC and BVH readers would split them."""
    return distinct("_".join(name.split()) for name in names)


def skeleton_of_markers(markers: Sequence[str]) -> Skeleton:
    """Markers that name human joints are joined by bones; the others stand alone.

    A laboratory's skin markers share a name or two with joints, such as LHeel, and stay markers.
    """
    # Its tips of the feet are Pose2Sim's big toes.
    if list(markers) == opensim_names((blazepose := get_skeleton("blazepose33")).joint_names):
        return blazepose
    joint_of = _JOINT_OF
    if "left_hand_0" in markers or "right_hand_0" in markers:
        joint_of = joint_of | {marker.casefold(): j for j, marker in _HAND_MARKER_OF.items()}
    joints = [joint_of.get(marker.casefold()) for marker in markers]
    if sum(joint is not None for joint in joints) >= min(len(markers) / 2, _MAIN_JOINTS):
        return skeleton_for(distinct(j or m for j, m in zip(joints, markers, strict=True)))
    names = distinct(markers)
    twins = [
        (left, names.index(f"R{name[1:]}"))
        for left, name in enumerate(names)
        if name.startswith("L") and f"R{name[1:]}" in names
    ]
    return Skeleton.from_parents(names, [-1] * len(names), mirror_pairs=twins)


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after each repeat."""
    taken: dict[str, int] = {}
    for name in names:
        stem = name = name or "unnamed"
        while name in taken:
            taken[stem] += 1
            name = f"{stem}_{taken[stem]}"
        taken[name] = 1
    return list(taken)
