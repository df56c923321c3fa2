"""Looks at a few frames from all over a take, to refuse a hopeless one before the long run."""

import logging
from collections.abc import Sequence

import numpy as np

from lof_jax.correspondence.association import PersonRays, associate, midline
from lof_jax.detection.base import Detector
from lof_jax.detection.crop_tracker import group_across_views, search
from lof_jax.errors import InputError, RaysMissError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Image, Timeline
from lof_jax.runtime.threads import parallel_map
from lof_jax.take import Observations

logger = logging.getLogger(__name__)

OPENING_FRAMES = 20
"""A take that goes well for this long needs no survey."""
_SAMPLED_FRAMES, _ENOUGH_AGREEMENT = 24, 4


def require_someone(timeline: Timeline, detector: Detector, occupied: set[int]) -> None:
    """Raises unless two views show anyone. Those `occupied` are known to."""
    count, views = min(_SAMPLED_FRAMES, timeline.num_frames), set(range(len(timeline.videos)))
    samples = timeline.sample(count)
    while (empty := views - occupied) and (images := next(samples, None)):
        occupied = occupied | {view for view in empty if search(detector, images[view], True)}
    if len(occupied) < min(2, len(views)):
        raise _nobody(count, _listed(timeline, empty))
    if empty:
        logger.warning("No person was found in %d frames of %s.", count, _listed(timeline, empty))


def opens_well(cameras: Cameras, seen: Observations) -> bool:
    """Whether the first two views agree on the person at both ends of the opening."""
    ends = seen.select_frames(np.array([0, min(OPENING_FRAMES, seen.num_frames) - 1]))
    return all(
        associate([PersonRays.of(cameras, v, midline(seen.skeleton, views[v])) for v in (0, 1)])
        for views in np.where(ends.weights[..., None] > 0, ends.keypoints, np.nan)
    )


def require_meeting_rays(timeline: Timeline, cameras: Cameras, detector: Detector) -> None:
    """Raises unless the calibration lets two views show the same person."""

    def examine(images: Sequence[Image], thorough: bool) -> tuple[set[int], bool]:
        """The views that show anyone, and whether two agree on someone."""
        people = list(parallel_map(lambda image: search(detector, image, thorough), images))
        showing = {view for view, own in enumerate(people) if own}
        return showing, bool(group_across_views(cameras, detector, people))

    # Seeking all over the take is slow, and needless if two views agree from the start.
    opening = timeline.indices[[0, min(OPENING_FRAMES, timeline.num_frames) - 1]].T
    streams = [video.frames(own) for video, own in zip(timeline.videos[:2], opening, strict=False)]
    if all(examine(images, thorough=False)[1] for images in zip(*streams, strict=True)):
        return
    count, views = min(_SAMPLED_FRAMES, timeline.num_frames), set(range(cameras.num_views))
    occupied, together, agreeing = set(), 0, 0
    for images in timeline.sample(count):
        showing, agrees = examine(images, thorough=True)
        occupied |= showing
        together, agreeing = together + (len(showing) >= 2), agreeing + agrees
        # The rays of a wrong calibration meet by chance in some frames.
        if agreeing >= _ENOUGH_AGREEMENT and agreeing > together / 2:
            return
    if not together:
        empty = _listed(timeline, views - occupied)
        raise _nobody(count, empty or f"two of {_listed(timeline, views)} at once")
    if agreeing <= together / 3:
        raise RaysMissError(
            f"The calibration does not fit {_listed(timeline, occupied)}: the cameras' rays to the "
            f"person meet in {agreeing} of {together} sampled frames. Check that the cameras have "
            "not moved since, that each video is paired with its own camera, and that the videos "
            "start together. A person under a ninth of the picture's height may also be mistaken."
        )


def _listed(timeline: Timeline, views: set[int]) -> str:
    return ", ".join(str(timeline.videos[view].path) for view in sorted(views))


def _nobody(count: int, where: str) -> InputError:
    return InputError(
        f"No person was found in {count} frames spread over {where}. Check that these are the "
        "right videos, and that the whole body is in the picture and not too small: a ninth "
        "of its height or more."
    )
