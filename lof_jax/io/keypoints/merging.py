"""Puts all cameras' keypoint files on the same frames and the same joints."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from lof_jax.body.anatomy import skeleton_for
from lof_jax.body.skeleton import Skeleton
from lof_jax.detections import Detections, ViewDetections, frames_to_keep
from lof_jax.errors import InputError
from lof_jax.io.keypoints.detections import LARGEST_FILE_BYTES, KeypointFile
from lof_jax.io.keypoints.joints import with_common_joints
from lof_jax.io.sequences import common_span
from lof_jax.take import FrameNumbers, Observations

_LARGEST_TAKE_BYTES = 4 * LARGEST_FILE_BYTES


def merge_files(
    files: Sequence[KeypointFile], skeleton: Skeleton | None, fps: float, one_rate: bool = True
) -> Detections:
    """One file for each view. `skeleton` names the joints of files that name none."""
    if empty := [str(file.path) for file in files if not len(file.frames)]:
        raise InputError(
            f"{', '.join(empty)} holds nobody in any frame. Detect again, or leave this camera "
            "out with --cameras."
        )
    span = common_span([file.span for file in files], [file.path for file in files], one_rate)
    files = with_common_joints(files, skeleton)
    every = [*files, *filter(None, (file.landmarks for file in files))]
    kept = frames_to_keep(np.concatenate([file.frames for file in every]) - span.start, len(span))
    if kept is not None:
        if not one_rate:
            raise InputError(
                f"{files[0].path} and the others show nobody for most of the take, which can be "
                "skipped only at one frame rate. Split the take where it is empty."
            )
        files, span = [_renumbered(file, kept + span.start) for file in files], range(len(kept))
    if len(span) * len(files) * files[0].points[0].nbytes > _LARGEST_TAKE_BYTES:
        raise InputError(
            f"The {len(span)} frames of {files[0].path} and the others need more than "
            f"{_LARGEST_TAKE_BYTES >> 30} GB. Split the take."
        )
    views = tuple(
        ViewDetections(
            str(file.path),
            file.frames - span.start,
            file.points[..., :2],
            file.points[..., 2],
            one_subject=file.most_people <= 1,
        )
        for file in files
    )
    joints = skeleton_for(files[0].joint_names or ())
    landmarks = _landmarks(files, skeleton, span)
    return Detections(views, len(span), joints, fps, landmarks=landmarks, frame_numbers=kept)


def _renumbered(file: KeypointFile, kept: FrameNumbers) -> KeypointFile:
    landmarks = file.landmarks and _renumbered(file.landmarks, kept)
    return dataclasses.replace(file, frames=np.searchsorted(kept, file.frames), landmarks=landmarks)


def _landmarks(
    files: Sequence[KeypointFile], skeleton: Skeleton | None, span: range
) -> Observations | None:
    landmarks = [file.landmarks for file in files if file.landmarks is not None]
    if len(landmarks) < len(files):
        return None
    landmarks = with_common_joints(landmarks, skeleton)
    points = np.stack([own.per_frame(np.arange(len(own.frames)), span) for own in landmarks], 1)
    names = landmarks[0].joint_names or ()
    return Observations(points[..., :2], points[..., 2], skeleton_for(names))
