"""The first stage: opens the inputs and the calibration, and pairs them. It detects nothing."""

import dataclasses
import logging
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.anatomy import skeleton_for
from lof_jax.body.skeleton import Skeleton
from lof_jax.calibration.lenses import LensEstimate
from lof_jax.calibration.scale import Scale
from lof_jax.detection.footage import Footage
from lof_jax.detections import Detections, frames_to_keep
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration import read_rig
from lof_jax.io.calibration.intrinsics import read_intrinsics
from lof_jax.io.calibration.rig import Rig
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike
from lof_jax.io.inputs import Inputs, InputSource, find_sources, open_recordings, source_names
from lof_jax.io.keypoints.files import read_detections
from lof_jax.io.keypoints.merging import merge_files
from lof_jax.io.media.video import Timeline
from lof_jax.io.names import distinct_names
from lof_jax.io.npz import read_observations
from lof_jax.io.pairing import pair_with_cameras, require_image_sizes, rescale_to_images
from lof_jax.io.skeletons import load_skeleton
from lof_jax.io.units import as_unit
from lof_jax.pipeline.lenses import expected_lenses
from lof_jax.pipeline.options import InputOptions, require_frame_rate
from lof_jax.sync.resample import resample
from lof_jax.take import ASSUMED_FPS, Observations

logger = logging.getLogger(__name__)

Recorded = Inputs | Observations | Sequence[InputSource]


@dataclasses.dataclass(frozen=True, eq=False)
class Capture:
    """What was recorded, view by view."""

    content: Footage | Detections
    names: tuple[str, ...]
    """Of the cameras, or of the inputs where there is no calibration."""
    sources: tuple[str, ...]
    """What messages call each view's input."""
    skeleton: Skeleton | None
    """The joints to keep, if not all."""
    heard_lags: Float[np.ndarray, " view"] | None = None

    @property
    def sound_lags(self) -> Float[np.ndarray, " view"]:
        """The whole frames that have been taken out by the sound. NaN where it told nothing."""
        return np.full(len(self.names), np.nan) if self.heard_lags is None else self.heard_lags

    @property
    def timeline(self) -> Timeline | None:
        return self.content.timeline if isinstance(self.content, Footage) else None

    @property
    def joints(self) -> Skeleton:
        """Those that the take will have."""
        if self.skeleton is not None:
            return self.skeleton
        if isinstance(self.content, Footage):
            return self.content.model.skeleton
        landmarks = self.content.landmarks.skeleton.joint_names if self.content.landmarks else ()
        return skeleton_for(self.content.skeleton.joint_names + landmarks)

    @property
    def image_sizes(self) -> Int[np.ndarray, "view 2"] | None:
        if isinstance(self.content, Detections):
            return self.content.image_sizes
        return np.array([video.size for video in self.content.timeline.videos])


def load(
    inputs: Recorded, calibration: PathLike | Cameras, options: InputOptions
) -> tuple[Capture, Cameras, Scale]:
    """The capture, its cameras in the same order, and what is known of their unit of length."""
    skeleton, found = _open_skeleton(options.skeleton), _find(inputs)
    rig, cameras, scale = _open_calibration(calibration, options)
    return *_paired(found, rig, cameras, skeleton, options), scale


def load_for_calibration(
    inputs: Recorded, intrinsics: PathLike | Cameras | None, options: InputOptions
) -> tuple[Capture, Cameras | LensEstimate]:
    """The capture, and its lenses or what is to be expected of them. One lens serves all views."""
    skeleton, found = _open_skeleton(options.skeleton), _find(inputs)
    lenses = intrinsics if isinstance(intrinsics, Cameras | None) else read_intrinsics(intrinsics)
    if isinstance(found, Observations):
        names = found.camera_names or tuple(f"cam{view + 1}" for view in range(found.num_views))
    else:
        names = distinct_names(source_names(found))
    if lenses is None:
        order = [index for index, _ in pair_with_cameras(names, names, options.cameras)]
        names = tuple(names[index] for index in order)
        capture = _in_order(found, order, names, [0] * len(order), skeleton, options)
        is_typed = options.image_size is not None
        return capture, expected_lenses(capture.content, names, capture.sources, is_typed)
    if lenses.num_views == 1:
        logger.info("The intrinsics hold one lens, which is taken for every camera.")
        lenses = dataclasses.replace(lenses.select([0] * len(names)), names=names)
    capture, lenses = _paired(found, Rig(()), lenses, skeleton, options)
    require_calibrated_sizes(capture, lenses)
    return capture, lenses


def _find(inputs: Recorded) -> list[InputSource] | Observations:
    if isinstance(inputs, Observations):
        return inputs
    found = find_sources(inputs)
    return read_observations(found[0].path) if found[0].kind == "npz" else found


def _paired(
    found: list[InputSource] | Observations,
    rig: Rig,
    cameras: Cameras,
    skeleton: Skeleton | None,
    options: InputOptions,
) -> tuple[Capture, Cameras]:
    names = view_names(found) if isinstance(found, Observations) else source_names(found)
    pairs = pair_with_cameras(names, cameras.labels, options.cameras, rig.left_out)
    order, cameras = [index for index, _ in pairs], cameras.select([view for _, view in pairs])
    turns = {entry.name: entry.quarter_turns for entry in rig.entries}
    turns = [turns.get(name, 0) for name in cameras.labels]
    capture = _in_order(found, order, cameras.labels, turns, skeleton, options)
    if capture.image_sizes is not None:
        stored = capture.timeline and [video.stored_size for video in capture.timeline.videos]
        cameras = rescale_to_images(cameras, capture.image_sizes, capture.sources, stored)
    return capture, cameras


