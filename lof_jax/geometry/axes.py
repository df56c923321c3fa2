"""The world's axes: their names, and how they change between programs."""

import re

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.errors import InputError


def y_up_rotation(up: Float[np.ndarray, "3"]) -> Float[np.ndarray, "3 3"]:
    """The smallest rotation that takes `up` to +Y. From a Z-up world, it gives (x, z, −y)."""
    rotation = Rotation.align_vectors([[0.0, 1.0, 0.0]], [np.asarray(up, np.float64)])[0]
    return rotation.as_matrix().round(15)


def z_up_rotation(up: Float[np.ndarray, "3"]) -> Float[np.ndarray, "3 3"]:
    """The smallest rotation that takes `up` to +Z. From a Y-up world, it gives (x, −z, y)."""
    y_from_z = np.roll(np.eye(3), -1, axis=0)
    return y_from_z.T @ y_up_rotation(y_from_z @ up) @ y_from_z


def parse_axis(name: str) -> Float[np.ndarray, "3"]:
    if not (match := re.fullmatch(r"([+-]?)([xyz])", name.strip().lower())):
        raise InputError(f"There is no axis {name!r}. Give x, y or z, or one like -y.")
    return np.eye(3)["xyz".index(match[2])] * (-1 if match[1] == "-" else 1)


def axis_name(up: Float[np.ndarray, "3"]) -> str:
    if np.count_nonzero(up) > 1:
        return f"({', '.join(f'{entry:.2f}' for entry in up)})"
    return f"{'+' if up.sum() > 0 else '-'}{'xyz'[np.abs(up).argmax()]}"


def nearest_axis(direction: Float[np.ndarray, "3"]) -> Float[np.ndarray, "3"]:
    index = np.abs(direction).argmax()
    return np.eye(3)[index] * np.copysign(1, direction[index])
