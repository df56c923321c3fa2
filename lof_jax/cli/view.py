"""`lof-jax view`"""

import dataclasses
from pathlib import Path
from typing import Annotated

from tyro.conf import Positional, arg

from lof_jax.cli import options
from lof_jax.errors import InputError


def main(
    motion: Annotated[Positional[Path], arg(metavar="MOTION")],
    output: Annotated[Path | None, arg(aliases=["-o"], metavar="REPORT.html")] = None,
    up: options.Up = None,
    others: Annotated[Positional[tuple[Path, ...]], arg(metavar="[MOTION ...]")] = (),
) -> None:
    """A motion file, or one for each person of a take, as an interactive page that works offline.

    Args:
        motion: A motion .npz, an OpenSim .trc or a .c3d.
        output: The page to write. By default, it is beside MOTION, with .html added to its name.
        others: The files of the take's other people. With them, give -o.
    """
    from lof_jax.geometry.axes import parse_axis
    from lof_jax.io.destinations import check_destinations, require_formats
    from lof_jax.viewer.group import read_group
    from lof_jax.viewer.report import write_group_report

    paths = [motion, *others]
    people = read_group(paths)
    if others and output is None:
        raise InputError("A page of several people needs a name. Give -o NAME.html.")
    output = output or motion.with_name(f"{motion.name}.html")
    require_formats([output], [".html"])
    check_destinations([output], paths)
    if up is not None:
        people = {n: dataclasses.replace(own, up=parse_axis(up)) for n, own in people.items()}
    write_group_report(output, people, None if others else motion.name)
    for path, (number, annotated) in zip(paths, people.items(), strict=True):
        shown, who = annotated.motion, f"Person {number} is {path}: " if others else ""
        joints = shown.skeleton.num_joints
        print(f"{who}{shown.num_frames} frames at {shown.fps:.5g} Hz, {joints} joints")
    print(f"Wrote {output}")
