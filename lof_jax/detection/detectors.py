"""Runs the detector that `--model` names."""

from pathlib import Path

from lof_jax.detection.videos import detect_videos
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.skeleton import Skeleton
from lof_jax.io.files import PathLike
from lof_jax.io.video import Timeline
from lof_jax.take import Observations


def detect_person(
    timeline: Timeline,
    cameras: Cameras | None,
    model: PathLike,
    skeleton: Skeleton | None,
    person: int | None = None,
) -> Observations:
    # Imported here, so that a run from keypoints does not load the detector's runtime.
    from lof_jax.detection.blazepose import BlazePose

    if skeleton is not None:
        BlazePose.skeleton.find_joints(skeleton)
    if model != "blazepose" and Path(model).suffix.lower() != ".task":
        raise InputError(f"There is no model {model}. Give blazepose, or a MediaPipe .task file.")
    detector = BlazePose(None if model == "blazepose" else Path(model))
    return detect_videos(timeline, cameras, detector)
