"""Tells which joints a SimCC model gives. Its file holds only their number."""

import dataclasses
import re

from lof_jax.body.anatomy import SKELETON_NAMES, skeleton_for
from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.io.keypoints.layouts import LAYOUTS

_HUMAN_LAYOUTS = ("coco17", "halpe26", "COCO-WholeBody", "Halpe-136")
_BY_COUNT = {len(LAYOUTS[name]): name for name in _HUMAN_LAYOUTS}
# Each joint, in the model's order, and its parent.
_AP10K = {
    "left_eye": "nose",
    "right_eye": "nose",
    "nose": "neck",
    "neck": "root_of_tail",
    "root_of_tail": None,
    "left_shoulder": "neck",
    "left_elbow": "left_shoulder",
    "left_front_paw": "left_elbow",
    "right_shoulder": "neck",
    "right_elbow": "right_shoulder",
    "right_front_paw": "right_elbow",
    "left_hip": "root_of_tail",
    "left_knee": "left_hip",
    "left_back_paw": "left_knee",
    "right_hip": "root_of_tail",
    "right_knee": "right_hip",
    "right_back_paw": "right_knee",
}


def tell_skeleton(
    count: int, input_hw: tuple[int, int], description: str, given: Skeleton | None
) -> Skeleton:
    """`given` names the joints if it has as many, unless it is a choice among the known ones."""
    known = _known(count, input_hw, description)
    if given is not None and given.num_joints == count:
        if known is None:
            return given
        # h36m17 on a COCO model asks for joints that it lacks, and must not rename those it has.
        if given.name not in SKELETON_NAMES and set(given.joint_names) != set(known.joint_names):
            return given
    if known is not None:
        return known
    if count == len(_AP10K):
        raise InputError(
            f"it gives {count} joints from a square crop, and so may be a model of people or of "
            "animals. Give --skeleton coco17 for people, or put ap10k in its name for animals."
        )
    raise InputError(
        f"it gives {count} joints, and only models of {', '.join(map(str, _BY_COUNT))} are known. "
        f"Give --skeleton, with a name or a TOML file that lists all {count} in the model's order."
    )


def _known(count: int, input_hw: tuple[int, int], description: str) -> Skeleton | None:
    if count == len(_AP10K):
        # APT-36K has the joints of AP-10K.
        if re.search(r"ap[-_]?10k|apt[-_]?36k", description, re.IGNORECASE):
            return _animal()
        # People are cropped upright and animals square.
        if input_hw[0] <= input_hw[1]:
            return None
    name = _BY_COUNT.get(count)
    return dataclasses.replace(skeleton_for(LAYOUTS[name]), name=name) if name else None


def _animal() -> Skeleton:
    names = list(_AP10K)
    parents = [names.index(parent) if parent else -1 for parent in _AP10K.values()]
    rigid = [parent not in ("neck", "root_of_tail") for parent in _AP10K.values() if parent]
    return Skeleton.from_parents(names, parents, name="ap10k", rigid=rigid)
