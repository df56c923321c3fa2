"""What the commands `reconstruct`, `detect` and `calibrate` do, without their files."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lof_jax.body.skeleton import Skeleton
from lof_jax.calibration.check.diagnosis import find_faults
from lof_jax.calibration.check.fault import Fault
from lof_jax.calibration.estimate import Calibration, check_calibration_options, estimate_cameras
from lof_jax.detection.checkpoint import keeping_detections
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.bone_lengths import read_bone_lengths
from lof_jax.io.calibration.intrinsics import read_intrinsics
from lof_jax.io.files import PathLike, require_file
from lof_jax.io.inputs import Inputs, find_sources
from lof_jax.io.media.video import Timeline
from lof_jax.io.units import METRES_PER_UNIT, Unit
from lof_jax.motion.methods import METHODS, Estimate, estimate_motion, require_use_of_lengths
from lof_jax.pipeline.load import Take, observe_uncalibrated, open_take
from lof_jax.pipeline.summary import Summary, summarise
from lof_jax.sync.resample import synchronise
from lof_jax.take import Motion, Observations

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Reconstruction:
    """A motion, with all that its files and its summary are made from."""

    cameras: Cameras
    estimate: Estimate
    summary: Summary
    timeline: Timeline | None
    """The videos' frames that the motion's frames show, after `--sync`."""
    units: Unit
    """Of the calibration file. The cameras and the motion are in metres."""
    faults: tuple[Fault, ...]


@keeping_detections()
def reconstruct(
    inputs: Inputs | Observations,
    calibration: PathLike | Cameras,
    *,
    cameras: Sequence[str] | None = None,
    skeleton: PathLike | Skeleton | None = None,
    model: PathLike = "blazepose",
    person: int | None = None,
    fps: float | None = None,
    units: Unit | None = None,
    method: str = "auto",
    bone_lengths: PathLike | None = None,
    sync: bool = False,
) -> Motion:
    """What `lof-jax reconstruct` does, without writing files. The options are the command's."""
    check_options(method, bone_lengths)
    take = open_take(
        inputs,
        calibration,
        cameras=cameras,
        skeleton=skeleton,
        model=model,
        person=person,
        fps=fps,
        units=units,
        sync=sync,
    )
    return reconstruct_take(take, method, bone_lengths, sync).estimate.motion


def check_options(method: str, bone_lengths: PathLike | None) -> None:
    """Raises before the detection, which may take long, what `reconstruct_take` would after it."""
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if bone_lengths is not None:
        require_use_of_lengths(method)
        require_file(Path(bone_lengths))


def reconstruct_take(
    take: Take, method: str = "auto", bone_lengths: PathLike | None = None, sync: bool = False
) -> Reconstruction:
    cameras, observations, timeline = take.cameras, take.observations, take.timeline
    lengths = None
    if bone_lengths is not None:
        lengths = read_bone_lengths(bone_lengths, observations.skeleton)
    if not len(observations.stereo_frames):
        raise InputError(
            f"No joint is seen by two of {', '.join(cameras.labels)} in the same frame. "
            "Use cameras that film the person at the same time."
        )
    if sync:
        observations, lags = synchronise(cameras, observations)
        timeline = timeline and timeline.shifted(lags)
    faults = tuple(find_faults(cameras, observations, take.scale.stated))
    for fault in faults:
        logger.warning("%s", fault.message)
    units = take.scale.unit(cameras, observations)
    cameras = dataclasses.replace(cameras, t=cameras.t * METRES_PER_UNIT[units])

    estimate = estimate_motion(cameras, observations, method, lengths)
    if not np.isfinite(estimate.motion.positions).any():
        raise InputError(
            f"No joint could be placed: the rays of {', '.join(cameras.labels)} never cross. "
            f"Check that {take.scale.source} puts the cameras in different places."
        )
    summary = summarise(cameras, estimate)
    for warning in summary.warnings:
        logger.warning("%s", warning)
    return Reconstruction(cameras, estimate, summary, timeline, units, faults)


def detect(
    videos: Inputs,
    calibration: PathLike | Cameras | None = None,
    *,
    model: PathLike = "blazepose",
    person: int | None = None,
    fps: float | None = None,
) -> Observations:
    """What `lof-jax detect` does. With a calibration, all views follow the same person."""
    sources = find_sources(videos)
    if not sources[0].is_pictures:
        raise InputError(f"{sources[0].path} holds keypoints already. Give it to `reconstruct`.")
    if calibration is not None:
        return open_take(videos, calibration, model=model, person=person, fps=fps).observations
    return observe_uncalibrated(sources, model, person, fps)


def calibrate(
    inputs: Inputs | Observations,
    intrinsics: PathLike | Cameras,
    *,
    baseline: float | None = None,
    height: float | None = None,
    method: str = "auto",
    **options: Any,
) -> Calibration:
    """What `lof-jax calibrate` does, without writing a file.

    The other options are `reconstruct`'s `cameras`, `skeleton`, `model`, `person` and `fps`.
    """
    check_calibration_options(method, baseline, height)
    lenses = intrinsics if isinstance(intrinsics, Cameras) else read_intrinsics(intrinsics)
    take = open_take(inputs, lenses, posed=False, **options)
    result = estimate_cameras(
        take.cameras, take.observations, baseline=baseline, height=height, method=method
    )
    for warning in result.warnings:
        logger.warning("%s", warning)
    return result