def _in_order(
    found: list[InputSource] | Observations,
    order: Sequence[int],
    names: tuple[str, ...],
    quarter_turns: Sequence[int],
    skeleton: Skeleton | None,
    options: InputOptions,
) -> Capture:
    if isinstance(found, Observations):
        rates = options.rates(names) or [_frame_rate(found.fps, "keypoints")]
        seen = _without_empty_stretches(found) if len(set(rates)) == 1 else found.on_all_frames()
        seen = seen.select_views(order)
        content = _at_first_rate(
            Detections.of_one_person(dataclasses.replace(seen, fps=rates[0])), rates
        )
        capture = Capture(content, names, tuple(view_names(found)[i] for i in order), skeleton)
    else:
        capture = _open([found[i] for i in order], names, quarter_turns, skeleton, options)
    return _with_image_sizes(capture, options.image_sizes(names))


def _without_empty_stretches(seen: Observations) -> Observations:
    is_shown = ((seen.confidences > 0) & np.isfinite(seen.keypoints[..., 0])).any(axis=(1, 2))
    if (kept := frames_to_keep(np.flatnonzero(is_shown), seen.num_frames)) is None:
        return seen
    return dataclasses.replace(seen.select_frames(kept), frame_numbers=seen.numbers[kept])


def _with_image_sizes(capture: Capture, given: Int[np.ndarray, "view 2"] | None) -> Capture:
    if given is None:
        return capture
    if (own := capture.image_sizes) is None:
        content = dataclasses.replace(capture.content, image_sizes=given)
        return dataclasses.replace(capture, content=content)
    for source, size, stated in zip(capture.sources, own, given, strict=True):
        if (size != stated).any():
            raise InputError(
                f"{source} is {size[0]}×{size[1]}, and --image-size says {stated[0]}×{stated[1]}. "
                "Leave --image-size out: it is for keypoint files that record no size."
            )
    return capture


def load_without_calibration(sources: Sequence[InputSource], options: InputOptions) -> Capture:
    skeleton = _open_skeleton(options.skeleton)
    return _open(sources, source_names(sources), [0] * len(sources), skeleton, options)


def require_calibrated_sizes(capture: Capture, cameras: Cameras) -> None:
    if capture.image_sizes is not None:
        require_image_sizes(cameras, capture.image_sizes, capture.sources)


def _open(
    sources: Sequence[InputSource],
    names: tuple[str, ...],
    quarter_turns: Sequence[int],
    skeleton: Skeleton | None,
    options: InputOptions,
) -> Capture:
    kind, given = sources[0].kind, options.rates(names)
    rates = given or [ASSUMED_FPS if kind == "video" else _frame_rate(None, kind)]
    if sources[0].is_pictures:
        with ThreadPoolExecutor(1) as beside:
            opening = beside.submit(open_recordings, sources, rates[0])
            model = options.pose_model(len(sources), skeleton)
        videos = opening.result()
        if given:
            videos = [video.at_rate(rate) for video, rate in zip(videos, given, strict=True)]
        model.skeleton.find_joints(skeleton or model.skeleton)
        content = Footage(Timeline.of(videos, overrun=math.inf), model, quarter_turns)
    else:
        files = [read_detections(source.content) for source in sources]
        content = _at_first_rate(
            merge_files(files, skeleton, rates[0], len(set(rates)) == 1), rates
        )
    return Capture(content, names, tuple(str(source.path) for source in sources), skeleton)


def _at_first_rate(detections: Detections, rates: Sequence[float]) -> Detections:
    if len(set(rates)) == 1:
        return detections
    if crowded := [view.source for view in detections.views if not view.one_subject]:
        raise InputError(
            f"The cameras' rates differ, and {crowded[0]} holds several people, who can be told "
            "apart only at one rate. Give the videos, or keypoints of one person."
        )
    seen = detections.observations([np.arange(len(view.frames)) for view in detections.views])
    ratios, frames = np.divide(rates, rates[0]), np.arange(seen.num_frames)[:, None]
    last = [view.frames[-1] for view in detections.views] / ratios
    shared = slice(int(min(last[0], last[1:].max())) + 1)
    return Detections.of_one_person(resample(seen, frames * (ratios - 1)).select_frames(shared))


def _open_skeleton(skeleton: PathLike | Skeleton | None) -> Skeleton | None:
    return skeleton if isinstance(skeleton, Skeleton | None) else load_skeleton(skeleton)


def _open_calibration(
    calibration: PathLike | Cameras, options: InputOptions
) -> tuple[Rig, Cameras, Scale]:
    """The cameras are in the file's own unit."""
    units = options.units and as_unit(options.units, "--units")
    if isinstance(calibration, Cameras):
        return Rig(()), calibration, Scale("the calibration", units or "m")
    rig = read_rig(path := Path(calibration))
    with blaming(path):
        return rig, rig.cameras("m"), Scale(str(path), units or rig.units, rig.customary_units)


def view_names(seen: Observations) -> Sequence[str]:
    # Letters, because a number in a made-up name could be taken for a camera's.
    return seen.camera_names or [f"unnamed view {'i' * (v + 1)}" for v in range(seen.num_views)]


def _frame_rate(fps: float | None, what: str) -> float:
    if fps is None:
        logger.warning("The %s have no frame rate: taking %g Hz. Set --fps.", what, ASSUMED_FPS)
        return ASSUMED_FPS
    require_frame_rate(fps)
    return fps
