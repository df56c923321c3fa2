"""`lof-jax reconstruct`"""

import logging
from pathlib import Path
from typing import Annotated

from tyro.conf import UseAppendAction, arg

from lof_jax.cli import options

logger = logging.getLogger(__name__)


def main(
    inputs: options.Inputs,
    calibration: options.OptionalCalibration = None,
    output: Annotated[
        UseAppendAction[tuple[Path, ...]],
        arg(aliases=["-o"], metavar="OUT", help_behavior_hint="(required)"),
    ] = (),
    cameras: options.CameraNames = None,
    skeleton: options.Skeleton = None,
    model: options.Model = "blazepose",
    person: options.People = 0,
    fps: options.Fps = None,
    units: options.Units = None,
    method: options.Method = "auto",
    bone_lengths: options.BoneLengths = None,
    sync: options.Sync = False,
    up: options.Up = None,
    no_sync: options.NoSync = False,
    mass: options.Mass = None,
    height: options.Height = None,
    baseline: options.Baseline = None,
    intrinsics: options.Intrinsics = None,
    save_calibration: options.SaveCalibration = None,
    image_size: options.ImageSize = None,
) -> None:
    """3D motion from videos or keypoints.

    Give the person's --height or the cameras' --baseline, and the cameras are found from the take.
    Or give a --calibration.

    Args:
        output: A file to write: .npz; for OpenSim .trc (markers), .mot (joint angles) or .osim
            (the scaled body); .c3d, .csv (Anipose), .bvh, .glb, .gltf, .html (a report) or .mp4
            (a preview). Repeat for more.
    """
    from lof_jax.detection.checkpoint import keeping_detections
    from lof_jax.io.inputs import list_inputs
    from lof_jax.io.option_files import files_of_options
    from lof_jax.pipeline import reconstruct_scene
    from lof_jax.pipeline.export import check_outputs, is_model, needs_a_body

    alignment = options.sync_in(sync, no_sync)
    given = files_of_options(calibration, intrinsics, skeleton, model, bone_lengths)
    check_outputs(output, list_inputs(inputs) + given, person == "all", save_calibration)
    if mass is not None and not any(map(is_model, output)):
        logger.warning("--mass has no effect, since only an .osim holds it. Add -o NAME.osim.")
    with keeping_detections():
        scene = reconstruct_scene(
            inputs,
            calibration,
            height=height,
            baseline=baseline,
            intrinsics=intrinsics,
            image_size=options.sizes_in(image_size),
            cameras=options.names_in(cameras),
            skeleton=skeleton,
            model=model,
            person=person,
            fps=options.rates_in(fps),
            units=units,
            method=method,
            bone_lengths=bone_lengths,
            sync=alignment,
            up=up,
            mass=mass,
            require_body=any(map(needs_a_body, output)),
        )
        written = scene.write(*output, save_calibration=save_calibration)
    print(scene)
    for path in written:
        print(f"Wrote {path}")
