"""Reads the motion capture that the sources hold: ASF/AMC, BVH and OpenSim's `.mot`."""

import re

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

Points = dict[str, Float[np.ndarray, "frame 3"]]
# CMU's unit of length is an inch over 0.45.
_METRES = 0.0254 / 0.45


def amc_points(asf: str, amc: str, frames: slice) -> Points:
    """The root and each bone's far end, in metres."""
    rows: dict[str, list[list[str]]] = {}
    for frame in re.split(r"^\d+\s*$", amc, flags=re.MULTILINE)[1:][frames]:
        for name, *cells in map(str.split, frame.strip().splitlines()):
            rows.setdefault(name, []).append(cells)
    values = {name: np.array(cells, float) for name, cells in rows.items()}

    bone_data, hierarchy = asf.partition(":bonedata")[2].split(":hierarchy")
    bones = {}
    for block in bone_data.split("begin")[1:]:
        bone = {key: rest for key, *rest in filter(None, map(str.split, block.splitlines()))}
        bones[bone["name"][0]] = bone

    root = values["root"]
    points, turns = {"root": _METRES * root[:, :3]}, {"root": _turn("xyz", root[:, 3:])}
    for parent, *children in filter(None, map(str.split, hierarchy.splitlines())):
        for name in children:
            bone, angles = bones[name], np.zeros((len(root), 3))
            if "dof" in bone:
                angles[:, ["xyz".index(dof[1]) for dof in bone["dof"]]] = values[name]
            axes = _turn("xyz", np.array(bone["axis"][:3], float))
            turns[name] = turns[parent] @ axes @ _turn("xyz", angles) @ axes.T
            reach = _METRES * float(bone["length"][0]) * np.array(bone["direction"], float)
            points[name] = points[parent] + turns[name] @ reach
    return points


def bvh_points(bvh: str, frames: slice) -> Points:
    """Each joint of a conversion of CMU's data, in metres."""
    tree, motion = bvh.split("MOTION")
    values = np.loadtxt(motion.strip().splitlines()[2:][frames])
    columns, words = iter(values.T), iter(tree.split())
    points, name, chain = {}, "", [(np.zeros((len(values), 3)), np.eye(3))]
    for word in words:
        if word in ("ROOT", "JOINT", "End"):
            name = next(words)
        elif word == "OFFSET":
            place, turn = chain[-1]
            points[name] = place + turn @ [_METRES * float(next(words)) for _ in range(3)]
            chain.append((points[name], turn))
        elif word == "CHANNELS":
            channels = {next(words): next(columns) for _ in range(int(next(words)))}
            if "Xposition" in channels:
                points[name] = _METRES * np.stack([channels.pop(f"{a}position") for a in "XYZ"], 1)
            own = _turn("".join(key[0] for key in channels), np.stack(list(channels.values()), 1))
            chain[-1] = points[name], chain[-1][1] @ own
        elif word == "}":
            chain.pop()
    return points


def mot_columns(mot: str) -> dict[str, Float[np.ndarray, " row"]]:
    """By name. A body's angles are in radians, whichever unit the file has."""
    header, rows = mot.split("endheader")
    names, *lines = rows.strip().splitlines()
    columns = dict(zip(names.split(), np.loadtxt(lines).T, strict=True))
    if "inDegrees=yes" in header and "pelvis_tilt" in columns:
        plain = ("time", "pelvis_tx", "pelvis_ty", "pelvis_tz")
        columns = {k: v if k in plain else np.radians(v) for k, v in columns.items()}
    return columns


def _turn(axes: str, degrees: Float[np.ndarray, "*frame 3"]) -> Float[np.ndarray, "*frame 3 3"]:
    return Rotation.from_euler(axes, degrees, degrees=True).as_matrix()
