"""Joint angles from joint centres alone, with no musculoskeletal model."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float

from lof_jax.geometry.nanmath import unit
from lof_jax.take import Motion

Vectors = Float[np.ndarray, "frame 3"]
Radians = Float[np.ndarray, " frame"]


@dataclasses.dataclass(frozen=True, eq=False)
class Angle:
    kind: str
    name: str
    """Which of its kind: mostly left or right."""
    definition: str
    radians: Radians
    joints: tuple[int, ...]
    """Those that it is computed from."""
    sigma: Radians | None = None
    """The expected error, as a standard deviation, where there is an estimate."""


def joint_angles(motion: Motion, up: Float[np.ndarray, "3"]) -> list[Angle]:
    """The clinical angles that the joints allow; failing any, the bend at every joint."""
    angles = []
    for kind, (measure, names) in _MEASURES.items():
        for name in names:
            body = _Joints(motion, up)
            try:
                radians = measure(body, name)
            except KeyError:
                continue
            angles.append(Angle(kind, name, measure.__doc__ or "", radians, tuple(body.used)))
    return angles or list(_bends(motion))


class _Joints:
    """Hands out joints by name, and notes which."""

    def __init__(self, motion: Motion, up: Float[np.ndarray, "3"]) -> None:
        self._motion, self.up = motion, up
        self._indices = {name: index for index, name in enumerate(motion.joint_names)}
        self.used: dict[int, None] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._indices

    def __getitem__(self, name: str) -> Vectors:
        self.used[self._indices[name]] = None
        return self._motion.positions[:, self._indices[name]].astype(np.float64)

    def bone(self, side: str, start: str, end: str) -> Vectors:
        return unit(self[f"{side}_{end}"] - self[f"{side}_{start}"])

    @property
    def leftward(self) -> Vectors:
        return unit(self["left_hip"] - self["right_hip"])

    @property
    def trunk(self) -> Vectors:
        shoulders = self["left_shoulder"] + self["right_shoulder"]
        return unit(shoulders - self["left_hip"] - self["right_hip"])


def _knee_flexion(body: _Joints, side: str) -> Radians:
    """Between thigh and shank; 0 is straight."""
    return _between(body.bone(side, "hip", "knee"), body.bone(side, "knee", "ankle"))


def _hip_flexion(body: _Joints, side: str) -> Radians:
    """The thigh against the trunk, about the line of the hips; forward is positive."""
    thigh, forward = body.bone(side, "hip", "knee"), unit(np.cross(body.leftward, body.trunk))
    return np.arctan2(np.vecdot(thigh, forward), np.vecdot(thigh, np.cross(body.leftward, forward)))


def _hip_abduction(body: _Joints, side: str) -> Radians:
    """The thigh out of the plane square to the line of the hips; outward is positive."""
    outward = body.leftward * (1 if side == "left" else -1)
    return np.pi / 2 - _between(body.bone(side, "hip", "knee"), outward)


def _ankle_dorsiflexion(body: _Joints, side: str) -> Radians:
    """The line from heel to toe against the shank; 0 is square, toes up is positive."""
    toe = "big_toe" if f"{side}_big_toe" in body else "foot_tip"
    return np.pi / 2 - _between(body.bone(side, "heel", toe), body.bone(side, "ankle", "knee"))


def _shoulder_elevation(body: _Joints, side: str) -> Radians:
    """Between upper arm and trunk, in any plane; 0 is hanging."""
    return _between(body.bone(side, "shoulder", "elbow"), -body.trunk)


def _elbow_flexion(body: _Joints, side: str) -> Radians:
    """Between upper arm and forearm; 0 is straight."""
    return _between(body.bone(side, "shoulder", "elbow"), body.bone(side, "elbow", "wrist"))


def _trunk_lean(body: _Joints, direction: str) -> Radians:
    """The line from mid-hips to mid-shoulders against the vertical."""
    forward = unit(np.cross(body.leftward, body.up))
    if direction == "forward":
        return np.arctan2(np.vecdot(body.trunk, forward), body.trunk @ body.up)
    return np.pi / 2 - _between(body.trunk, np.cross(body.up, forward))


_SIDES = ("left", "right")
_MEASURES: dict[str, tuple[Callable[[_Joints, str], Radians], tuple[str, ...]]] = {
    "Hip flexion": (_hip_flexion, _SIDES),
    "Knee flexion": (_knee_flexion, _SIDES),
    "Ankle dorsiflexion": (_ankle_dorsiflexion, _SIDES),
    "Hip abduction": (_hip_abduction, _SIDES),
    "Shoulder elevation": (_shoulder_elevation, _SIDES),
    "Elbow flexion": (_elbow_flexion, _SIDES),
    "Trunk lean": (_trunk_lean, ("forward", "leftward")),
}


def _bends(motion: Motion) -> Iterator[Angle]:
    names, parents = motion.joint_names, motion.skeleton.parents
    for joint, child in motion.skeleton.limbs.tolist():
        if parents[joint] >= 0:
            joints = parents[joint], joint, child
            above, below = np.diff(motion.positions[:, joints], axis=1).swapaxes(0, 1)
            yield Angle(
                f"Bend at {names[joint]}",
                f"to {names[child]}",
                "Between the bones that meet at the joint; 0 is straight.",
                _between(unit(above), unit(below)),
                joints,
            )


def _between(a: Vectors, b: Vectors) -> Radians:
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.vecdot(a, b))
