"""Biovision's BVH, for animation programs."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lof_jax.body.armature import Armature
from lof_jax.io.files import PathLike, atomic_write
from lof_jax.io.motion.markers import single_words

_CENTIMETRES = 100
_POSITION, _ROTATION = "Xposition Yposition Zposition", "Zrotation Xrotation Yrotation"
# An end site only gives the last bone something to be drawn with.
_END_SITE_SHARE = 0.2


def write_bvh(path: PathLike, armature: Armature) -> None:
    """Writes centimetres and degrees."""
    names = single_words(node.name.replace("{", "(").replace("}", ")") for node in armature.nodes)
    channels = []
    for node in armature.nodes:
        if node.translations is not None:
            channels.append(_CENTIMETRES * node.translations)
        elif node.parent < 0:
            channels.append(np.zeros((armature.num_frames, 3)))
        # In gimbal lock SciPy warns, and still gives angles of the right rotation.
        with warnings.catch_warnings(action="ignore"):
            channels.append(np.degrees(np.unwrap(node.rotations.as_euler("ZXY"), axis=0)))
    header = [
        "HIERARCHY",
        *_hierarchy(armature, names, 0),
        "MOTION",
        f"Frames: {armature.num_frames}",
        f"Frame Time: {1 / armature.fps:.9f}",
    ]
    with atomic_write(Path(path)) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in header)
        np.savetxt(file, np.hstack(channels), "%.4f")


def _hierarchy(armature: Armature, names: list[str], index: int) -> Iterator[str]:
    node = armature.nodes[index]
    moves = node.translations is not None or node.parent < 0
    body = [
        _offset(node.offset),
        f"CHANNELS 6 {_POSITION} {_ROTATION}" if moves else f"CHANNELS 3 {_ROTATION}",
    ]
    for child in (children := armature.children(index)):
        body += _hierarchy(armature, names, child)
    if not children:
        tip = _END_SITE_SHARE * node.offset if node.offset.any() else np.array([0, 0.01, 0])
        body += ["End Site", "{", f"\t{_offset(tip)}", "}"]
    yield f"{'ROOT' if node.parent < 0 else 'JOINT'} {names[index]}"
    yield from ("{", *(f"\t{line}" for line in body), "}")


def _offset(metres: np.ndarray) -> str:
    return "OFFSET " + " ".join(f"{value:z.4f}" for value in _CENTIMETRES * metres)
