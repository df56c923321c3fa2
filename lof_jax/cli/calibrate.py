"""`lof-jax calibrate`"""

from pathlib import Path
from typing import Annotated

from tyro.conf import Positional, arg


def main(
    inputs: Annotated[Positional[list[Path]], arg(metavar="INPUT...")],
    intrinsics: Annotated[Path, arg(metavar="FILE")],
    output: Annotated[Path, arg(aliases=["-o"], metavar="CALIBRATION.toml")],
    baseline: Annotated[float | None, arg(metavar="METRES")] = None,
    height: Annotated[float | None, arg(metavar="METRES")] = None,
    cameras: Annotated[str | None, arg(metavar="A,B")] = None,
    method: Annotated[str, arg(metavar="NAME")] = "auto",
    skeleton: Annotated[str | None, arg(metavar="NAME|FILE")] = None,
    model: Annotated[str, arg(metavar="NAME|PATH")] = "blazepose",
    person: Annotated[int | None, arg(metavar="N")] = None,
    fps: Annotated[float | None, arg(metavar="F")] = None,
) -> None:
    """The cameras' poses from the person's own motion. Give --baseline or --height.

    Args:
        inputs: The videos or keypoints of one take, as for `reconstruct`.
        intrinsics: The lenses: any calibration file, or an Anipose TOML without poses.
        output: The Anipose TOML to write, in metres, with Z up.
        baseline: The distance between the first two cameras.
        height: The person's standing height.
        cameras: Use only these cameras, in this order.
        method: auto, or one paper's method alone: eight-point, ellipose or stochastic.
        skeleton: The keypoints' joints, as for `reconstruct`.
        model: The detector for videos.
        person: Whom to follow, where there are several people.
        fps: The frame rate, in place of the input's own.
    """
    from lof_jax.calibration_pipeline import calibrate
    from lof_jax.io.anipose_writer import write_calibration
    from lof_jax.io.inputs import list_inputs
    from lof_jax.outputs import check_outputs

    check_outputs([output], [*list_inputs(inputs), intrinsics], suffixes=[".toml"])
    chosen = None if cameras is None else [name.strip() for name in cameras.split(",")]
    result = calibrate(
        inputs,
        intrinsics,
        baseline=baseline,
        height=height,
        method=method,
        cameras=chosen,
        skeleton=skeleton,
        model=model,
        person=person,
        fps=fps,
    )
    metadata = {
        "adjusted": method == "auto",
        "error": round(result.error, 2),
        "method": method,
        "rotation_bounds_degrees": result.rotation_bounds.round(1).tolist(),
        "warnings": result.warnings,
    }
    write_calibration(output, result.cameras, metadata)
    print(result)
    print(f"Wrote {output}")
