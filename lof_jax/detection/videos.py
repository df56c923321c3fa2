"""From videos to observations."""

import logging

import numpy as np
from jaxtyping import Float

from lof_jax.detection.following import AcrossViews, ViewByView, look_at_everyone
from lof_jax.detection.roster import RaysMissError
from lof_jax.detection.sighting import Detector
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.video import Timeline
from lof_jax.progress import track
from lof_jax.take import LimbObservations, Observations

logger = logging.getLogger(__name__)

_SAMPLED_FRAMES, _ENOUGH_AGREEMENT = 24, 4
# Of the image's longer side: a phone's main camera. It only turns limb directions a few degrees.
TYPICAL_FOCAL_LENGTH = 0.85


def detect_videos(
    timeline: Timeline, cameras: Cameras | None, detector: Detector, person: int | None = None
) -> Observations:
    """One person's keypoints and limb directions. Videos are streamed side by side."""
    videos, skeleton = timeline.videos, detector.skeleton
    _require_person(timeline, cameras, detector)
    if cameras is None:
        follow = ViewByView(detector, len(videos))
    else:
        follow = AcrossViews(detector, cameras, timeline.fps)

    joints = (timeline.num_frames, len(videos), skeleton.num_joints)
    keypoints, confidences = np.full((*joints, 2), np.nan, np.float32), np.zeros(joints, np.float32)
    shapes, hips = np.full((*joints, 3), np.nan, np.float32), np.zeros((*joints[:2], 2), np.float32)
    for frame, images in enumerate(track(timeline.frames(), "Detecting", timeline.num_frames)):
        for view, sighting in enumerate(follow(images)):
            if sighting and timeline.present[frame, view]:
                keypoints[frame, view] = sighting.keypoints
                confidences[frame, view] = sighting.confidences
                shapes[frame, view], hips[frame, view] = sighting.shape, sighting.crop[0]

    sizes = np.array([video.size for video in videos])
    parents, children = skeleton.limbs.T
    directions = shapes[:, :, children] - shapes[:, :, parents]
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True).clip(1e-9)
    limbs = LimbObservations(
        _to_camera_axes(directions, _rays(hips, cameras, sizes)),
        confidences[:, :, skeleton.limbs].min(axis=-1),
    )
    names = None if cameras is None else cameras.labels
    return Observations(keypoints, confidences, skeleton, names, timeline.fps, limbs, sizes)


def _require_person(timeline: Timeline, cameras: Cameras | None, detector: Detector) -> None:
    """Looks at frames from all over the take, until they show that the long run is worth it."""
    count = min(_SAMPLED_FRAMES, timeline.num_frames)
    views, occupied = set(range(len(timeline.videos))), set()
    together = agreeing = 0
    for images in timeline.sample(count):
        if cameras is None:
            occupied |= {v for v in views - occupied if look_at_everyone(detector, images[v], True)}
            if occupied == views:
                return
            continue
        people, showing = AcrossViews(detector, cameras, timeline.fps).people(images, True)
        occupied |= showing
        together, agreeing = together + (len(showing) >= 2), agreeing + bool(people)
        # The rays of a wrong calibration meet by chance in some frames.
        if agreeing >= _ENOUGH_AGREEMENT and agreeing > together / 2:
            return
    if agreeing > together / 3:
        return

    def listed(views: set[int]) -> str:
        return ", ".join(str(timeline.videos[view].path) for view in sorted(views))

    if together:
        raise RaysMissError(
            f"The calibration does not fit {listed(occupied)}: the cameras' rays to the person "
            f"meet in {agreeing} of {together} sampled frames. Check that the cameras have not "
            "moved since, that each video is paired with its own camera, and that the videos "
            "start together."
        )
    if len(occupied) >= min(2, len(views)) and cameras is None:
        logger.warning("No person was found in %d frames of %s.", count, listed(views - occupied))
        return
    where = listed(views - occupied) if occupied != views else f"two of {listed(views)} at once"
    raise InputError(
        f"No person was found in {count} frames spread over {where}. Check that these are the "
        "right videos, and that the whole body is in the picture and fills a fifth of it or more."
    )


def _rays(
    pixels: Float[np.ndarray, "frame view 2"], cameras: Cameras | None, sizes: np.ndarray
) -> Float[np.ndarray, "frame view 3"]:
    """Unit rays in each camera's frame."""
    if cameras is not None:
        rays = np.nan_to_num(cameras.rays(pixels[:, :, None]))[:, :, 0]
        return np.einsum("vab,fvb->fva", np.asarray(cameras.R), rays)
    focal = np.broadcast_to(TYPICAL_FOCAL_LENGTH * sizes.max(axis=-1), pixels.shape[:2])
    rays = np.concatenate([pixels - (sizes - 1) / 2, focal[..., None]], axis=-1)
    return rays / np.linalg.norm(rays, axis=-1, keepdims=True)


def _to_camera_axes(
    vectors: Float[np.ndarray, "frame view limb 3"], rays: Float[np.ndarray, "frame view 3"]
) -> Float[np.ndarray, "frame view limb 3"]:
    """Applies the smallest rotation that takes the optical axis to the ray.

    The network sees a crop as if the camera looked straight at it.
    """
    axis = np.cross([0, 0, 1], rays)[:, :, None]
    turned = np.cross(axis, vectors)
    vectors = vectors + turned + np.cross(axis, turned) / (1 + rays[:, :, None, 2:])
    return vectors.astype(np.float32)
