"""From videos to observations."""

import dataclasses
import logging

import numpy as np
from jaxtyping import Float

from lof_jax.detection.base import Detector, Sighting
from lof_jax.detection.checkpoint import Journal
from lof_jax.detection.choosing import NumberedPerson
from lof_jax.detection.crop_tracker import AcrossViews, ViewByView, look_at_everyone
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Timeline
from lof_jax.runtime.batching import BATCH_FRAMES, in_batches
from lof_jax.runtime.progress import with_progress
from lof_jax.take import LimbObservations, Observations
from lof_jax.tracking.selection import RaysMissError

logger = logging.getLogger(__name__)

_TRIAL_FRAMES, _SAMPLED_FRAMES, _ENOUGH_AGREEMENT = 20, 24, 4
# Of the image's longer side: a phone's main camera. It only turns limb directions a few degrees.
TYPICAL_FOCAL_LENGTH = 0.85


def detect_videos(
    timeline: Timeline, cameras: Cameras | None, detector: Detector, person: int | None = None
) -> Observations:
    """One person's keypoints and limb directions. Videos are streamed side by side."""
    skeleton, records = detector.skeleton, _follow(timeline, cameras, detector, person or 0)
    sizes = np.array([video.size for video in timeline.videos])
    seen = (records["found"] & timeline.present)[..., None]
    confidences = np.where(seen, records["confidences"], 0)
    keypoints = np.where(seen[..., None], records["keypoints"], np.nan)

    parents, children = skeleton.limbs.T
    directions = np.empty((*records.shape, skeleton.num_limbs, 3), np.float32)
    for start in range(0, len(records), BATCH_FRAMES):
        batch = records[frames := slice(start, start + BATCH_FRAMES)]
        bones = batch["shape"][:, :, children] - batch["shape"][:, :, parents]
        bones /= np.linalg.norm(bones, axis=-1, keepdims=True).clip(1e-9)
        bones = _to_camera_axes(bones, _rays(batch["crop"][:, :, 0], cameras, sizes))
        directions[frames] = np.where(seen[frames, ..., None], bones, np.nan)
    limbs = LimbObservations(directions, confidences[:, :, skeleton.limbs].min(axis=-1))
    names = None if cameras is None else cameras.labels
    return Observations(keypoints, confidences, skeleton, names, timeline.fps, limbs, sizes)


def _follow(
    timeline: Timeline, cameras: Cameras | None, detector: Detector, person: int
) -> np.ndarray:
    """A record of each frame and view: whether the person was `found`, and a Sighting's fields."""
    joints = detector.skeleton.num_joints
    fields = [
        ("found", "?", ()),
        ("keypoints", "<f4", (joints, 2)),
        ("confidences", "<f4", (joints,)),
    ]
    fields += [("shape", "<f4", (joints, 3)), ("crop", "<f8", (2, 2))]
    records = np.zeros(timeline.indices.shape, fields)
    if cameras is not None:
        follower, enough = NumberedPerson(detector, cameras, timeline.fps, person), 2
    elif person:
        raise InputError(
            "Without a calibration, the cameras cannot agree on who is who. Give --calibration, "
            "or leave --person out."
        )
    else:
        follower, enough = ViewByView(detector, len(timeline.videos)), len(timeline.videos)

    journal = Journal(timeline, cameras, person, getattr(detector, "digest", None))
    # A follower goes on from a frame in which it had the person.
    counts = records["found"][: journal.read_into(records)].sum(axis=1)
    had = np.flatnonzero(counts >= min(enough, counts.max(initial=1)))
    done = int(had[-1]) + 1 if len(had) else 0
    records[done:] = np.zeros((), fields)
    if done:
        logger.info("Going on from an earlier run's %d frames of %d.", done, len(records))
        views = np.flatnonzero((last := records[done - 1])["found"]).tolist()
        follower.resume(done - 1, {view: Sighting(*last[view].tolist()[1:]) for view in views})

    rest, trial = timeline.part(slice(done, None)), min(_TRIAL_FRAMES, len(records))
    for frame, images in enumerate(
        with_progress(rest.frames(), "Detecting", rest.num_frames), done
    ):
        for view, sighting in enumerate(follower(images)):
            if sighting:
                records[frame, view] = (True, *dataclasses.astuple(sighting))
        journal.write(frame, records[frame])
        # Seeking all over the take is slow, and needless once the person is being followed.
        if frame + 1 == trial and (records["found"][:trial].sum(axis=1) >= enough).mean() < 0.9:
            _require_person(timeline, cameras, detector, person)
    if isinstance(follower, NumberedPerson):
        follower.finish()
        frames = records["found"].sum(axis=0)
        for view in np.flatnonzero(5 * frames < frames.max()).tolist():
            logger.warning(
                "%s agrees with the other cameras on the person in %d of %d frames. If it does "
                "show them, run `lof-jax check`.",
                *(timeline.videos[view].path, frames[view], len(records)),
            )
    journal.finish()
    return records


def _require_person(
    timeline: Timeline, cameras: Cameras | None, detector: Detector, person: int
) -> None:
    """Looks at frames from all over the take, until they show that the long run is worth it."""
    count = min(_SAMPLED_FRAMES, timeline.num_frames)
    views, occupied = set(range(len(timeline.videos))), set()
    together = agreeing = most = 0
    for images in timeline.sample(count):
        if cameras is None:
            occupied |= {v for v in views - occupied if look_at_everyone(detector, images[v], True)}
            if occupied == views:
                return
            continue
        people, showing = AcrossViews(detector, cameras, timeline.fps).people(images, True)
        occupied |= showing
        together, agreeing = together + (len(showing) >= 2), agreeing + bool(people)
        most = max(most, len(people))
        # The rays of a wrong calibration meet by chance in some frames.
        if agreeing >= _ENOUGH_AGREEMENT and agreeing > together / 2 and most > person:
            return
    if agreeing > together / 3:
        if most > person:
            return
        raise InputError(
            f"There is no person {person}: {count} frames spread over the videos show at most "
            f"{most} at once in two cameras, and --person counts from 0."
        )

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
        rays = np.nan_to_num(in_batches(cameras.rays, pixels[:, :, None]))[:, :, 0]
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
