"""`lof-jax detect`"""

from pathlib import Path
from typing import Annotated

from tyro.conf import Positional, arg

from lof_jax.cli import options


def main(
    videos: Annotated[Positional[list[Path]], arg(metavar="VIDEO...")],
    output: Annotated[Path, arg(aliases=["-o"], metavar="KEYPOINTS.npz")],
    calibration: Annotated[Path | None, arg(metavar="FILE")] = None,
    model: options.Model = "blazepose",
    person: options.Person = 0,
    fps: options.Fps = None,
    skeleton: options.Skeleton = None,
) -> None:
    """2D keypoints and limb directions from videos, saved for `reconstruct`.

    Args:
        videos: One video or image folder per camera, or a folder of those.
        output: The keypoints file to write.
        calibration: With it, all views follow the same person, and --person can choose one.
    """
    from lof_jax.detection.checkpoint import keeping_detections
    from lof_jax.io.destinations import check_destinations, require_formats
    from lof_jax.io.inputs import list_inputs
    from lof_jax.io.npz import write_observations
    from lof_jax.io.option_files import files_of_options
    from lof_jax.pipeline import detect

    require_formats([output], [".npz"])
    given = files_of_options(calibration, skeleton=skeleton, model=model)
    check_destinations([output], list_inputs(videos) + given)
    with keeping_detections():
        observations = detect(
            videos,
            calibration,
            model=model,
            person=person,
            fps=options.rates_in(fps),
            skeleton=skeleton,
        )
        write_observations(output, observations)
    found = observations.weights.any(axis=-1).sum(axis=0)
    for name, frames in zip(observations.camera_names or (), found, strict=True):
        print(f"{name}: a person in {frames} of {observations.num_frames} frames")
    print(f"Wrote {output}")
