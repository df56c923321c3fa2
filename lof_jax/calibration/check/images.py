"""Faults that one view shows by itself, in the range of its keypoints or the size of its images."""

import numpy as np

from lof_jax.calibration.check.fault import Fault
from lof_jax.calibration.check.hypotheses import Reading, RigEvaluator
from lof_jax.io.pairing import SIZE_TOLERANCE

# Normalised keypoints stray a little beyond 0 and 1. Pixels never stay in such a corner.
_NORMALISED_BELOW = 3
# A detector guesses at joints beyond the picture's edge, but not at this share of them, this far.
_MOST_OUTSIDE, _MARGIN = 0.4, 0.02
# Of the picture's sides: a principal point near the middle, and one that no lens has.
_CENTRAL, _ECCENTRIC = 0.06, 0.15


def is_normalised(rig: RigEvaluator, view: int) -> bool:
    sizes = np.abs(rig.pixels(view, Reading(view)))
    sizes = sizes[~np.isnan(sizes)]
    return bool(sizes.any() and np.quantile(sizes, 0.98) < _NORMALISED_BELOW)


def recorded_size_fault(rig: RigEvaluator, view: int, reading: Reading) -> Fault | None:
    """The input states the size of its images, and the camera was calibrated for another."""
    if rig.observations.image_sizes is None or rig.cameras.image_size is None:
        return None
    actual, calibrated = rig.observations.image_sizes[reading.source], rig.sizes[view]
    if np.abs(actual / calibrated - 1).max() <= SIZE_TOLERANCE:
        return None
    if (
        abs(np.divide(*(actual / calibrated[::-1])) - 1)
        <= SIZE_TOLERANCE
        < abs(np.divide(*(actual / calibrated)) - 1)
    ):
        cause = "One is turned by a quarter. Turn the video, or calibrate with the camera so held."
    else:
        cause = "Give the calibration that was made in this recording mode, with no cropping."
    name = rig.cameras.labels[view]
    finding = f"The images of {name} are {by(actual)}, and it was calibrated at {by(calibrated)}."
    return Fault("image_size", (name,), f"{finding} {cause}")


def implied_size_fault(rig: RigEvaluator, view: int, reading: Reading) -> Fault | None:
    """The calibrated size contradicts the keypoints, or the camera's own matrix."""
    if rig.cameras.image_size is None:
        return None
    name, size = rig.cameras.labels[view], rig.sizes[view]
    centre = np.asarray(rig.cameras.K)[view, :2, 2]
    pixels = rig.pixels(view, reading).reshape(-1, 2)
    pixels = pixels[~np.isnan(pixels[:, 0])]
    if (np.abs(pixels / size - 0.5) > 0.5 + _MARGIN).any(-1).sum() > _MOST_OUTSIDE * len(pixels):
        x, y = np.quantile(pixels, 0.98, axis=0)
        message = (
            f"Many keypoints of {name} lie outside its calibrated {by(size)} picture: they reach "
            f"x = {x:.0f} and y = {y:.0f}. Detect at the calibrated size and orientation, or "
            "calibrate at the videos' own."
        )
    elif np.abs(centre / size[::-1] - 0.5).max() < _CENTRAL and (
        np.abs(centre / size - 0.5).min() > _ECCENTRIC
    ):
        message = (
            f"The calibration gives {name} a size of {by(size)}, and the principal point of a "
            f"{by(size[::-1])} picture. Exchange its width and height."
        )
    else:
        return None
    return Fault("image_size", (name,), message)


def by(size: np.ndarray) -> str:
    return f"{size[0]:.0f}×{size[1]:.0f}"
