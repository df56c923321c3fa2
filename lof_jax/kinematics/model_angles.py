"""The body model's angles as people read them: named, signed, and with the heading apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.body.rajagopal import COORDINATE_NAMES
from lof_jax.kinematics.angles import Angle
from lof_jax.take import Kinematics

HEADING = "Pelvis heading"


class _Kind(NamedTuple):
    title: str
    coordinate: str
    """Without its side."""
    definition: str
    joints: str
    """Those that show it best."""


_TRUNK = "hip shoulder"
_KINDS = (
    _Kind("Hip flexion", "hip_flexion", "Positive is the thigh forward of the pelvis.", "hip knee"),
    _Kind("Knee flexion", "knee_angle", "Positive is bent; 0 is straight.", "hip knee ankle"),
    _Kind("Ankle dorsiflexion", "ankle_angle", "Positive is toes up.", "ankle big_toe foot_tip"),
    _Kind("Hip adduction", "hip_adduction", "Positive is toward the other leg.", "hip knee"),
    _Kind("Hip rotation", "hip_rotation", "Positive is the knee turned inward.", "knee ankle"),
    _Kind(
        "Subtalar inversion",
        "subtalar_angle",
        "Positive is the sole turned inward.",
        "ankle big_toe foot_tip",
    ),
    _Kind("Toe flexion", "mtp_angle", "Positive is toes down.", "big_toe foot_tip"),
    _Kind("Pelvis tilt", "pelvis_tilt", "Positive is backward, whichever way one faces.", _TRUNK),
    _Kind("Pelvis list", "pelvis_list", "Positive is the right side down.", "hip"),
    _Kind(
        HEADING, "pelvis_rotation", "Positive is a turn to the left; 0 faces OpenSim's +X.", "hip"
    ),
    _Kind(
        "Lumbar extension", "lumbar_extension", "Positive is leaning back on the pelvis.", _TRUNK
    ),
    _Kind("Lumbar bending", "lumbar_bending", "Positive is leaning to the right.", _TRUNK),
    _Kind("Lumbar rotation", "lumbar_rotation", "Positive is the chest turned left.", _TRUNK),
    _Kind("Shoulder flexion", "arm_flex", "Positive is the arm forward.", "shoulder elbow"),
    _Kind(
        "Shoulder adduction",
        "arm_add",
        "Positive is toward the body. Near −90, flexion and rotation cannot be told apart.",
        "shoulder elbow",
    ),
    _Kind("Shoulder rotation", "arm_rot", "Positive is inward.", "shoulder elbow wrist"),
    _Kind(
        "Elbow flexion", "elbow_flex", "Positive is bent; 0 is straight.", "shoulder elbow wrist"
    ),
    _Kind("Forearm pronation", "pro_sup", "Positive turns the palm from front to back.", "wrist"),
)


def model_angles(kinematics: Kinematics, joint_names: Sequence[str] = ()) -> list[Angle]:
    """All that are not held. `joints` index `joint_names`."""
    values = np.array(kinematics.coordinates, np.float64)
    sigma = np.array(kinematics.sigma, np.float64)
    values[:, :3], sigma[:, :3] = _after_heading(values[:, :3], sigma[:, :3])
    angles = []
    for kind in _KINDS:
        for name, coordinate in _coordinates(kind).items():
            if coordinate in kinematics.held:
                continue
            sides = [name] if name in ("left", "right") else ["left", "right"]
            near = {f"{side}_{joint}" for side in sides for joint in kind.joints.split()}
            joints = tuple(index for index, joint in enumerate(joint_names) if joint in near)
            column = COORDINATE_NAMES.index(coordinate)
            angles.append(
                Angle(
                    kind.title, name, kind.definition, values[:, column], joints, sigma[:, column]
                )
            )
    return angles


def held_angles(kinematics: Kinematics) -> list[str]:
    """In words, with the side only where the other side is measured."""
    words = []
    for kind in _KINDS:
        each = _coordinates(kind)
        held = [name for name, coordinate in each.items() if coordinate in kinematics.held]
        if held:
            words.append(
                kind.title.lower() if len(held) == len(each) else f"{held[0]} {kind.title.lower()}"
            )
    return words


def _coordinates(kind: _Kind) -> dict[str, str]:
    if kind.coordinate in COORDINATE_NAMES:
        return {"pelvis" if kind.coordinate.startswith("pelvis") else "trunk": kind.coordinate}
    return {"left": f"{kind.coordinate}_l", "right": f"{kind.coordinate}_r"}


def _after_heading(
    angles: Float[np.ndarray, "frame 3"], sigma: Float[np.ndarray, "frame 3"]
) -> tuple[Float[np.ndarray, "frame 3"], Float[np.ndarray, "frame 3"]]:
    """Tilt, list and heading of the same pelvis, turned about Y, X, Z instead of Z, X, Y.

    OpenSim tilts about the room's Z, which is the pelvis's own only while it faces +X. With list
    in the middle, the angles stay sound for a person who bends over or lies on their back. The
    errors are carried over as if independent, since their covariance is not kept.
    """
    (c1, c2, c3), (s1, s2, s3) = np.cos(angles.T), np.sin(angles.T)
    zeros, ones = np.zeros_like(c1), np.ones_like(c1)
    room_up, room_z = np.stack([zeros, ones, zeros], -1), np.stack([zeros, zeros, ones], -1)
    listing = np.stack([c1, s1, zeros], -1)
    upward = np.stack([-s1 * c2, c1 * c2, s2], -1)
    rightward = s3[:, None] * listing + c3[:, None] * np.cross(listing, upward)
    forward = np.cross(upward, rightward)

    tilt = np.arctan2(forward[:, 1], upward[:, 1])
    heading = np.arctan2(rightward[:, 0], rightward[:, 2])
    turned = np.stack([tilt, -np.arcsin(rightward[:, 1].clip(-1, 1)), heading], -1)
    known = np.isfinite(heading)
    turned[known, 2] = np.unwrap(heading[known])

    level = np.stack([np.cos(heading), zeros, -np.sin(heading)], -1)
    cosine = np.cos(turned[:, 1:2]).clip(1e-3)
    # Each row takes a small turn of the pelvis to the change in one of the new angles.
    rates = np.stack(
        [np.cross(level, room_up) / cosine, level, np.cross(rightward, level) / cosine], 1
    )
    jacobian = rates @ np.stack([room_z, listing, upward], -1)
    return turned, np.linalg.norm(jacobian * np.nan_to_num(sigma)[:, None], axis=-1)
