"""The first stage: opens the inputs and the calibration, and pairs them. It detects nothing."""

import dataclasses
import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Int

from lof_jax.body.skeleton import Skeleton
from lof_jax.calibration.scale import Scale
from lof_jax.detection.footage import Footage
from lof_jax.detection.registry import open_model
from lof_jax.detections import Detections
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration import read_rig
from lof_jax.io.calibration.rig import Rig
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike
from lof_jax.io.inputs import Inputs, InputSource, find_sources, open_recordings, source_names
from lof_jax.io.keypoints.files import read_detections
from lof_jax.io.keypoints.merging import merge_files
from lof_jax.io.media.video import Timeline
from lof_jax.io.npz import read_observations
from lof_jax.io.pairing import pair_with_cameras, require_image_sizes, rescale_to_images
from lof_jax.io.skeletons import load_skeleton
from lof_jax.io.units import as_unit
from lof_jax.pipeline.options import InputOptions, require_frame_rate
from lof_jax.take import ASSUMED_FPS, Observations

logger = logging.getLogger(__name__)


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

    @property
    def timeline(self) -> Timeline | None:
        return self.content.timeline if isinstance(self.content, Footage) else None

    @property
    def image_sizes(self) -> Int[np.ndarray, "view 2"] | None:
        if isinstance(self.content, Detections):
            return self.content.image_sizes
        return np.array([video.size for video in self.content.timeline.videos])


def load(
    inputs: Inputs | Observations, calibration: PathLike | Cameras, options: InputOptions
) -> tuple[Capture, Cameras, Scale]:
    """The capture, its cameras in the same order, and what is known of their unit of length."""
    skeleton = _open_skeleton(options.skeleton)
    found = inputs if isinstance(inputs, Observations) else find_sources(inputs)
    rig, cameras, scale = _open_calibration(calibration, options)
    if not isinstance(found, Observations) and found[0].kind == "npz":
        found = read_observations(found[0].path)

    names = view_names(found) if isinstance(found, Observations) else source_names(found)
    pairs = pair_with_cameras(names, cameras.labels, options.cameras, rig.left_out)
    order, cameras = [index for index, _ in pairs], cameras.select([view for _, view in pairs])

    if isinstance(found, Observations):
        seen = found.select_views(order)
        fps = _frame_rate(options.fps or seen.fps, "keypoints")
        content = Detections.of_one_person(dataclasses.replace(seen, fps=fps))
        capture = Capture(content, cameras.labels, tuple(names[i] for i in order), skeleton)
    else:
        turns = {entry.name: entry.quarter_turns for entry in rig.entries}
        turns = [turns.get(name, 0) for name in cameras.labels]
        capture = _open([found[i] for i in order], cameras.labels, turns, skeleton, options)
    if capture.image_sizes is not None:
        cameras = rescale_to_images(cameras, capture.image_sizes, capture.sources)
    return capture, cameras, scale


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
    kind = sources[0].kind
    fps = options.fps or (ASSUMED_FPS if kind == "video" else _frame_rate(None, kind))
    if sources[0].is_pictures:
        timeline = Timeline.of(open_recordings(sources, fps), overrun=math.inf)
        model = open_model(options.model, len(sources))
        model.skeleton.find_joints(skeleton or model.skeleton)
        content = Footage(timeline, model, quarter_turns, options.fps or timeline.fps)
    else:
        content = merge_files([read_detections(s.content) for s in sources], skeleton, fps)
    return Capture(content, names, tuple(str(source.path) for source in sources), skeleton)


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
