"""Prints the accuracy on each camera pair of the real four-camera take, from its videos.

python -m experiments.real_pairs ../shared/data/balancing
"""

import itertools
import logging
from pathlib import Path

import numpy as np
import tyro

import lof_jax
from experiments.virtual import errors_mm, print_table


def distances_mm(motion: lof_jax.Motion, reference: lof_jax.Motion) -> np.ndarray:
    """(frame, joint) distances, frame i against frame i, with no alignment."""
    joints = motion.skeleton.find_joints(reference.skeleton)
    return errors_mm(motion.positions[:, joints], reference.positions)


def main(
    take: tyro.conf.Positional[Path], methods: tuple[str, ...] = ("auto", "compound", "linear")
) -> None:
    """Compares every pair of cameras with the reference.

    Args:
        take: A folder with videos/, calibration.toml and reference.npz.
    """
    logging.getLogger("lof_jax").setLevel(logging.ERROR)
    calibration, reference = take / "calibration.toml", lof_jax.read_motion(take / "reference.npz")
    pairs = list(itertools.combinations(sorted((take / "videos").glob("*.mp4")), 2))
    # Each pair is detected by itself, so that no other camera helps to follow the person.
    detections = [lof_jax.detect(pair, calibration) for pair in pairs]

    rows = {}
    for method in methods:
        errors = [
            distances_mm(
                lof_jax.reconstruct(found, calibration, units="m", method=method), reference
            )
            for found in detections
        ]
        means = [np.nanmean(error) for error in errors]
        present = min(np.isfinite(error).mean() for error in errors)
        rows[f"`{method}`"] = [*means, np.mean(means), 100 * present]
    names = [f"{a.stem}+{b.stem}" for a, b in pairs]
    print_table(["Method", *names, "Mean", "Fewest placed, %"], rows, ".1f")


if __name__ == "__main__":
    tyro.cli(main)
