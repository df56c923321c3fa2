"""The size of the body as a check on a calibration's unit of length."""

import dataclasses
import logging

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.geometry.anatomy import skeleton_for
from lof_jax.geometry.bones import Bones, Positions, median_lengths
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.skeleton import Skeleton
from lof_jax.io.units import METRES_PER_UNIT, Unit
from lof_jax.motion.batches import spread_frames
from lof_jax.motion.frame_by_frame import by_joints
from lof_jax.take import Observations
from lof_jax.triangulation.linear import triangulate_linear

logger = logging.getLogger(__name__)

# Long bones as shares of standing height, rounded from anthropometric tables.
_SHARE_OF_HEIGHT = {
    ("hip", "knee"): 0.245,
    ("knee", "ankle"): 0.245,
    ("shoulder", "elbow"): 0.175,
    ("elbow", "wrist"): 0.145,
}
HUMAN_HEIGHTS = (0.9, 2.4)
"""Metres. An adult in inches, read as centimetres, falls below this; one in feet, above it."""


@dataclasses.dataclass(frozen=True)
class Scale:
    """What is known of a calibration's unit before the body is seen."""

    source: str
    stated: Unit | None
    customary: Unit | None = None

    def unit(self, cameras: Cameras, observations: Observations) -> Unit:
        """The stated unit, or else the one in which the body has a human's height."""
        if self.stated:
            return self.stated
        sample = observations.select_frames(spread_frames(observations.num_frames))
        height = standing_height(sample.skeleton, by_joints(triangulate_linear, cameras, sample))
        if height is None:
            if self.customary:
                return self.customary
            raise InputError(
                f"{self.source} does not record its unit of length, and no human arm or leg is "
                "seen from two places to judge it by. Give --units m, cm or mm."
            )
        shortest, tallest = HUMAN_HEIGHTS
        fitting: list[Unit] = [
            unit for unit, size in METRES_PER_UNIT.items() if shortest <= height * size <= tallest
        ]
        units: list[Unit | None] = [*fitting, self.customary]
        if (unit := next(filter(None, units), None)) is None:
            raise InputError(
                f"With {self.source} the person is {height:.3g} units tall, which fits neither m, "
                "cm nor mm. Check that it is the calibration of these cameras and that each input "
                "is paired with its own camera; if so, give --units."
            )
        if unit in fitting:
            logger.info(
                "%s records no unit. Taking %s: the person is about %.1f m tall.",
                *(self.source, unit, height * METRES_PER_UNIT[unit]),
            )
        return unit


def shares_of_height(skeleton: Skeleton, bones: Bones) -> Float[np.ndarray, " bone"]:
    """NaN but for human arms and legs."""
    known = {
        frozenset(f"{side}_{end}" for end in bone): share
        for side in ("left", "right")
        for bone, share in _SHARE_OF_HEIGHT.items()
    }
    ends = np.array(skeleton.joint_names)[bones].tolist()
    return np.array([known.get(frozenset(names), np.nan) for names in ends])


def standing_height(skeleton: Skeleton, positions: Positions) -> float | None:
    """The height that the long bones imply. None if no human arm or leg is seen."""
    bones = skeleton_for(skeleton.joint_names).limbs
    lengths, shares = median_lengths(positions, bones), shares_of_height(skeleton, bones)
    known = np.isfinite(lengths * shares)
    return float(lengths[known].sum() / shares[known].sum()) if known.any() else None
