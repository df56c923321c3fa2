"""`lof-jax batch`"""

from pathlib import Path
from typing import Annotated

from tyro.conf import FlagCreatePairsOff, Positional, arg

from lof_jax.cli import BAD_INPUT, options


def main(
    session: Annotated[Positional[Path], arg(metavar="SESSION")],
    output: Annotated[Path, arg(aliases=["-o"], metavar="DIR")],
    calibration: options.OptionalCalibration = None,
    height: options.Height = None,
    baseline: options.Baseline = None,
    formats: Annotated[str, arg(metavar="A,B")] = "npz,trc,html",
    calibrate_from: Annotated[str | None, arg(metavar="TAKE")] = None,
    same_body: FlagCreatePairsOff[bool] = False,
    body_from: Annotated[str | None, arg(metavar="TAKE")] = None,
    redo: FlagCreatePairsOff[bool] = False,
    cameras: options.CameraNames = None,
    skeleton: options.Skeleton = None,
    model: options.Model = "blazepose",
    person: options.People = 0,
    fps: options.Fps = None,
    units: options.Units = None,
    method: options.Method = "auto",
    bone_lengths: options.BoneLengths = None,
    sync: options.Sync = False,
    no_sync: options.NoSync = False,
    up: options.Up = None,
    mass: options.Mass = None,
    intrinsics: options.Intrinsics = None,
    save_calibration: options.SaveCalibration = None,
    image_size: options.ImageSize = None,
) -> int:
    """All the takes of a session, with one calibration.

    Give the person's --height or the cameras' --baseline, and the cameras are found from one take.
    Or give a --calibration. A failed take stops no other, and a repeated run skips what is done.

    Args:
        session: A folder with a folder for each take or each camera, files named as in
            walk_cam1.mp4, or a keypoints .npz for each take.
        output: The folder for each take's files, and for index.html.
        formats: Any of npz, trc, mot, osim, c3d, csv, bvh, glb, gltf, html and mp4.
        calibrate_from: The take to find the cameras from. By default it is the first that gives
            them with no warning, or else the best of the first three.
        same_body: Give all takes the same bone lengths and scaled body: the median over them.
        body_from: Give all takes the body of this one.
        redo: Do everything again, whatever is done.
    """
    from lof_jax.pipeline import reconstruct_batch

    batch = reconstruct_batch(
        session,
        output,
        calibration,
        formats=formats,
        calibrate_from=calibrate_from,
        same_body=same_body,
        body_from=body_from,
        redo=redo,
        save_calibration=save_calibration,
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
        sync=options.sync_in(sync, no_sync),
        up=up,
        mass=mass,
    )
    print(batch)
    print(f"Wrote {batch.index}")
    return BAD_INPUT if batch.failed else 0
