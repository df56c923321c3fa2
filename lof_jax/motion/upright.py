"""Which way is up, in a world whose calibration does not say."""

import re

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.take import Motion

# A mean over a take leaves an upright body within a few degrees of the vertical.
_SNAP_DEGREES = 8
# A calibration that is aligned with the floor puts the lower ankle this near to 0 on one axis.
_ANKLE_HEIGHTS = (-0.1, 0.25)
_LOWEST_CAMERA = 0.1


def parse_axis(name: str) -> Float[np.ndarray, "3"]:
    if not (match := re.fullmatch(r"([+-]?)([xyz])", name.strip().lower())):
        raise InputError(f"There is no axis {name!r}. Give x, y or z, or one like -y.")
    return np.eye(3)["xyz".index(match[2])] * (-1 if match[1] == "-" else 1)


def axis_name(up: Float[np.ndarray, "3"]) -> str:
    if np.count_nonzero(up) > 1:
        return f"({', '.join(f'{entry:.2f}' for entry in up)})"
    return f"{'+' if up.sum() > 0 else '-'}{'xyz'[np.abs(up).argmax()]}"


def estimate_up(motion: Motion, cameras: Cameras | None = None) -> Float[np.ndarray, "3"]:
    """A unit vector in the world: one of its axes, if the person stands on that axis's zero.

    Otherwise it is the mean direction from the supporting ankle to the trunk, since a body in
    balance has its weight over its feet. With no such joints, it is the first image's own up,
    or +z without cameras.
    """
    ankles, trunk = _joints(motion, "ankle"), _joints(motion, "hip", "shoulder")
    seen = np.isfinite(ankles).all(axis=(1, 2)) & np.isfinite(trunk).all(axis=(1, 2))
    if not (ankles.size and trunk.size and seen.any()):
        return np.eye(3)[2] if cameras is None else _snapped(-np.asarray(cameras.R[0, 1], float))
    ankles, trunk = ankles[seen], trunk[seen].mean(axis=1)
    up = (trunk - ankles.mean(axis=1)).mean(axis=0)

    axis = _nearest_axis(up)
    on_zero = _ANKLE_HEIGHTS[0] < np.median((ankles @ axis).min(axis=1)) < _ANKLE_HEIGHTS[1]
    # In the frame of a camera that looks down at the feet, they are on zero too; but so is it.
    if on_zero and (cameras is None or (np.asarray(cameras.centres) @ axis).min() > _LOWEST_CAMERA):
        return axis
    # An ankle carries less of the weight for each few centimetres that it is above the other.
    load = softmax(-(ankles @ up) / np.linalg.norm(up) / 0.1, axis=1)
    return _snapped((trunk - (load[..., None] * ankles).sum(axis=1)).mean(axis=0))


def _joints(motion: Motion, *kinds: str) -> Float[np.ndarray, "frame joint 3"]:
    chosen = [name.endswith(kinds) for name in motion.joint_names]
    return motion.positions[:, chosen].astype(np.float64)


def _nearest_axis(direction: Float[np.ndarray, "3"]) -> Float[np.ndarray, "3"]:
    index = np.abs(direction).argmax()
    return np.eye(3)[index] * np.copysign(1, direction[index])


def _snapped(direction: Float[np.ndarray, "3"]) -> Float[np.ndarray, "3"]:
    direction, axis = direction / np.linalg.norm(direction), _nearest_axis(direction)
    return axis if direction @ axis > np.cos(np.radians(_SNAP_DEGREES)) else direction
