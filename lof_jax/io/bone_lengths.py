"""A subject's measured bone lengths, in TOML (`hip.knee = 0.42`) or from a static trial."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from lof_jax.body.bones import t_pose_lengths
from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, parse_toml, require_version
from lof_jax.io.files import PathLike, read_text
from lof_jax.io.motion_files import read_motion_file
from lof_jax.io.units import METRES_PER_UNIT, as_unit
from lof_jax.take import Motion

FORMAT_VERSION = 1

_MOTION_SUFFIXES = (".npz", ".trc", ".c3d")


def read_bone_lengths(path: PathLike, skeleton: Skeleton) -> Float[np.ndarray, " limb"]:
    """Measured bone lengths from a TOML file (`hip.knee = 0.42`), or from a static trial.

    A bone is named by its two joints, in either order. Names without `left_` or `right_` stand for
    both sides, and give way to an entry that names the side. A static trial gives its
    `t_pose_lengths`, with its joints matched to the skeleton's by name.

    Args:
        path: A motion `.npz`, a TRC or a C3D file. Any other is TOML, in metres unless it has
            `units`.
        skeleton: Whose limbs to give.

    Returns:
        (limb,) metres, in the skeleton's limb order. NaN for a bone that the file does not give.
    """
    path = Path(path)
    if path.suffix.lower() in _MOTION_SUFFIXES:
        trial = read_motion_file(path).motion
        with blaming(path):
            return _measure(trial, skeleton)
    text = read_text(path)
    with blaming(path):
        return _parse(parse_toml(text), skeleton)


def _measure(trial: Motion, skeleton: Skeleton) -> Float[np.ndarray, " limb"]:
    positions = np.full((trial.num_frames, skeleton.num_joints, 3), np.nan)
    for joint, name in enumerate(skeleton.joint_names):
        if name in trial.joint_names:
            positions[:, joint] = trial.positions[:, trial.joint_names.index(name)]
    lengths = t_pose_lengths(positions, skeleton)
    if np.isnan(lengths).all():
        raise InputError(
            f"it never places both ends of a rigid bone of skeleton {skeleton.name}. Give a static "
            "trial that was reconstructed with the same detector as the take."
        )
    return lengths


def _parse(document: dict[str, Any], skeleton: Skeleton) -> Float[np.ndarray, " limb"]:
    require_version(document.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    unit = METRES_PER_UNIT[as_unit(document.pop("units", "m"), "it")]
    bones = [[skeleton.joint_names[joint] for joint in limb] for limb in skeleton.limbs]
    exact: dict[int, float] = {}
    on_both_sides: dict[int, float] = {}
    for ends, length in _entries(document):
        named = [limb for limb, bone in enumerate(bones) if sorted(bone) == sorted(ends)]
        limbs = named or [
            limb for limb, bone in enumerate(bones) if sorted(map(_sideless, bone)) == sorted(ends)
        ]
        if not limbs:
            raise InputError(
                f"`{'.'.join(ends)}` is not a bone of skeleton {skeleton.name}. Its bones are "
                f"{', '.join('.'.join(bone) for bone in bones) or 'none'}."
            )
        found = exact if named else on_both_sides
        if limbs[0] in found:
            raise InputError(f"`{'.'.join(ends)}` is given in both orders. Remove one.")
        found |= dict.fromkeys(limbs, length * unit)
    if not (lengths := on_both_sides | exact):
        raise InputError("it names no bone. Add a line such as hip.knee = 0.42.")
    return np.array([lengths.get(limb, np.nan) for limb in range(skeleton.num_limbs)])


def _entries(table: dict[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[tuple, float]]:
    for key, value in table.items():
        names = (*above, key)
        if isinstance(value, dict):
            yield from _entries(value, names)
        elif len(names) == 2 and type(value) in (int, float) and 0 < value < 1e6:
            yield names, value
        else:
            raise InputError(
                f"`{'.'.join(names)}` is {value!r:.40}. Give a bone's two joints and a positive "
                'number, as in hip.knee = 0.42, and the unit, if not metres, as units = "cm".'
            )


def _sideless(joint: str) -> str:
    return joint.removeprefix("left_").removeprefix("right_")
