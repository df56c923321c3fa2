"""From videos or keypoints, and the lenses, to a calibration."""

import logging
from typing import Any

from lof_jax.calibration.estimate import Calibration, check_options, estimate_cameras
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.files import PathLike
from lof_jax.io.inputs import Inputs
from lof_jax.io.intrinsics import read_intrinsics
from lof_jax.opening import open_take
from lof_jax.take import Observations

logger = logging.getLogger(__name__)


def calibrate(
    inputs: Inputs | Observations,
    intrinsics: PathLike | Cameras,
    *,
    baseline: float | None = None,
    height: float | None = None,
    method: str = "auto",
    **options: Any,
) -> Calibration:
    """What `lof-jax calibrate` does, without writing a file.

    The other options are `reconstruct`'s `cameras`, `skeleton`, `model`, `person` and `fps`.
    """
    check_options(method, baseline, height)
    lenses = intrinsics if isinstance(intrinsics, Cameras) else read_intrinsics(intrinsics)
    take = open_take(inputs, lenses, posed=False, **options)
    result = estimate_cameras(
        take.cameras, take.observations, baseline=baseline, height=height, method=method
    )
    for warning in result.warnings:
        logger.warning("%s", warning)
    return result
