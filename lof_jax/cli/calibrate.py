"""`lof-jax calibrate`"""

from pathlib import Path
from typing import Annotated

from tyro.conf import FlagCreatePairsOff, arg

from lof_jax.cli import options


def main(
    inputs: options.Inputs,
    intrinsics: options.Intrinsics = None,
    output: Annotated[
        Path | None,
        arg(aliases=["-o"], metavar="CALIBRATION.toml", help_behavior_hint="(required)"),
    ] = None,
    baseline: options.Baseline = None,
    height: options.Height = None,
    cameras: options.CameraNames = None,
    method: Annotated[str, arg(metavar="NAME")] = "auto",
    skeleton: options.Skeleton = None,
    model: options.Model = "blazepose",
    person: options.Person = 0,
    fps: options.Fps = None,
    image_size: options.ImageSize = None,
    no_sync: FlagCreatePairsOff[bool] = False,
) -> None:
    """The cameras from the person's own motion. Give --height or --baseline.

    Args:
        output: The Anipose TOML to write, in metres, with Z up.
        method: auto, or with --intrinsics one paper's method alone: eight-point, ellipose or
            stochastic.
        no_sync: Leave the time offsets between the cameras, which are taken out by default.
    """
    from lof_jax.detection.checkpoint import keeping_detections
    from lof_jax.io.destinations import check_destinations, require_formats
    from lof_jax.io.inputs import list_inputs
    from lof_jax.io.option_files import files_of_options
    from lof_jax.pipeline import calibrate

    require_formats([output] if output else [], [".toml"])
    assert output is not None
    given = files_of_options(intrinsics=intrinsics, skeleton=skeleton, model=model)
    check_destinations([output], list_inputs(inputs) + given)
    with keeping_detections():
        result = calibrate(
            inputs,
            intrinsics,
            baseline=baseline,
            height=height,
            method=method,
            sync=not no_sync,
            cameras=options.names_in(cameras),
            skeleton=skeleton,
            model=model,
            person=person,
            fps=options.rates_in(fps),
            image_size=options.sizes_in(image_size),
        )
        result.write(output)
    print(result)
    print(f"Wrote {output}")
