"""Gives the joints of all cameras' files the same names and the same order."""

import dataclasses
import logging
import re
from collections.abc import Sequence

import numpy as np

from lof_jax.body.anatomy import KNOWN_JOINTS, animal_joint
from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.io.keypoints.detections import KeypointFile
from lof_jax.io.keypoints.layouts import name_joints
from lof_jax.io.names import words

logger = logging.getLogger(__name__)

_SAMPLED_ROWS = 200
_SYNONYMS = {"midhip": "pelvis", "hip": "pelvis", "headtop": "head", "upperneck": "neck"}
_LIMB_JOINTS = ("_hip", "_knee", "_ankle", "_shoulder", "_elbow", "_wrist")


def _spelling(name: str) -> str:
    """Without case or separators: `Left Knee` is `leftknee`, and `L1_01` is `l1.1`."""
    return re.sub(r"(?<!\d)\.|\.(?!\d)", "", ".".join(map(str, words(name)))) or name


def _spellings(joint: str) -> list[str]:
    side, _, part = joint.partition("_")
    if side not in ("left", "right"):
        return [joint]
    part = _spelling(part)
    return [side + part, part + side, side[0] + part, part + side[0]]


_KNOWN = _SYNONYMS | {spelt: joint for joint in KNOWN_JOINTS for spelt in _spellings(joint)}


def with_common_joints(
    views: Sequence[KeypointFile], skeleton: Skeleton | None
) -> list[KeypointFile]:
    """Every view with all views' joints. They take `skeleton`'s spelling where it has them."""
    views = _named(views, skeleton)
    wanted = {} if skeleton is None else {_spelling(name): name for name in skeleton.joint_names}
    spelt: dict[str, str] = {}
    renamed = []
    for view in views:
        names = _renamed(view.joint_names or (), wanted)
        alike = [spelt.setdefault(_spelling(name), name) for name in names]
        renamed.append(alike if len(set(alike)) == len(alike) else names)
    joints = list(dict.fromkeys(name for names in renamed for name in names))
    if lone := [joint for joint in joints if sum(joint in names for names in renamed) < 2]:
        if len(lone) == len(joints):
            listed = "; ".join(f"{v.path} has {', '.join(v.joint_names or ()):.80}" for v in views)
            raise InputError(f"No joint is in two files: {listed}. Name the joints alike.")
        logger.warning("Only one camera's file has %s, so it cannot be placed.", ", ".join(lone))
    return [_reordered(view, names, joints) for view, names in zip(views, renamed, strict=True)]


def _named(views: Sequence[KeypointFile], skeleton: Skeleton | None) -> list[KeypointFile]:
    names = {}
    unnamed = [view for view in views if view.joint_names is None and len(view.frames)]
    for count in {view.num_joints for view in unnamed}:
        alike = [view for view in unnamed if view.num_joints == count]
        sample = [view.points[:: len(view.points) // _SAMPLED_ROWS + 1] for view in alike]
        source = f"{alike[0].path}"
        names[count] = name_joints(np.concatenate(sample), skeleton, source)
    return [
        dataclasses.replace(view, joint_names=view.joint_names or names.get(view.num_joints, ()))
        for view in views
    ]


def _renamed(names: Sequence[str], wanted: dict[str, str]) -> list[str]:
    """`RKnee` becomes `right_knee`, if the names are a human's. A rat keeps its `L_Knee`."""
    known = [_KNOWN.get(_spelling(name), name) for name in names]
    limb_joints = sum(name in KNOWN_JOINTS and name.endswith(_LIMB_JOINTS) for name in known)
    is_human = limb_joints >= 4 and not animal_joint(names)
    renamed = [
        wanted.get(_spelling(name)) or wanted.get(_spelling(ours)) or (ours if is_human else name)
        for name, ours in zip(names, known, strict=True)
    ]
    return [
        new if renamed.count(new) == 1 else old for old, new in zip(names, renamed, strict=True)
    ]


def _reordered(view: KeypointFile, names: list[str], joints: list[str]) -> KeypointFile:
    points = view.points
    if names != joints:
        points = np.full((len(points), len(joints), 3), [np.nan, np.nan, 0], np.float32)
        points[:, [joints.index(name) for name in names]] = view.points
    return dataclasses.replace(view, points=points, joint_names=tuple(joints))
