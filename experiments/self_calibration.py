"""Prints the errors of calibration from the body, where the lenses are known.

python -m experiments.self_calibration DATA
"""

import dataclasses
import functools
import itertools
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import tyro

import lof_jax
from experiments import virtual
from lof_jax import Cameras, Observations
from lof_jax.calibration.estimate import PAIR_METHODS, estimate_cameras
from lof_jax.calibration.sample import Poses
from lof_jax.geometry.essential import normalised_points
from lof_jax.io.npz import read_observations
from lof_jax.runtime.batching import in_batches
from lof_jax.runtime.threads import one_blas_thread

RigTake = tuple[Cameras, Observations]


def poses_of(cameras: Cameras) -> Poses:
    return Poses(np.array(cameras.R, float), np.array(cameras.t, float))


def opencv(lenses: Cameras, observations: Observations) -> Poses:
    """The five-point algorithm with RANSAC, as Grund et al. (2023) set it."""
    points = in_batches(functools.partial(normalised_points, lenses), observations.keypoints)
    both = (observations.weights > 0).all(axis=1)
    first, second = (points[:, view][both].astype(float) for view in (0, 1))
    essential, inliers = cv2.findEssentialMat(first, second, np.eye(3), cv2.RANSAC, 0.999, 0.005)
    _, R, t, _ = cv2.recoverPose(essential[:3], first, second, np.eye(3), mask=inliers)
    return Poses(np.stack([np.eye(3), R]), np.stack([np.zeros(3), t.ravel()]))


def auto(lenses: Cameras, observations: Observations) -> Poses:
    return poses_of(estimate_cameras(lenses, observations, height=1.7).cameras)


def simulated_takes(data: Path) -> Iterator[RigTake]:
    for rig in ("narrow", "wide", "facing"):
        for folder in sorted(data.glob(f"simulated/{rig}_*")):
            observations = read_observations(folder / "keypoints.npz")
            yield lof_jax.read_calibration(folder / "calibration.toml"), observations


def real_takes(data: Path) -> Iterator[RigTake]:
    cameras = lof_jax.read_calibration(data / "balancing/calibration.toml")
    observations = read_observations(data / "balancing/reference.npz")
    for pair in itertools.combinations(range(4), 2):
        yield dataclasses.replace(cameras.select(pair), names=None), observations.select_views(pair)


def rotations(data: Path, limbs: bool) -> None:
    """Degrees between each method's relative rotation and the true one."""
    takes, rows, seconds = [*simulated_takes(data), *real_takes(data)], {}, []
    methods = {"auto": auto, "OpenCV": opencv, **PAIR_METHODS}
    if not limbs:
        takes = [(cameras, dataclasses.replace(seen, limbs=None)) for cameras, seen in takes]
    for name, method in methods.items():
        errors = []
        for cameras, observations in takes:
            start = time.process_time()
            errors.append(method(cameras, observations).degrees_from(poses_of(cameras))[1])
            if name == "auto" and observations.num_frames == 400:
                seconds.append(time.process_time() - start)
        print(f"{name}:", *(f"{error:.1f}" for error in errors), flush=True)
        simulated, real = np.reshape(errors[:12], (3, 4)), errors[12:]
        rows[name] = [*simulated.mean(axis=1), simulated.mean(), np.mean(real), max(errors)]
    virtual.print_table(
        ["Method", "Narrow", "Wide", "Facing", "All 12", "Real", "Worst"], rows, ".1f"
    )
    print(
        f"auto on 400 frames, CPU seconds: median {np.median(seconds):.1f}, most {max(seconds):.1f}"
    )


def main(data: Path, /, limbs: bool = True) -> None:
    """Measures calibration from the body.

    Args:
        data: The folder with simulated/ and balancing/.
        limbs: Whether to keep the simulated takes' limb directions.
    """
    with one_blas_thread():
        rotations(data, limbs)


if __name__ == "__main__":
    tyro.cli(main)
