"""`lof-jax reconstruct`"""

from pathlib import Path
from typing import Annotated

from tyro.conf import FlagCreatePairsOff, UseAppendAction, arg

from lof_jax.cli import options


def main(
    inputs: options.Inputs,
    calibration: options.Calibration,
    output: Annotated[UseAppendAction[list[Path]], arg(aliases=["-o"], metavar="OUT")],
    cameras: options.CameraNames = None,
    skeleton: options.Skeleton = None,
    model: options.Model = "blazepose",
    person: options.Person = 0,
    fps: options.Fps = None,
    units: options.Units = None,
    method: Annotated[str, arg(metavar="NAME")] = "auto",
    bone_lengths: Annotated[Path | None, arg(metavar="FILE")] = None,
    sync: FlagCreatePairsOff[bool] = False,
    up: options.Up = None,
) -> None:
    """3D motion from videos or keypoints, and a calibration.

    Args:
        output: A file to write: .npz, .trc (OpenSim), .c3d, .csv (Anipose), .bvh, .glb, .gltf,
            .html (a report) or .mp4 (a preview). Repeat for more.
        method: auto, or one method alone: linear, dlt, dlt-sii, compound, structural, stochastic
            or ellipose.
        bone_lengths: A TOML file of measured lengths, such as hip.knee = 0.42.
        sync: Find the time offsets between the cameras, and undo them.
    """
    from lof_jax.detection.checkpoint import keeping_detections
    from lof_jax.io.inputs import list_inputs
    from lof_jax.motion.upright import parse_axis
    from lof_jax.pipeline import check_options, reconstruct_take
    from lof_jax.pipeline.export import check_outputs, write_outputs
    from lof_jax.pipeline.load import open_take

    check_outputs(output, [*list_inputs(inputs), calibration])
    up_axis = None if up is None else parse_axis(up)
    check_options(method, bone_lengths)
    with keeping_detections():
        take = open_take(
            inputs,
            calibration,
            cameras=options.names_in(cameras),
            skeleton=skeleton,
            model=model,
            person=person,
            fps=fps,
            units=units,
            sync=sync,
        )
        result = reconstruct_take(take, method, bone_lengths, sync)
        write_outputs(output, result, up_axis)
    print(result.summary)
    for path in output:
        print(f"Wrote {path}")
