"""What the commands do, each as one sequence of stages. The command line only parses and prints."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from lof_jax.body.skeleton import Skeleton
from lof_jax.calibration.check.diagnosis import diagnose
from lof_jax.calibration.check.fault import Fault
from lof_jax.calibration.check.timing import find_timing
from lof_jax.calibration.estimate import Calibration, check_calibration_options
from lof_jax.detection.base import Detector
from lof_jax.detection.checkpoint import keeping_detections
from lof_jax.errors import InputError, explaining_os_errors
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.files import PathLike
from lof_jax.io.inputs import Inputs, find_sources, list_inputs
from lof_jax.io.option_files import files_of_options
from lof_jax.io.units import Unit
from lof_jax.pipeline.align import (
    align_by_sound,
    align_by_time_stamps,
    heard_faults,
    middle_frames,
    require_one_rate,
)
from lof_jax.pipeline.load import (
    load,
    load_for_calibration,
    load_without_calibration,
    require_calibrated_sizes,
)
from lof_jax.pipeline.observe import (
    Take,
    detect_everyone,
    observe,
    person_on_doubtful_rig,
    require_first_person,
    require_meeting_rays,
    track,
)
from lof_jax.pipeline.options import FrameRates, ImageSizes, InputOptions
from lof_jax.pipeline.scene import Scene
from lof_jax.pipeline.self_calibration import Length, calibrate_capture
from lof_jax.pipeline.stages import SceneOptions, fit_people, observe_people, on_one_clock
from lof_jax.sync.resample import resample
from lof_jax.take import Motion, Observations
from lof_jax.tracking.tracks import track_without_cameras

logger = logging.getLogger(__name__)

# Detection takes most of the time. These are consecutive, since a time offset shows only in those.
_CHECKED_FRAMES = 200


@explaining_os_errors()
@keeping_detections()
def reconstruct_scene(
    inputs: Inputs | Observations,
    calibration: PathLike | Cameras | None = None,
    *,
    height: float | None = None,
    baseline: float | None = None,
    intrinsics: PathLike | Cameras | None = None,
    method: str = "auto",
    bone_lengths: PathLike | None = None,
    sync: bool | None = None,
    up: str | None = None,
    mass: float | None = None,
    require_body: bool = False,
    **options: Any,
) -> Scene:
    """3D motion from videos or keypoints: all that `lof-jax reconstruct` gives.

    Args:
        inputs: For each camera a video, an image folder or a keypoint file; a folder of those; one
            keypoints `.npz`; or `Observations`.
        calibration: A calibration file or its folder, or `Cameras`. Without one, the cameras are
            found from the take, as by `calibrate`, which needs `height` or `baseline`.
        height: The person's standing height in metres.
        baseline: Metres between the first two cameras.
        intrinsics: The lenses, if they are known and the cameras' poses are not.
        method: "auto" fits the whole take. "linear", "dlt", "dlt-sii", "compound", "structural",
            "stochastic" and "ellipose" are each that triangulation method alone.
        bone_lengths: A TOML file of lengths, or a static trial's motion, for "auto" or
            "structural".
        sync: By default, time offsets that the sound or the motion shows plainly are taken out.
            False leaves them. True also takes out a fraction of a frame, and warns where none can
            be told.
        up: The calibration's axis that points up, such as "z" or "-y". By default it is estimated.
        mass: The person's, in kilograms, for an `.osim`. By default their height tells.
        require_body: Refuses an animal, or too few joints for joint angles, before any long work,
            as the command does for a `.mot` or an `.osim`.
        **options: Any of these. `check` takes them too, and `calibrate` all but `units`.

            - `cameras`: The names of those to use, in order. By default, all that have an input.
            - `skeleton`: A name, a TOML file or a `Skeleton`: the joints to keep, and their tree.
            - `model`: For videos: "blazepose", "blazepose-heavy", a `.task` or `.onnx` file,
                "lof-small", a model file, or a `Detector`.
            - `person`: Which of the people found, counted from 0, or "all".
            - `fps`: The rate at which the pictures were really taken, or a mapping from camera
                names to their rates. Frames are then counted, and their time stamps ignored.
            - `units`: "m", "cm" or "mm": the calibration's unit. By default, `Cameras` are in
                metres, and a file's format or the body's size tells.
            - `image_size`: (width, height) of the pictures, or a mapping from camera names to
                theirs, for keypoint files that do not record it.

    Returns:
        The motions, in metres in the calibration's world, with the cameras and the rig's faults.

    Raises:
        InputError: With the input, the cause and the remedy.
    """
    chosen = SceneOptions(
        inputs=InputOptions(**options),
        calibration=calibration,
        height=height,
        baseline=baseline,
        intrinsics=intrinsics,
        method=method,
        bone_lengths=bone_lengths,
        sync=sync,
        up=up,
        mass=mass,
        require_body=require_body,
    )
    files = [] if isinstance(inputs, Observations) else list_inputs(inputs)
    files += files_of_options(
        calibration, intrinsics, chosen.inputs.skeleton, chosen.inputs.model, bone_lengths
    )
    return fit_people(observe_people(inputs, chosen), chosen, files)


def reconstruct(
    inputs: Inputs | Observations,
    calibration: PathLike | Cameras | None = None,
    *,
    height: float | None = None,
    baseline: float | None = None,
    intrinsics: PathLike | Cameras | None = None,
    image_size: ImageSizes | None = None,
    cameras: Sequence[str] | None = None,
    skeleton: PathLike | Skeleton | None = None,
    model: PathLike | Detector = "blazepose",
    person: int | None = None,
    fps: FrameRates | None = None,
    units: Unit | None = None,
    method: str = "auto",
    bone_lengths: PathLike | None = None,
    sync: bool | None = None,
) -> Motion:
    """One person's motion, and nothing else, from `reconstruct_scene`.

    Args:
        inputs: Videos, keypoint files, a folder of those, or `Observations`.
        calibration: A calibration file, or `Cameras`. Without one, give `height` or `baseline`.
        height: The person's standing height in metres.
        baseline: Metres between the first two cameras.
        intrinsics: The lenses, if they are known and the cameras' poses are not.
        image_size: The pictures' (width, height), for keypoint files that do not record it.
        cameras: The names of the cameras to use, in order.
        skeleton: The joints to keep, and their tree.
        model: The detector for videos.
        person: Which of the people found, counted from 0.
        fps: Frames per second, in place of the input's own rate.
        units: The calibration's unit of length: "m", "cm" or "mm".
        method: "auto", or one triangulation method alone.
        bone_lengths: A TOML file of measured lengths, or the motion file of a static trial.
        sync: False leaves time offsets in. True takes out even a fraction of a frame.

    Returns:
        (frame, joint, 3) positions in metres, in the calibration's world.
    """
    (motion,) = reconstruct_scene(
        inputs,
        calibration,
        height=height,
        baseline=baseline,
        intrinsics=intrinsics,
        image_size=image_size,
        cameras=cameras,
        skeleton=skeleton,
        model=model,
        person=InputOptions(person=person).one_person(),
        fps=fps,
        units=units,
        method=method,
        bone_lengths=bone_lengths,
        sync=sync,
    ).people
    return motion


@explaining_os_errors()
@keeping_detections()
def detect(
    videos: Inputs,
    calibration: PathLike | Cameras | None = None,
    *,
    model: PathLike | Detector = "blazepose",
    person: int | None = None,
    fps: FrameRates | None = None,
    skeleton: PathLike | Skeleton | None = None,
) -> Observations:
    """One person's 2D keypoints from videos, as `lof-jax detect` finds them.

    Time offsets between the cameras are left in, for `reconstruct` to take out.

    Args:
        videos: A video or an image folder for each camera, or a folder of those.
        calibration: A calibration file, or `Cameras`. With it, all views show the same person.
            Without it, each view gives whoever is largest in it for longest.
        model: "blazepose", "blazepose-heavy", a `.task` or `.onnx` file, "lof-small", a model file,
            or a `Detector`.
        person: Which of the people found, counted from 0. It needs a calibration.
        fps: Frames per second, in place of the videos' own rate.
        skeleton: The joints to keep. It also names those of an ONNX model that has as many.

    Returns:
        (frame, view, joint, 2) pixels with their confidences, and any limb directions.
    """
    options = InputOptions(model=model, person=person, fps=fps, skeleton=skeleton)
    number, sources = options.one_person(), find_sources(videos)
    if not sources[0].is_pictures:
        raise InputError(f"{sources[0].path} holds keypoints already. Give it to `reconstruct`.")
    if calibration is None:
        require_first_person(number)
        capture = align_by_time_stamps(load_without_calibration(sources, options), 0)
        detections = detect_everyone(capture, None)
        return observe(capture, None, detections, track_without_cameras(detections))

    capture, cameras, _ = load(videos, calibration, options)
    require_calibrated_sizes(capture, cameras)
    capture = align_by_time_stamps(capture, 0)
    require_meeting_rays(capture, cameras)
    detections = detect_everyone(capture, cameras)
    tracks = track(capture, cameras, detections, number, np.zeros(cameras.num_views))
    return observe(capture, cameras, detections, tracks[number])


def check(
    inputs: Inputs | Observations, calibration: PathLike | Cameras, **options: Any
) -> list[Fault]:
    """The faults of a rig and its calibration, as `lof-jax check` finds them.

    Args:
        inputs: As for `reconstruct_scene`. Of videos, the middle 200 frames are read.
        calibration: A calibration file or its folder, or `Cameras`.
        **options: `cameras`, `skeleton`, `model`, `person`, `fps`, `units` and `image_size`, as
            for `reconstruct_scene`.

    Returns:
        Each fault's kind, the cameras to blame and a message. It is empty for a sound rig.
    """
    return checked_take(inputs, calibration, InputOptions(**options))[1]


@explaining_os_errors()
@keeping_detections()
def checked_take(
    inputs: Inputs | Observations, calibration: PathLike | Cameras, options: InputOptions
) -> tuple[Take, list[Fault]]:
    """What `check` looked at, and what it found."""
    number = options.one_person()
    capture, cameras, scale = load(inputs, calibration, options)
    capture = align_by_sound(capture)
    if not np.nan_to_num(capture.sound_lags).any():
        capture = align_by_time_stamps(capture, 0)
    capture = middle_frames(capture, _CHECKED_FRAMES)
    detections = detect_everyone(capture, cameras)
    person = person_on_doubtful_rig(capture, cameras, detections, number)
    seen = observe(capture, cameras, detections, person)
    require_one_rate(cameras, seen)
    timing = find_timing(cameras, seen)
    faults = timing.faults(cameras.labels) + heard_faults(capture, timing)
    # Any other constant lag is left in, for the diagnosis to name.
    steady = resample(seen, timing.by_frame(seen.num_frames)) if faults else seen
    faults += diagnose(cameras, steady, scale.stated)[0]
    if not faults:
        try:
            scale.unit(cameras, seen)  # Says which it takes.
        except InputError as error:
            logger.warning("%s", error)
    return Take(cameras, seen, scale, capture.timeline), faults


@explaining_os_errors()
@keeping_detections()
def calibrate(
    inputs: Inputs | Observations,
    intrinsics: PathLike | Cameras | None = None,
    *,
    baseline: float | None = None,
    height: float | None = None,
    method: str = "auto",
    sync: bool | None = None,
    **options: Any,
) -> Calibration:
    """The cameras from the person's own motion, as `lof-jax calibrate` finds them.

    Args:
        inputs: As for `reconstruct_scene`.
        intrinsics: What `read_intrinsics` takes, or `Cameras`, whose poses are ignored. Without it,
            the lenses are found too.
        baseline: Metres between the first two cameras. Give this or `height`.
        height: The standing height in metres of the person whom `reconstruct` would follow.
        method: "auto", or one paper's method alone, which needs `intrinsics`: "eight-point",
            "ellipose" or "stochastic".
        sync: False leaves the time offsets between the views, which are otherwise taken out.
        **options: `cameras`, `skeleton`, `model`, `person`, `fps` and `image_size`, as for
            `reconstruct_scene`.

    Returns:
        The cameras in metres with Z up, and how far to trust them.
    """
    check_calibration_options(method, baseline, height)
    if intrinsics is None and method != "auto":
        raise InputError(f"The method {method} needs known lenses. Give --intrinsics, or use auto.")
    chosen, sync = InputOptions(**options), sync is None or bool(sync)
    capture, lenses = load_for_calibration(inputs, intrinsics, chosen)
    capture, length = on_one_clock(capture, sync), Length(baseline, height)
    return calibrate_capture(
        capture, lenses, length, chosen.one_person(), method=method, sync=sync
    )[0]
