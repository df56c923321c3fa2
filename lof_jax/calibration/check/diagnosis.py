"""Names the faults of a rig."""

import numpy as np

from lof_jax.calibration.check.fault import Fault
from lof_jax.geometry.cameras import Cameras
from lof_jax.take import Observations


def find_faults(cameras: Cameras, observations: Observations) -> list[Fault]:
    """What is wrong with cameras in metres and the views paired with them. Empty if nothing is."""
    pixels = np.where(observations.weights[..., None] > 0, observations.keypoints, np.nan)
    largest = np.fmax.reduce(np.abs(pixels), axis=(0, 2, 3))
    small = tuple(name for name, size in zip(cameras.labels, largest, strict=True) if size < 2)
    message = f"The keypoints of {', '.join(small)} run from 0 to 1. Give them in pixels."
    return [Fault("normalised", small, message)] if small else []
