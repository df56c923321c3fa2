"""`lof-jax intrinsics`"""

from pathlib import Path
from typing import Annotated

from tyro.conf import FlagCreatePairsOff, Positional, arg

from lof_jax.errors import InputError


def main(
    inputs: Annotated[Positional[tuple[Path, ...]], arg(metavar="BOARD_VIDEO_OR_FOLDER...")] = (),
    output: Annotated[Path | None, arg(aliases=["-o"], metavar="LENSES.toml")] = None,
    fisheye: FlagCreatePairsOff[bool] = False,
    write_board: Annotated[Path | None, arg(metavar="BOARD.pdf|BOARD.png")] = None,
) -> None:
    """The lenses from any checkerboard or ChArUco board, which is recognised from the pictures.

    Args:
        inputs: For each camera a video or a folder of pictures of the board; or a folder of those.
        output: The lens file to write, for --intrinsics.
        fisheye: Fit OpenCV's fisheye model, for action cameras and other very wide lenses.
        write_board: Write a board to print on A4 or Letter, and measure nothing.
    """
    from lof_jax.calibration.board import printing
    from lof_jax.calibration.board.measure import measure_lenses
    from lof_jax.calibration.board.recordings import find_recordings
    from lof_jax.io.calibration.anipose_writer import write_intrinsics
    from lof_jax.io.destinations import check_destinations, require_formats

    if write_board is not None:
        if inputs or output:
            raise InputError("--write-board measures nothing. Give it alone, and film its board.")
        require_formats([write_board], [".pdf", ".png"])
        check_destinations([write_board], [])
        printing.write_board(write_board)
        print(
            f"Wrote {write_board}: {printing.DESCRIPTION}. Print it, and fix it to something flat."
        )
        return
    files = [file for recording in find_recordings(inputs).values() for file in recording.files]
    require_formats([output] if output else [], [".toml"])
    assert output is not None
    check_destinations([output], files)
    result = measure_lenses(inputs, fisheye=fisheye)
    metadata = {
        "focal_bounds": result.focal_bounds.round(4).tolist(),
        "errors": result.errors.round(3).tolist(),
        "coverage": result.coverage.round(2).tolist(),
        "warnings": result.warnings,
    }
    write_intrinsics(output, result.cameras, metadata)
    print(result)
    print(f"Wrote {output}")
