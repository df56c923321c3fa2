"""`lof-jax view`"""

import dataclasses
from pathlib import Path
from typing import Annotated

from tyro.conf import Positional, arg

from lof_jax.cli import options


def main(
    motion: Annotated[Positional[Path], arg(metavar="MOTION")],
    output: Annotated[Path | None, arg(aliases=["-o"], metavar="REPORT.html")] = None,
    up: options.Up = None,
) -> None:
    """A motion file as one interactive page, which works offline.

    Args:
        motion: A motion .npz, an OpenSim .trc or a .c3d.
        output: The page to write. By default, it is beside MOTION, with .html added to its name.
    """
    from lof_jax.geometry.axes import parse_axis
    from lof_jax.io.motion_files import read_motion_file
    from lof_jax.pipeline.export import check_outputs
    from lof_jax.viewer.report import write_report

    annotated = read_motion_file(motion)
    output = output or motion.with_name(f"{motion.name}.html")
    check_outputs([output], [motion], [".html"])
    if up is not None:
        annotated = dataclasses.replace(annotated, up=parse_axis(up))
    write_report(output, annotated, motion.name)
    shown = annotated.motion
    print(f"{shown.num_frames} frames at {shown.fps:.5g} Hz, {shown.skeleton.num_joints} joints")
    print(f"Wrote {output}")
