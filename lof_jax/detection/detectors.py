"""Runs the detector that `--model` names."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lof_jax.detection.turning import turn_cameras, turn_observations
from lof_jax.detection.videos import detect_videos
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.skeleton import Skeleton
from lof_jax.io.files import PathLike
from lof_jax.io.video import Timeline
from lof_jax.take import Observations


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
        detector = BlazePose(None if model == "blazepose" else Path(model))
        return detect_videos(timeline, cameras, detector, person)

    from lof_jax.detection.network import detect_with_network
    from lof_jax.models.store import load_model

    network = load_model(model)
    network.skeleton.find_joints(skeleton or network.skeleton)
    return detect_with_network(timeline, cameras, network, person)
