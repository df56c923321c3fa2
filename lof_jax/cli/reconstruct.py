"""`lof-jax reconstruct`"""

from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import FlagCreatePairsOff, Positional, UseAppendAction, arg


def main(
    inputs: Annotated[Positional[list[Path]], arg(metavar="INPUT...")],
    calibration: Annotated[Path, arg(metavar="FILE")],
    output: Annotated[UseAppendAction[list[Path]], arg(aliases=["-o"], metavar="OUT")],
    cameras: Annotated[str | None, arg(metavar="A,B")] = None,
    skeleton: Annotated[str | None, arg(metavar="NAME|FILE")] = None,
    model: Annotated[str, arg(metavar="NAME|PATH")] = "blazepose",
    person: Annotated[int, arg(metavar="N")] = 0,
    fps: Annotated[float | None, arg(metavar="F")] = None,
    units: Annotated[Literal["m", "cm", "mm"] | None, arg(metavar="m|cm|mm")] = None,
    method: Annotated[str, arg(metavar="NAME")] = "auto",
    bone_lengths: Annotated[Path | None, arg(metavar="FILE")] = None,
    sync: FlagCreatePairsOff[bool] = False,
    up: Annotated[str | None, arg(metavar="AXIS")] = None,
) -> None:
    """3D motion from videos or keypoints, and a calibration.

    Args:
        inputs: For each camera a video, an image folder or keypoints (OpenPose, DeepLabCut, SLEAP,
            AlphaPose, COCO, MMPose); a folder of those; or one keypoints .npz.
        calibration: From Anipose, Pose2Sim, FreeMoCap, Caliscope, Qualisys, OpenCV, EasyMocap or
            Panoptic; or the folder that holds it.
        output: A file to write: .npz, .trc (OpenSim), .c3d, .csv (Anipose), .bvh, .glb, .gltf,
            .html (a report) or .mp4 (a preview). Repeat for more.
        cameras: Use only these cameras.
        skeleton: Keep the joints of this built-in or TOML skeleton, and use its tree. It also
            names the joints of files that have as many and name none.
        model: The detector for videos: blazepose, a MediaPipe .task file, lof-small, or a model
            file from `train` or `import-weights`.
        person: Which of the people found to follow, counted from 0.
        fps: The frame rate, in place of the input's own.
        units: The calibration's unit of length. By default, the format or the body's size tells.
        method: auto, or one method alone: linear, dlt, dlt-sii, compound, structural, stochastic
            or ellipose.
        bone_lengths: A TOML file of measured lengths, such as hip.knee = 0.42.
        sync: Find the time offsets between the cameras, and undo them.
        up: The world axis that points up, such as z or --up=-y. By default, it is estimated.
    """
    from lof_jax.detection.journal import keeping_detections
    from lof_jax.io.inputs import list_inputs
    from lof_jax.motion.upright import parse_axis
    from lof_jax.opening import open_take
    from lof_jax.outputs import check_outputs, write_outputs
    from lof_jax.pipeline import check_options, reconstruct_take

    check_outputs(output, [*list_inputs(inputs), calibration])
    up_axis = None if up is None else parse_axis(up)
    chosen = None if cameras is None else [name.strip() for name in cameras.split(",")]
    check_options(method, bone_lengths)
    with keeping_detections():
        take = open_take(
            inputs,
            calibration,
            cameras=chosen,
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
