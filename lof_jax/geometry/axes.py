"""Changes of world axes between programs."""

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation


def y_up_rotation(up: Float[np.ndarray, "3"]) -> Float[np.ndarray, "3 3"]:
    """The smallest rotation that takes `up` to +Y. From a Z-up world, it gives (x, z, −y)."""
    rotation = Rotation.align_vectors([[0.0, 1.0, 0.0]], [np.asarray(up, np.float64)])[0]
    return rotation.as_matrix().round(15)
