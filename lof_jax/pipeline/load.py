"""Opens a user's inputs and calibration, as one person's observations and their cameras."""

import dataclasses
import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from lof_jax.body.skeleton import Skeleton
from lof_jax.calibration.scale import Scale
from lof_jax.detection.keypoint_files import observe_person
from lof_jax.detection.registry import detect_on_doubtful_rig, detect_person
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration import read_rig
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike
from lof_jax.io.inputs import Inputs, InputSource, find_sources, open_videos, source_names
from lof_jax.io.keypoints.files import read_detections
from lof_jax.io.media.video import Timeline
from lof_jax.io.npz import read_observations
from lof_jax.io.pairing import fit_image_sizes, pair_observations, pair_with_cameras
from lof_jax.io.skeletons import load_skeleton
from lof_jax.io.units import Unit, as_unit
from lof_jax.take import ASSUMED_FPS, Observations
from lof_jax.tracking.selection import announce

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


def observe_uncalibrated(
    sources: Sequence[InputSource], model: PathLike, person: int | None, fps: float | None
) -> Observations:
    """Each view follows the largest person that it first sees."""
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
    sync: bool = False,
    most_frames: int | None = None,
    lenient: bool = False,
    posed: bool = True,
) -> Take:
    """Pairs the inputs with their cameras, and finds one person. Most options are the commands'.

    Args:
        sync: The cameras may be out of step, so their rays need not meet.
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
            seen = (detect_on_doubtful_rig if lenient or sync else detect_person)(
                timeline, paired if posed else None, model, skeleton, person, turns
            )
        else:
            views = [read_detections(source.content) for source in sources]
            seen = observe_person(
                views, paired if posed else None, skeleton, person, rate, lenient or sync
            )
    if skeleton is not None:
        seen = seen.with_skeleton(skeleton)
    seen = dataclasses.replace(seen, fps=fps or seen.rate, camera_names=paired.labels)
    return Take(paired, seen, rig.scale, timeline)


def _number(person: int | None) -> int:
    if person is not None and person < 0:
        raise InputError(f"There is no person {person}. --person counts from 0.")
    return person or 0


def _frame_rate(fps: float | None, sources: Sequence[InputSource]) -> float:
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
