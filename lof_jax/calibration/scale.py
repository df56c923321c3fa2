"""The size of the body as a check on a calibration's unit of length."""

import dataclasses
import logging
from collections.abc import Mapping
from typing import TypeVar

from lof_jax.body.proportions import HUMAN_HEIGHTS, standing_height
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.units import METRES_PER_UNIT, Unit
from lof_jax.motion.per_frame import by_joints
from lof_jax.runtime.batching import spread_frames
from lof_jax.take import Observations
from lof_jax.triangulation.linear import triangulate_linear

logger = logging.getLogger(__name__)


Name = TypeVar("Name", bound=str)


def units_that_fit(
    height: float, metres: tuple[float, float], units: Mapping[Name, float]
) -> list[Name]:
    """The units in which `height` lies within the range `metres`."""
    return [name for name, size in units.items() if metres[0] <= height * size <= metres[1]]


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
        frames = observations.stereo_frames
        sample = observations.select_frames(
            frames[spread_frames(len(frames))] if len(frames) else slice(1)
        )
        height = standing_height(sample.skeleton, by_joints(triangulate_linear, cameras, sample))
        if height is None:
            if self.customary:
                return self.customary
            raise InputError(
                f"{self.source} does not record its unit of length, and no human arm or leg is "
                "seen from two places to judge it by. Give --units m, cm or mm."
            )
        fitting = units_that_fit(height, HUMAN_HEIGHTS, METRES_PER_UNIT)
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
