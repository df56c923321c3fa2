"""From videos or keypoints, and a calibration, to motion."""

import dataclasses
import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from lof_jax.calibration.check.diagnosis import find_faults
from lof_jax.calibration.check.fault import Fault
from lof_jax.calibration.sync import synchronise
from lof_jax.detection.detectors import detect_person
from lof_jax.detection.keypoint_files import observe_person
from lof_jax.detection.roster import RaysMissError, announce
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.skeleton import Skeleton
from lof_jax.io.bone_lengths import read_bone_lengths
from lof_jax.io.calibration import read_rig
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike, require_file
from lof_jax.io.inputs import Inputs, Source, find_sources, open_videos, source_names
from lof_jax.io.keypoints.files import read_detections
from lof_jax.io.npz import read_observations
from lof_jax.io.pairing import fit_image_sizes, pair_observations, pair_with_cameras
from lof_jax.io.skeletons import load_skeleton
from lof_jax.io.units import METRES_PER_UNIT, Unit, as_unit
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
    timeline: Timeline | None = None
    """The videos' frames that the observations are of."""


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

    @property
    def videos(self) -> Sequence[Video] | None:
        return self.timeline and self.timeline.videos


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
    )
    return reconstruct_take(take, method, bone_lengths, sync).estimate.motion


def check_options(method: str, bone_lengths: PathLike | None) -> None:
    """Raises before the detection, which may take long, what `reconstruct_take` would after it."""
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if bone_lengths is not None:
        require_file(Path(bone_lengths))


def reconstruct_take(
    take: Take, method: str = "auto", bone_lengths: PathLike | None = None, sync: bool = False
) -> Reconstruction:
    cameras, observations, timeline = take.cameras, take.observations, take.timeline
    lengths = None
    if bone_lengths is not None:
        lengths = read_bone_lengths(bone_lengths, observations.skeleton)
    if not ((observations.weights > 0).sum(axis=1) >= 2).any():
        raise InputError(
            f"No joint is seen by two of {', '.join(cameras.labels)} in the same frame. "
            "Use cameras that film the person at the same time."
        )
    try:
        units = take.scale.unit(cameras, observations)
    except InputError:
        # Exchanged, mirrored or normalised inputs give a body that fits no unit.
        _warn_of([fault for fault in find_faults(cameras, observations) if fault.kind != "units"])
        raise
    cameras = dataclasses.replace(cameras, t=cameras.t * METRES_PER_UNIT[units])
    if sync:
        observations, lags = synchronise(cameras, observations)
        timeline = timeline and timeline.shifted(lags)
    _warn_of(faults := tuple(find_faults(cameras, observations)))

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


