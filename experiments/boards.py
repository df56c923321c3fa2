"""Prints the lenses that `lof-jax intrinsics` measures from real boards, beside their owners' own.

python -m experiments.boards CALISCOPE_CHECKOUT
"""

import logging
from pathlib import Path

import numpy as np
import tyro

import lof_jax
from lof_jax.cli.demo import WHEEL, WHEEL_SHA256, fetch_footage
from lof_jax.io.download import Wheel


def pose2sim_pictures() -> list[Path]:
    folder = "Pose2Sim/Demo_SinglePerson/calibration/intrinsics"
    members = [
        f"{folder}/int_cam0{camera}_img/cam0{camera}_0{picture}_int.jpg"
        for camera in range(1, 5)
        for picture in range(1, 8)
    ]
    return Wheel(WHEEL, WHEEL_SHA256, "Pose2Sim's pictures of a board").extract(members)


def print_rows(source: str, found: lof_jax.MeasuredLenses, reference: lof_jax.Cameras) -> None:
    assert found.cameras.names == reference.names
    ours, theirs = (np.asarray(cameras.K) for cameras in (found.cameras, reference))
    for view, name in enumerate(reference.labels):
        focal, own = (K[view].diagonal()[:2].mean() for K in (ours, theirs))
        apart = np.linalg.norm(ours[view, :, 2] - theirs[view, :, 2])
        print(
            f"| {source} `{name}` | {found.pictures[view]} | {found.coverage[view]:.0%} "
            f"| {found.errors[view]:.2f} | {focal:.1f} ±{found.focal_bounds[view]:.1%} | {own:.1f} "
            f"| {focal / own - 1:+.1%} | {apart:.0f} |"
        )


def main(caliscope: Path, /) -> None:
    """Compares focal lengths and principal points, in pixels.

    Args:
        caliscope: A checkout of github.com/mprib/caliscope at ddda95b.
    """
    logging.disable(logging.WARNING)
    sessions = caliscope / "tests" / "sessions"
    print("| Camera | Views | Coverage | Error | Focal length | Reference | Difference | Centre |")
    print("|---" * 8 + "|")
    print_rows(
        "Caliscope",
        lof_jax.measure_lenses(sessions / "prerecorded_calibration"),
        lof_jax.read_intrinsics(sessions / "post_monocal" / "camera_array.toml"),
    )
    print_rows(
        "Pose2Sim",
        lof_jax.measure_lenses(pose2sim_pictures()),
        lof_jax.read_intrinsics(fetch_footage()[0]),
    )


if __name__ == "__main__":
    tyro.cli(main)
