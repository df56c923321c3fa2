"""What is to be expected of lenses that were not measured, from the recordings alone."""

import logging
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from lof_jax.body.size import usual_radius
from lof_jax.calibration.lenses import LensEstimate
from lof_jax.detection.footage import Footage
from lof_jax.detections import Detections, ViewDetections
from lof_jax.errors import InputError
from lof_jax.io.media.lens_tags import TAG_SPREAD, names_action_camera, tagged_focal_length
from lof_jax.tracking.tracklets import confident_keypoints

logger = logging.getLogger(__name__)

# Detectors place some joints beyond the picture's edge: this share, beyond this share of its side.
_MOST_OUTSIDE, _EDGE = 0.1, 0.05
_LEAST_RADIUS_PIXELS = 2


def expected_lenses(
    content: Footage | Detections, names: Sequence[str], sources: Sequence[str], is_size_typed: bool
) -> LensEstimate:
    """Those of phones, unless the videos' tags say more."""
    if isinstance(content, Detections):
        if content.image_sizes is None:
            raise InputError(
                f"The keypoints of {', '.join(names)} do not say how large the pictures were, and "
                "the lenses cannot be found without that. Give --image-size, as in 1920x1080, or "
                "--intrinsics."
            )
        for each in zip(content.views, content.image_sizes, sources, strict=True):
            _require_pixels(*each, is_size_typed)
        return LensEstimate.of_phones(content.image_sizes, names)

    videos = content.timeline.videos
    lenses = LensEstimate.of_phones(np.array([video.size for video in videos]), names)
    for view, video in enumerate(videos):
        if maker := names_action_camera(video):
            logger.info("%s is from a %s, so its lens may be wide.", video.path, maker)
            lenses = lenses.expecting_wide(np.arange(len(videos)) == view)
        elif pixels := tagged_focal_length(video):
            lenses = lenses.expecting_focal_length(view, pixels, TAG_SPREAD)
    return lenses.at(lenses.means)


def _require_pixels(
    view: ViewDetections, size: Int[np.ndarray, "2"], source: str, is_size_typed: bool
) -> None:
    """With a wrong size the picture's middle is misplaced, which nothing later would notice."""
    pixels = confident_keypoints(view)
    if usual_radius(pixels) < _LEAST_RADIUS_PIXELS:
        raise InputError(
            f"The keypoints of {source} span a pixel or two, so they seem to be normalised. "
            "Multiply them by the picture's width and height."
        )
    count = np.isfinite(pixels[..., 0]).sum()
    outside = (np.abs(pixels / size - 0.5) > 0.5 + _EDGE).any(axis=-1).sum()
    if is_size_typed and outside > _MOST_OUTSIDE * count:
        raise InputError(
            f"{outside / count:.0%} of the keypoints of {source} lie outside a picture of "
            f"{size[0]}×{size[1]}. Give the right --image-size, with the width first."
        )