def _warn_of(faults: Sequence[Fault]) -> None:
    for fault in faults:
        logger.warning("%s", fault.message)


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
    rate = _frame_rate(fps, sources)
    observations = detect_person(open_videos(sources, rate), None, model, person=_number(person))
    names = source_names(sources)
    return dataclasses.replace(observations, camera_names=names, fps=fps or observations.fps)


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
    """Pairs the inputs with their cameras, and finds one person. Most options are the commands'.

    Args:
        most_frames: Detects in no more consecutive frames than this, from the videos' middle.
        lenient: Opens a rig with faults. A camera that cannot be fitted to its images keeps its
            calibrated size, and one that agrees with no other follows its most prominent person.
        posed: False if only the lenses are known. Every view then follows its own person.
    """
    person = _number(person)
    if skeleton is not None and not isinstance(skeleton, Skeleton):
        skeleton = load_skeleton(skeleton)
    sources = [] if isinstance(inputs, Observations) else find_sources(inputs)
    rig, timeline = _open_calibration(calibration, units), None
    if isinstance(inputs, Observations) or sources[0].kind == "npz":
        seen = inputs if isinstance(inputs, Observations) else read_observations(sources[0].path)
        announce([f"frames 0 to {seen.num_frames - 1}"], person)
        paired, seen = pair_observations(seen, rig.cameras, cameras, lenient, rig.left_out)
        fps = _frame_rate(seen.fps if fps is None else fps, [])
    else:
        pairs = pair_with_cameras(source_names(sources), rig.cameras.labels, cameras, rig.left_out)
        sources = [sources[index] for index, _ in pairs]
        paired, rate = rig.cameras.select([view for _, view in pairs]), _frame_rate(fps, sources)
        if sources[0].is_pictures:
            timeline = open_videos(sources, rate)
            timeline = timeline.middle(most_frames or timeline.num_frames)
            sizes = np.array([video.size for video in timeline.videos])
            paired = fit_image_sizes(paired, sizes, [str(s.path) for s in sources], lenient)
            turns = [rig.quarter_turns.get(name, 0) for name in paired.labels]
            seen = _detect(
                timeline, paired if posed else None, model, skeleton, person, turns, lenient
            )
        else:
            views = [read_detections(source.content) for source in sources]
            seen = observe_person(views, paired if posed else None, skeleton, person, rate, lenient)
    if skeleton is not None:
        seen = seen.with_skeleton(skeleton)
    seen = dataclasses.replace(seen, fps=fps or seen.rate, camera_names=paired.labels)
    return Take(paired, seen, rig.scale, timeline)


def _detect(
    timeline: Timeline,
    cameras: Cameras | None,
    model: PathLike,
    skeleton: Skeleton | None,
    person: int,
    turns: Sequence[int],
    lenient: bool,
) -> Observations:
    """If `lenient`, a view that seldom agrees with the others shows that the rig is at fault."""
    try:
        seen = detect_person(timeline, cameras, model, skeleton, person, turns)
        frames = seen.weights.any(axis=-1).sum(axis=0)
        if not lenient or cameras is None or 2 * frames.min() >= frames.max():
            return seen
    except RaysMissError:
        if not lenient:
            raise
        return detect_person(timeline, None, model, skeleton, 0, turns)
    alone = detect_person(timeline, None, model, skeleton, 0, turns)
    seldom = (2 * frames < frames.max())[:, None]
    return dataclasses.replace(
        seen,
        keypoints=np.where(seldom[..., None], alone.keypoints, seen.keypoints),
        confidences=np.where(seldom, alone.confidences, seen.confidences),
    )


def _number(person: int | None) -> int:
    if person is not None and person < 0:
        raise InputError(f"There is no person {person}. --person counts from 0.")
    return person or 0


def _frame_rate(fps: float | None, sources: Sequence[Source]) -> float:
    """The rate of inputs that state none. Videos do."""
    if fps is not None and not 0 < fps < math.inf:
        raise InputError(f"The frame rate is {fps}. Give a positive number of frames per second.")
    if fps is None and {source.kind for source in sources} != {"video"}:
        what = "images" if sources and sources[0].is_pictures else "keypoints"
        logger.warning("The %s have no frame rate: taking %g Hz. Set --fps.", what, ASSUMED_FPS)
    return fps or ASSUMED_FPS


@dataclasses.dataclass(frozen=True)
class _Calibration:
    cameras: Cameras
    """In the file's own unit."""
    scale: Scale
    quarter_turns: Mapping[str, int]
    left_out: Mapping[str, str]


def _open_calibration(calibration: PathLike | Cameras, units: Unit | None) -> _Calibration:
    units = None if units is None else as_unit(units, "--units")
    if isinstance(calibration, Cameras):
        return _Calibration(calibration, Scale("the calibration", units or "m"), {}, {})
    rig = read_rig(path := Path(calibration))
    scale = Scale(str(path), units or rig.units, rig.customary_units)
    turns = {entry.name: entry.quarter_turns for entry in rig.entries}
    with blaming(path):
        return _Calibration(rig.cameras("m"), scale, turns, rig.left_out)
