"""Puts a motion file on a take's clock and into its cameras' world, so that it labels pictures."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from lof_jax.errors import InputError
from lof_jax.geometry.axes import axis_name, y_up_rotation, z_up_rotation
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Timeline, Video
from lof_jax.io.motion.annotated import AnnotatedMotion
from lof_jax.io.units import METRES_PER_UNIT, Unit

logger = logging.getLogger(__name__)

# The units differ tenfold, so the one that comes nearest to this is the right one.
_USUAL_CAMERA_METRES = 4.0
_SAME_PLACE_METRES = 0.1
_FRAMES_TRIED = 64

Joints = Float[np.ndarray, "instant joint 3"]


class TakeLabels(NamedTuple):
    cameras: Cameras
    """In metres."""
    joints: Joints
    sigma: Float[np.ndarray, "instant joint"]
    video_frames: Int[np.ndarray, "instant view"]
    """-1 where a video has no picture of the instant."""
    joint_names: tuple[str, ...]


def labels_for(
    annotated: AnnotatedMotion, cameras: Cameras, units: Unit | None, videos: Sequence[Video]
) -> TakeLabels:
    """`cameras` are in their file's own unit. A joint that was only filled in is no label."""
    motion = annotated.motion
    joints = motion.positions.astype(float)
    if motion.views is not None:
        joints = np.where(motion.views[..., None] > 0, joints, np.nan)
    if not np.isfinite(joints).any():
        raise InputError("it holds no position. Give a motion in which the person is placed.")
    sigma = np.zeros(joints.shape[:2]) if motion.sigma is None else np.nan_to_num(motion.sigma)
    cameras = _in_metres(cameras, units, joints)
    if annotated.cameras is not None:
        _require_same_places(cameras, annotated.cameras)
    elif annotated.labels is not None:
        joints = joints @ _turn_to_world(annotated, cameras).T

    if (times := _recorded_times(annotated, cameras.labels)) is not None:
        frames = np.column_stack(list(map(_frames_at, videos, times.T)))
    else:
        timeline = Timeline.of(videos)
        timeline.warn_of_differences()
        frames = np.where(timeline.present, timeline.indices, -1)
        places = (np.arange(len(frames)) / timeline.fps - annotated.start_seconds) * motion.fps
        joints, sigma = (
            _between_frames(joints, places),
            np.nan_to_num(_between_frames(sigma, places)),
        )
    return TakeLabels(cameras, joints, sigma, frames, motion.joint_names)


def _in_metres(cameras: Cameras, units: Unit | None, joints: Joints) -> Cameras:
    def oddness(metres: float) -> float:
        person = np.nanmedian(joints.reshape(-1, 3), axis=0)
        spread = np.linalg.norm(np.ptp(metres * np.asarray(cameras.centres), axis=0))
        distance = np.linalg.norm(metres * np.asarray(cameras.centres) - person, axis=-1).mean()
        # Cameras that shrink to the origin can be at a usual distance too, but not from each other.
        return abs(np.log(distance / _USUAL_CAMERA_METRES)) + 10 * (spread < _SAME_PLACE_METRES)

    metres = METRES_PER_UNIT[units] if units else min(METRES_PER_UNIT.values(), key=oddness)
    return dataclasses.replace(cameras, t=cameras.t * metres)


def _require_same_places(cameras: Cameras, used: Cameras) -> None:
    theirs = dict(zip(used.labels, np.asarray(used.centres), strict=True))
    for name, centre in zip(cameras.labels, np.asarray(cameras.centres), strict=True):
        if (metres := np.linalg.norm(centre - theirs.get(name, centre))) > _SAME_PLACE_METRES:
            raise InputError(
                f"it was made with camera {name} {metres:.2f} m from where the take's calibration "
                "has it. Give the calibration that it was made with, or reconstruct it again."
            )


def _turn_to_world(annotated: AnnotatedMotion, cameras: Cameras) -> Float[np.ndarray, "3 3"]:
    """A TRC or C3D file may be in the calibration's axes, or turned so that its own axis is up.

    The right turn has the person in view, with the head where the pictures have their top.
    """
    motion = annotated.motion
    placed = motion.positions[np.isfinite(motion.positions).any(axis=(1, 2))]
    joints = placed[:: -(-len(placed) // _FRAMES_TRIED)]
    high, low = (motion.skeleton.is_part(*p) for p in (("shoulder", "neck"), ("hip", "ankle")))
    rises = (joints[:, high, None] - joints[:, None, low]).reshape(-1, 3)
    body_up = np.nan_to_num(rises).sum(axis=0)
    body_up /= max(np.linalg.norm(body_up), 1e-9)
    pictures_up, size = -np.asarray(cameras.R)[:, 1].mean(axis=0), np.asarray(cameras.image_size)

    def fit(turn: np.ndarray) -> float:
        pixels = np.asarray(cameras.project(joints @ turn.T))
        inside = ((pixels >= 0) & (pixels < size[:, None])).all(axis=-1)
        share = inside.sum() / (np.isfinite(joints[..., 0]).sum() * cameras.num_views)
        return share + 0.5 * pictures_up @ turn @ body_up

    to_file = y_up_rotation if annotated.up is not None and annotated.up[1] else z_up_rotation
    up = max([*np.eye(3), *-np.eye(3)], key=lambda axis: fit(to_file(axis).T))
    if fit(to_file(up).T) < fit(np.eye(3)) + 0.2:
        return np.eye(3)
    logger.info(
        "The markers are turned back into the calibration's world, with %s up.", axis_name(up)
    )
    return to_file(up).T


def _recorded_times(
    annotated: AnnotatedMotion, names: Sequence[str]
) -> Float[np.ndarray, "instant view"] | None:
    """A camera that the motion was not made with is taken to run with its first."""
    if annotated.camera_times is None or annotated.cameras is None:
        return None
    times = dict(zip(annotated.cameras.labels, annotated.camera_times.T, strict=True))
    return np.column_stack([times.get(name, annotated.camera_times[:, 0]) for name in names])


def _frames_at(video: Video, seconds: Float[np.ndarray, " instant"]) -> Int[np.ndarray, " instant"]:
    nearest = np.searchsorted((video.times[1:] + video.times[:-1]) / 2, np.nan_to_num(seconds))
    return np.where(np.abs(video.times[nearest] - seconds) < 0.75 / video.fps, nearest, -1)


def _between_frames(values: np.ndarray, places: Float[np.ndarray, " instant"]) -> np.ndarray:
    """NaN beside a gap and beyond the ends. A place that is all but on a frame takes that one."""
    places = np.where(np.abs(places - places.round()) < 0.02, places.round(), places)
    padded = np.concatenate([values, np.full_like(values[:1], np.nan)])
    before, after = (
        padded[np.where((index >= 0) & (index < len(values)), index, -1).astype(int)]
        for index in (np.floor(places), np.ceil(places))
    )
    return before + (places % 1).reshape(-1, *[1] * (values.ndim - 1)) * (after - before)
