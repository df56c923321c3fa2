"""`lof-jax calibrate`"""

from pathlib import Path
from typing import Annotated

from tyro.conf import arg

from lof_jax.cli import options


def main(
    inputs: options.Inputs,
    intrinsics: Annotated[Path, arg(metavar="FILE")],
    output: Annotated[Path, arg(aliases=["-o"], metavar="CALIBRATION.toml")],
    baseline: Annotated[float | None, arg(metavar="METRES")] = None,
    height: Annotated[float | None, arg(metavar="METRES")] = None,
    cameras: options.CameraNames = None,
    method: Annotated[str, arg(metavar="NAME")] = "auto",
    skeleton: options.Skeleton = None,
    model: options.Model = "blazepose",
    person: options.Person = 0,
    fps: options.Fps = None,
) -> None:
    """The cameras' poses from the person's own motion. Give --baseline or --height.

    Args:
        intrinsics: The lenses: any calibration file, or an Anipose TOML without poses.
        output: The Anipose TOML to write, in metres, with Z up.
        baseline: The distance between the first two cameras.
        height: The person's standing height.
        method: auto, or one paper's method alone: eight-point, ellipose or stochastic.
    """
    from lof_jax.io.calibration.anipose_writer import write_calibration
    from lof_jax.io.inputs import list_inputs
    from lof_jax.pipeline import calibrate
    from lof_jax.pipeline.export import check_outputs

    check_outputs([output], [*list_inputs(inputs), intrinsics], suffixes=[".toml"])
    result = calibrate(
        inputs,
        intrinsics,
        baseline=baseline,
        height=height,
        method=method,
        cameras=options.names_in(cameras),
        skeleton=skeleton,
        model=model,
        person=person,
        fps=options.rates_in(fps),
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
