"""From videos or keypoints, and a calibration, to motion and its files."""

import dataclasses
import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.skeleton import Skeleton
from lof_jax.io.calibration import read_rig
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike
from lof_jax.io.inputs import Inputs, open_inputs
from lof_jax.io.pairing import pair_observations, pair_videos
from lof_jax.io.skeletons import load_skeleton
from lof_jax.io.units import Unit, as_unit
from lof_jax.io.video import Video
from lof_jax.motion.body_size import Scale
from lof_jax.motion.estimate import METHODS, Estimate, estimate_motion
from lof_jax.motion.summary import Summary, summarise
from lof_jax.take import ASSUMED_FPS, Motion, Observations

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Reconstruction:
    """A motion, with all that its files and its summary are made from."""

    cameras: Cameras
    estimate: Estimate
    summary: Summary
    videos: list[Video] | None


def reconstruct(
    inputs: Inputs | Observations,
    calibration: PathLike | Cameras,
    *,
    cameras: Sequence[str] | None = None,
    skeleton: PathLike | Skeleton | None = None,
    model: PathLike = "blazepose",
    fps: float | None = None,
    units: Unit | None = None,
    method: str = "auto",
) -> Motion:
    """What `lof-jax reconstruct` does, without writing files. The options are the command's."""
    return run_reconstruction(
        inputs, calibration, cameras, skeleton, model, fps, units, method
    ).estimate.motion


def run_reconstruction(
    inputs: Inputs | Observations,
    calibration: PathLike | Cameras,
    chosen: Sequence[str] | None = None,
    skeleton: PathLike | Skeleton | None = None,
    model: PathLike = "blazepose",
    fps: float | None = None,
    units: Unit | None = None,
    method: str = "auto",
) -> Reconstruction:
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if fps is not None and not 0 < fps < math.inf:
        raise InputError(f"The frame rate is {fps}. Give a positive number of frames per second.")
    if skeleton is not None and not isinstance(skeleton, Skeleton):
        skeleton = load_skeleton(skeleton)
    source = inputs if isinstance(inputs, Observations) else open_inputs(inputs)
    cameras, scale = _open_calibration(calibration, units)

    if isinstance(source, Observations):
        videos = None
        cameras, observations = pair_observations(source, cameras, chosen)
    else:
        cameras, videos = pair_videos(source, cameras, chosen)
        observations = _detect(videos, cameras, model, skeleton)
    if skeleton is not None:
        observations = observations.with_skeleton(skeleton)
    if fps is None and observations.fps is None:
        logger.warning("The keypoints have no frame rate: taking %g Hz. Set --fps.", ASSUMED_FPS)
    observations = dataclasses.replace(observations, fps=fps or observations.rate)
    if not ((observations.weights > 0).sum(axis=1) >= 2).any():
        raise InputError(
            f"No joint is seen by two of {', '.join(cameras.labels)} in the same frame. "
            "Use cameras that film the person at the same time."
        )

    cameras = scale.in_metres(cameras, observations)
    estimate = estimate_motion(cameras, observations, method)
    if not np.isfinite(estimate.motion.positions).any():
        raise InputError(
            f"No joint could be placed: the rays of {', '.join(cameras.labels)} never cross. "
            f"Check that {scale.source} puts the cameras in different places."
        )
    summary = summarise(cameras, estimate)
    for warning in summary.warnings:
        logger.warning("%s", warning)
    return Reconstruction(cameras, estimate, summary, videos)


def detect(
    videos: Inputs, calibration: PathLike | Cameras | None = None, *, model: PathLike = "blazepose"
) -> Observations:
    """What `lof-jax detect` does. With a calibration, all views follow the same person."""
    source, cameras = open_inputs(videos), None
    if isinstance(source, Observations):
        raise InputError(f"{videos} holds keypoints already. Give it to `reconstruct`.")
    if calibration is not None:
        cameras, source = pair_videos(source, _open_calibration(calibration, None)[0], None)
    return _detect(source, cameras, model, None)


def _detect(
    videos: list[Video], cameras: Cameras | None, model: PathLike, skeleton: Skeleton | None
) -> Observations:
    # Imported here, so that a run from keypoints does not load the detector's runtime.
    from lof_jax.detection.blazepose import BlazePose
    from lof_jax.detection.videos import detect_videos

    if skeleton is not None:
        BlazePose.skeleton.find_joints(skeleton)
    if model != "blazepose" and Path(model).suffix.lower() != ".task":
        raise InputError(f"There is no model {model}. Give blazepose, or a MediaPipe .task file.")
    return detect_videos(videos, cameras, BlazePose(None if model == "blazepose" else Path(model)))


def _open_calibration(calibration: PathLike | Cameras, units: Unit | None) -> tuple[Cameras, Scale]:
    """The cameras in their own unit, and what is known of that unit."""
    units = None if units is None else as_unit(units, "--units")
    if isinstance(calibration, Cameras):
        return calibration, Scale("the calibration", units or "m")
    rig = read_rig(path := Path(calibration))
    with blaming(path):
        return rig.cameras("m"), Scale(str(path), units or rig.units, rig.customary_units)
