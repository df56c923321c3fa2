"""Users' own skeletons, in TOML."""

from pathlib import Path
from typing import Any

import numpy as np

from lof_jax.body.anatomy import SKELETON_NAMES, get_skeleton
from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, parse_toml, require_version
from lof_jax.io.files import PathLike, read_text
from lof_jax.io.keypoints.detections import MOST_JOINTS

FORMAT_VERSION = 1

_KEYS = ("format_version", "name", "joints", "limbs", "flexible", "mirror_pairs")


def load_skeleton(name_or_path: PathLike) -> Skeleton:
    """A built-in skeleton, or one of your own.

    Args:
        name_or_path: A name that `get_skeleton` takes, or a TOML file with `joints` and `limbs`.
    """
    path = Path(name_or_path)
    if str(name_or_path).lower() in SKELETON_NAMES or not (path.suffix or path.exists()):
        return get_skeleton(str(name_or_path).lower())
    text = read_text(path)
    with blaming(path):
        return _parse(parse_toml(text), path.stem)


def _parse(document: dict[str, Any], default_name: str) -> Skeleton:
    require_version(document.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    if unknown := [key for key in document if key not in _KEYS]:
        raise InputError(f"`{unknown[0]}` means nothing here. The keys are {', '.join(_KEYS)}.")
    joints = document.get("joints")
    if not isinstance(joints, list) or not all(isinstance(joint, str) for joint in joints):
        raise InputError('it needs a list of names, such as joints = ["hip", "knee"].')
    if len(joints) > MOST_JOINTS:
        raise InputError(
            f"it has {len(joints)} joints, and the limit is {MOST_JOINTS}. Keep fewer."
        )

    def pairs(key: str) -> list[tuple[int, int]]:
        listed = document.get(key, [])
        for pair in listed if isinstance(listed, list) else [listed]:
            if not isinstance(pair, list) or len(pair) != 2 or any(j not in joints for j in pair):
                raise InputError(f"`{key}` holds {pair!r}. Give pairs of names from `joints`.")
        return [(joints.index(first), joints.index(second)) for first, second in listed]

    flexible = {frozenset(pair) for pair in pairs("flexible")}
    if not flexible <= {frozenset(pair) for pair in pairs("limbs")}:
        raise InputError("`flexible` holds a pair that is not a limb. Add it to `limbs` too.")
    return Skeleton.from_limbs(
        joints,
        np.array(pairs("limbs"), int).reshape(-1, 2),
        name=str(document.get("name", default_name)),
        mirror_pairs=pairs("mirror_pairs") if "mirror_pairs" in document else None,
        rigid=[frozenset(pair) not in flexible for pair in pairs("limbs")],
    )
