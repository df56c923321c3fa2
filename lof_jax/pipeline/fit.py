"""The stages from each person's keypoints to their motion: checking the rig, and fitting."""

import dataclasses
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.body.forward_kinematics import Body
from lof_jax.calibration.check.diagnosis import diagnose
from lof_jax.calibration.check.fault import Fault
from lof_jax.calibration.check.intervals import Mask, find_faulty_intervals
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.bone_lengths import read_bone_lengths
from lof_jax.io.files import PathLike, require_file
from lof_jax.io.media.video import Timeline
from lof_jax.io.units import METRES_PER_UNIT, Unit
from lof_jax.motion.exact_lengths import with_exact_lengths
from lof_jax.motion.methods import METHODS, Estimate, estimate_motion, require_use_of_lengths
from lof_jax.pipeline.observe import Take
from lof_jax.pipeline.summary import Summary, summarise
from lof_jax.runtime.progress import while_working

logger = logging.getLogger(__name__)


class CheckedRig(NamedTuple):
    cameras: Cameras
    """In metres."""
    units: Unit
    """Of the calibration file."""
    faults: tuple[Fault, ...]
    faulty: Mask
    """The views that are not to be used, frame by frame."""


@dataclasses.dataclass(frozen=True)
class Reconstruction:
    """One person's motion, with all that its files and its summary are made from."""

    cameras: Cameras
    estimate: Estimate
    summary: Summary
    timeline: Timeline | None
    """The videos' frames that the motion's frames show, once they are aligned."""
    units: Unit
    """Of the calibration file. The cameras and the motion are in metres."""
    faults: tuple[Fault, ...]
    body: Body | None = None
    """The scaled body, if it is known from other takes."""
    camera_times: Float[np.ndarray, "frame view"] | None = None
    """Seconds into each camera's own recording."""


class Physique(NamedTuple):
    """What stays the same of one person from take to take."""

    lengths: Float[np.ndarray, " limb"]
    """Metres. NaN for a bone that is not rigid, or was never seen."""
    body: Body | None


def check_options(method: str, bone_lengths: PathLike | None) -> None:
    """Raises before the detection, which may take long, what `fit_person` would after it."""
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if bone_lengths is not None:
        require_use_of_lengths(method)
        require_file(Path(bone_lengths))


def check_people(takes: Mapping[int, Take], is_aligned: bool = False) -> dict[int, CheckedRig]:
    """The first person shows the rig's faults, but a detector can stray on each at other times.

    Views are aligned by person 0, who moves most. A lag that only a bystander shows is chance.
    """
    first, *others = takes
    rigs = {first: check_rig(takes[first], in_step=is_aligned and first > 0)}
    for number in others:
        faulty, is_stray, faults = find_faulty_intervals(
            takes[number].cameras, takes[number].observations
        )
        for fault in faults:
            logger.warning("Person %d: %s", number, fault.message)
        rigs[number] = rigs[first]._replace(faulty=faulty | is_stray)
    return rigs


def check_rig(take: Take, in_step: bool = False) -> CheckedRig:
    """Warns of each fault, and settles the unit of length."""
    cameras, observations = take.cameras, take.observations
    if not len(observations.stereo_frames):
        raise InputError(
            f"No joint is seen by two of {', '.join(cameras.labels)} in the same frame. "
            "Use cameras that film the person at the same time."
        )
    faults, faulty = diagnose(cameras, observations, take.scale.stated)
    faults = [fault for fault in faults if not (in_step and fault.kind == "sync")]
    for fault in faults:
        logger.warning("%s", fault.message)
    units = take.scale.unit(cameras, observations)
    cameras = dataclasses.replace(cameras, t=cameras.t * METRES_PER_UNIT[units])
    return CheckedRig(cameras, units, tuple(faults), faulty)


def fit_person(
    take: Take,
    rig: CheckedRig,
    method: str,
    bone_lengths: PathLike | None,
    physique: Physique | None = None,
    who: str = "",
) -> Reconstruction:
    """A length in the file `bone_lengths` goes before that of `physique`. `who` opens warnings."""
    lengths, body = physique or (None, None)
    if bone_lengths is not None:
        given = read_bone_lengths(bone_lengths, take.observations.skeleton)
        lengths = given if lengths is None else np.where(np.isnan(given), lengths, given)
    # A named method is its paper's alone.
    left_out = rig.faulty & take.observations.weights.any(axis=-1) & (method == "auto")
    seen = take.observations.without(left_out)
    with while_working("Finding the positions"):
        estimate = estimate_motion(rig.cameras, seen, method, lengths)
    if not np.isfinite(estimate.motion.positions).any():
        raise InputError(
            f"No joint could be placed: the rays of {', '.join(rig.cameras.labels)} never cross. "
            f"Check that {take.scale.source} puts the cameras in different places."
        )
    if physique is not None and lengths is not None:
        estimate = dataclasses.replace(
            estimate, motion=with_exact_lengths(estimate.motion, lengths)
        )
    summary = summarise(rig.cameras, estimate, left_out)
    for warning in summary.warnings:
        logger.warning("%s%s", who, warning)
    return Reconstruction(
        rig.cameras,
        estimate,
        summary,
        take.timeline,
        rig.units,
        rig.faults,
        body,
        take.camera_times,
    )
