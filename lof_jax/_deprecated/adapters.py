"""Released functions whose work is now shared among stages, as sequences of those stages."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lof_jax.body.skeleton import Skeleton
from lof_jax.detection.base import Box, Detection
from lof_jax.detection.footage import Footage
from lof_jax.detection.registry import open_model
from lof_jax.geometry.cameras import Cameras
from lof_jax.io import inputs, pairing
from lof_jax.io.files import PathLike
from lof_jax.io.keypoints.detections import KeypointFile
from lof_jax.io.keypoints.merging import merge_files
from lof_jax.io.media.video import Image, Timeline
from lof_jax.motion.options import EstimatorOptions
from lof_jax.pipeline import align, commands, fit, load, observe
from lof_jax.pipeline.options import InputOptions
from lof_jax.sync.resample import resample
from lof_jax.take import Observations
from lof_jax.tracking.tracks import track_without_cameras


def open_take(
    inputs: inputs.Inputs | Observations,
    calibration: PathLike | Cameras,
    *,
    sync: bool = False,
    most_frames: int | None = None,
    lenient: bool = False,
    posed: bool = True,
    **options: Any,
) -> observe.Take:
    chosen = InputOptions(**options)
    capture, cameras, scale = load.load(inputs, calibration, chosen)
    if not lenient:
        load.require_calibrated_sizes(capture, cameras)
    capture = align.align_by_time_stamps(capture, 0)
    capture = align.middle_frames(capture, most_frames) if most_frames else capture
    seen = _one_person(capture, cameras if posed else None, chosen.one_person(), lenient or sync)
    return observe.Take(cameras, seen, scale, capture.timeline)


def reconstruct_take(
    take: observe.Take,
    method: str = "auto",
    bone_lengths: PathLike | None = None,
    sync: bool = False,
) -> fit.Reconstruction:
    if sync:
        take = align.remove_lags(
            take, align.align_by_motion(take.cameras, take.observations, least_lag=0)
        )
    return fit.fit_person(take, fit.check_rig(take), method, bone_lengths)


def observe_uncalibrated(
    sources: Sequence[inputs.InputSource], model: PathLike, person: int | None, fps: float | None
) -> Observations:
    return commands.detect([source.path for source in sources], model=model, person=person, fps=fps)


def observe_person(
    views: Sequence[KeypointFile],
    cameras: Cameras | None,
    skeleton: Skeleton | None,
    person: int,
    fps: float,
    lenient: bool = False,
) -> Observations:
    names = tuple(str(view.path) for view in views)
    capture = load.Capture(merge_files(views, skeleton, fps), names, names, None)
    return dataclasses.replace(_one_person(capture, cameras, person, lenient), camera_names=None)


def detect_person(
    timeline: Timeline,
    cameras: Cameras | None,
    model: Any,
    skeleton: Skeleton | None = None,
    person: int = 0,
    quarter_turns: Sequence[int] = (),
    lenient: bool = False,
) -> Observations:
    names = tuple(str(video.path) for video in timeline.videos)
    turns = quarter_turns or [0] * len(names)
    footage = Footage(timeline, open_model(model, len(names)), turns)
    seen = _one_person(load.Capture(footage, names, names, None), cameras, person, lenient)
    return dataclasses.replace(seen, camera_names=cameras and cameras.labels)


def detect_on_doubtful_rig(*arguments: Any, **options: Any) -> Observations:
    return detect_person(*arguments, **options, lenient=True)


Crop = np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Sighting:
    keypoints: np.ndarray
    confidences: np.ndarray
    shape: np.ndarray
    crop: Crop


class _ReleasedDetector:
    """A detector that has `look`, and takes and gives each box as its axis."""

    def __init__(self, detector: Any) -> None:
        self._detector, self.skeleton = detector, detector.skeleton
        self.digest = getattr(detector, "digest", None)

    def find_people(self, image: Image, thorough: bool) -> list[Box]:
        return list(map(Box.from_axis, self._detector.find_people(image, thorough)))

    def detect(self, image: Image, boxes: Sequence[Box]) -> list[Detection | None]:
        parents, children = self.skeleton.limbs.T
        return [
            seen
            and Detection(
                seen.keypoints,
                seen.confidences,
                seen.shape[children] - seen.shape[parents],
                Box.from_axis(seen.crop),
            )
            for seen in (self._detector.look(image, box.axis) for box in boxes)
        ]


def detect_videos(
    timeline: Timeline, cameras: Cameras | None, detector: Any, person: int | None = None
) -> Observations:
    detector = detector if hasattr(detector, "detect") else _ReleasedDetector(detector)
    return detect_person(timeline, cameras, detector, person=person or 0)


def detect_with_network(
    timeline: Timeline, cameras: Cameras | None, model: Any, person: int | None = None
) -> Observations:
    return detect_person(timeline, cameras, model, person=person or 0)


def _one_person(
    capture: load.Capture, cameras: Cameras | None, number: int, lenient: bool
) -> Observations:
    detections = observe.detect_everyone(capture, cameras)
    if cameras is None:
        observe.require_first_person(number)
        person = track_without_cameras(detections)
    elif lenient:
        person = observe.person_on_doubtful_rig(capture, cameras, detections, number)
    else:
        lags = np.zeros(cameras.num_views)
        person = observe.track(capture, cameras, detections, number, lags)[number]
    return observe.observe(capture, cameras, detections, person)


def synchronise(cameras: Cameras, observations: Observations) -> tuple[Observations, np.ndarray]:
    lags = align.align_by_motion(cameras, observations, least_lag=0).lags
    return resample(observations, lags), lags


def open_videos(sources: Sequence[inputs.InputSource], image_fps: float) -> Timeline:
    timeline = Timeline.of(inputs.open_recordings(sources, image_fps))
    timeline.warn_of_differences()
    return timeline


def fit_image_sizes(
    cameras: Cameras, sizes: np.ndarray, inputs: Sequence[str], lenient: bool = False
) -> Cameras:
    cameras = pairing.rescale_to_images(cameras, sizes, inputs)
    if not lenient:
        pairing.require_image_sizes(cameras, sizes, inputs)
    return cameras


def pair_observations(
    observations: Observations,
    cameras: Cameras,
    chosen: Sequence[str] | None,
    lenient: bool = False,
    left_out: Mapping[str, str] | None = None,
) -> tuple[Cameras, Observations]:
    names = load.view_names(observations)
    order, views = zip(
        *pairing.pair_with_cameras(names, cameras.labels, chosen, left_out), strict=True
    )
    observations, cameras = observations.select_views(order), cameras.select(views)
    if observations.image_sizes is not None:
        inputs = np.array(names)[list(order)].tolist()
        cameras = fit_image_sizes(cameras, observations.image_sizes, inputs, lenient)
    return cameras, dataclasses.replace(observations, camera_names=cameras.labels)


def Terms(
    aim: bool = True,
    bones: bool = True,
    braces: bool = True,
    smoothness: bool = True,
    lasting_errors: bool = True,
) -> EstimatorOptions:
    return EstimatorOptions(
        refine_rotations=aim,
        limb_lengths=bones,
        second_neighbours=braces,
        smoothness=smoothness,
        correlated_noise=lasting_errors,
    )


def extents(points: np.ndarray) -> np.ndarray:
    """The diagonal of the box around the points."""
    return np.linalg.norm(np.fmax.reduce(points, -2) - np.fmin.reduce(points, -2), axis=-1)
