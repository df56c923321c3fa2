"""Runs the detector that `--model` names."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lof_jax.body.skeleton import Skeleton
from lof_jax.correspondence.association import SAME_PERSON
from lof_jax.detection.rotation import turn_cameras, turn_observations
from lof_jax.detection.videos import detect_videos
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median, spread
from lof_jax.io.files import PathLike
from lof_jax.io.media.video import Timeline
from lof_jax.take import Observations
from lof_jax.tracking.selection import RaysMissError

_SELDOM, _NEARLY_ALWAYS = 0.2, 0.9


def detect_person(
    timeline: Timeline,
    cameras: Cameras | None,
    model: PathLike,
    skeleton: Skeleton | None = None,
    person: int = 0,
    quarter_turns: Sequence[int] = (),
) -> Observations:
    """`quarter_turns`, clockwise, make each picture upright. The result is of unturned pictures."""
    if not any(quarter_turns):
        return _detect(timeline, cameras, model, skeleton, person)
    videos = [v.turned(turns) for v, turns in zip(timeline.videos, quarter_turns, strict=True)]
    timeline = dataclasses.replace(timeline, videos=videos)
    cameras = cameras and turn_cameras(cameras, quarter_turns)
    upright = _detect(timeline, cameras, model, skeleton, person)
    return turn_observations(upright, np.negative(quarter_turns).tolist())


def detect_on_doubtful_rig(
    timeline: Timeline,
    cameras: Cameras | None,
    model: PathLike,
    skeleton: Skeleton | None,
    person: int,
    quarter_turns: Sequence[int],
) -> Observations:
    """As `detect_person`, but a view whose rays miss the others' keeps what it sees by itself."""
    detect = functools.partial(detect_person, timeline, quarter_turns=quarter_turns)
    try:
        together = detect(cameras, model, skeleton, person)
    except RaysMissError:
        return detect(None, model, skeleton)
    found = together.weights.any(axis=-1)
    if cameras is None or found.mean(axis=0).min() >= _NEARLY_ALWAYS:
        return together
    alone = detect(None, model, skeleton)
    gaps = median(np.linalg.norm(alone.keypoints - together.keypoints, axis=-1), axis=-1)
    same = (gaps < SAME_PERSON * spread(together.keypoints)).sum(axis=0)
    # Where a view did agree with the others, it shows whether it follows the same person alone.
    is_trusted = (same >= _NEARLY_ALWAYS * found.sum(axis=0)) | (found.mean(axis=0) < _SELDOM)
    added = (is_trusted & ~found)[..., None]
    return dataclasses.replace(
        together,
        keypoints=np.where(added[..., None], alone.keypoints, together.keypoints),
        confidences=np.where(added, alone.confidences, together.confidences),
    )


def _detect(
    timeline: Timeline,
    cameras: Cameras | None,
    model: PathLike,
    skeleton: Skeleton | None,
    person: int,
) -> Observations:
    # Imported here, so that a run loads the runtime of its own detector only.
    if model == "blazepose" or Path(model).suffix.lower() == ".task":
        from lof_jax.detection.blazepose import BlazePose

        BlazePose.skeleton.find_joints(skeleton or BlazePose.skeleton)
        detector = BlazePose(None if model == "blazepose" else Path(model), len(timeline.videos))
        return detect_videos(timeline, cameras, detector, person)

    from lof_jax.detection.multiview_pass import detect_with_network
    from lof_jax.models.store import load_model

    network = load_model(model)
    network.skeleton.find_joints(skeleton or network.skeleton)
    return detect_with_network(timeline, cameras, network, person)
