"""From videos or keypoints, and a calibration, to motion and its files."""

import dataclasses
import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lof_jax.detection.detectors import detect_person
from lof_jax.detection.videos import RaysMissError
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
from lof_jax.io.video import Timeline, Video
from lof_jax.motion.body_size import Scale
from lof_jax.motion.estimate import METHODS, Estimate, estimate_motion
from lof_jax.motion.summary import Summary, summarise
from lof_jax.take import ASSUMED_FPS, Motion, Observations

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Take:
    """Cameras and observations, with the same views in the same order."""

    cameras: Cameras
    """In the calibration's own unit, which `scale` settles."""
    observations: Observations
    scale: Scale
    videos: list[Video] | None


def open_take(
    inputs: Inputs | Observations,
    calibration: PathLike | Cameras,
    *,
    cameras: Sequence[str] | None = None,
    skeleton: PathLike | Skeleton | None = None,
    model: PathLike = "blazepose",
    person: int | None = None,
    fps: float | None = None,
    units: Unit | None = None,
    most_frames: int | None = None,
    lenient: bool = False,
    posed: bool = True,
) -> Take:
    """Pairs the inputs with their cameras, and detects in videos. The options are the commands'.

    Args:
        most_frames: Detects in no more consecutive frames than this, from the videos' middle.
        lenient: Opens a rig with faults. A camera that cannot be fitted to its images keeps its
            calibrated size, and where the views agree on nobody, each follows its largest person.
        posed: False if only the lenses are known. Each view then follows its largest person.
    """
    if fps is not None and not 0 < fps < math.inf:
        raise InputError(f"The frame rate is {fps}. Give a positive number of frames per second.")
    if skeleton is not None and not isinstance(skeleton, Skeleton):
        skeleton = load_skeleton(skeleton)
    source = inputs if isinstance(inputs, Observations) else open_inputs(inputs)
    rig, scale = _open_calibration(calibration, units)

    if isinstance(source, Observations):
        videos = None
        rig, observations = pair_observations(source, rig, cameras, lenient)
    else:
        rig, videos = pair_videos(source, rig, cameras, lenient)
        timeline = Timeline.of(videos)
        timeline.warn_of_differences()
        timeline = timeline.middle(most_frames or timeline.num_frames)
        try:
            observations = detect_person(timeline, rig if posed else None, model, skeleton)
        except RaysMissError:
            if not lenient:
                raise
            observations = detect_person(timeline, None, model, skeleton)
    if skeleton is not None:
        observations = observations.with_skeleton(skeleton)
    if fps is None and observations.fps is None:
        logger.warning("The keypoints have no frame rate: taking %g Hz. Set --fps.", ASSUMED_FPS)
    rate = fps or observations.rate
    observations = dataclasses.replace(observations, fps=rate, camera_names=rig.labels)
    return Take(rig, observations, scale, videos)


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
    take = open_take(
        inputs, calibration, cameras=chosen, skeleton=skeleton, model=model, fps=fps, units=units
    )
    cameras, observations, scale, videos = take.cameras, take.observations, take.scale, take.videos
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
    timeline = Timeline.of(source)
    timeline.warn_of_differences()
    return detect_person(timeline, cameras, model, None)


def _open_calibration(calibration: PathLike | Cameras, units: Unit | None) -> tuple[Cameras, Scale]:
    """The cameras in their own unit, and what is known of that unit."""
    units = None if units is None else as_unit(units, "--units")
    if isinstance(calibration, Cameras):
        return calibration, Scale("the calibration", units or "m")
    rig = read_rig(path := Path(calibration))
    with blaming(path):
        return rig.cameras("m"), Scale(str(path), units or rig.units, rig.customary_units)
