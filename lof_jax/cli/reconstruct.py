"""`lof-jax reconstruct`"""

from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import Positional, UseAppendAction, arg


def main(
    inputs: Annotated[Positional[list[Path]], arg(metavar="INPUT...")],
    calibration: Annotated[Path, arg(metavar="FILE")],
    output: Annotated[UseAppendAction[list[Path]], arg(aliases=["-o"], metavar="OUT")],
    cameras: Annotated[str | None, arg(metavar="A,B")] = None,
    skeleton: Annotated[str | None, arg(metavar="NAME|FILE")] = None,
    model: Annotated[str, arg(metavar="NAME|PATH")] = "blazepose",
    fps: Annotated[float | None, arg(metavar="F")] = None,
    units: Annotated[Literal["m", "cm", "mm"] | None, arg(metavar="m|cm|mm")] = None,
    method: Annotated[str, arg(metavar="NAME")] = "auto",
    up: Annotated[str | None, arg(metavar="AXIS")] = None,
) -> None:
    """3D motion from videos or keypoints, and a calibration.

    Args:
        inputs: One video per camera, a folder of those, or one keypoints .npz.
        calibration: Anipose or Pose2Sim TOML, or Qualisys .qca.txt.
        output: A file to write: .npz, .trc (OpenSim) or .mp4 (a preview). Repeat for more.
        cameras: Use only these cameras.
        skeleton: Keep the joints of this built-in or TOML skeleton, and use its tree.
        model: The detector for videos: blazepose, or a MediaPipe .task file.
        fps: The frame rate, in place of the input's own.
        units: The calibration's unit of length. By default, the format or the body's size tells.
        method: auto, or one solver alone: linear, dlt or compound.
        up: The world axis that points up, such as z or --up=-y. By default, it is estimated.
    """
    from lof_jax.io.inputs import list_inputs
    from lof_jax.motion.upright import parse_axis
    from lof_jax.outputs import check_outputs, write_outputs
    from lof_jax.pipeline import run_reconstruction

    check_outputs(output, [*list_inputs(inputs), calibration])
    up_axis = None if up is None else parse_axis(up)
    chosen = None if cameras is None else [name.strip() for name in cameras.split(",")]
    result = run_reconstruction(inputs, calibration, chosen, skeleton, model, fps, units, method)
    write_outputs(output, result, up_axis)
    print(result.summary)
    for path in output:
        print(f"Wrote {path}")
