"""Prints the errors of calibration from the body, where the lenses are known.

python -m experiments.self_calibration DATA rotations covariance bounds
"""

import dataclasses
import functools
import itertools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import cv2
import numpy as np
import tyro
from scipy.ndimage import gaussian_filter1d

import lof_jax
from experiments import ellipose, virtual
from experiments.ellipsoid_noise import subtract_covariance
from lof_jax import Cameras, Observations
from lof_jax.calibration.eight_point import eight_point_poses
from lof_jax.calibration.ellipsoid import EllipsoidSettings, rectify_metric
from lof_jax.calibration.estimate import PAIR_METHODS, estimate_cameras
from lof_jax.calibration.sample import Poses, Sample
from lof_jax.errors import InputError
from lof_jax.geometry.essential import normalised_points
from lof_jax.io.npz import read_observations
from lof_jax.runtime.batching import in_batches
from lof_jax.runtime.threads import one_blas_thread

RigTake = tuple[Cameras, Observations]


def poses_of(cameras: Cameras) -> Poses:
    return Poses(np.array(cameras.R, float), np.array(cameras.t, float))


def opencv(lenses: Cameras, observations: Observations) -> Poses:
    """The five-point algorithm with RANSAC, as the paper sets it."""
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


def rotations(data: Path, limbs: bool = True) -> None:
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


def covariance(data: Path) -> None:
    """`rotations` for ElliPose, with the triangulation's covariance subtracted and without."""
    takes, rows = [*simulated_takes(data), *real_takes(data)], {}
    samples = [Sample.of(*take) for take in takes]
    starts = [eight_point_poses(sample) for sample in samples]
    fits = {"The paper's": None, "Covariance subtracted": subtract_covariance}
    for (name, refit), seed in itertools.product(fits.items(), ellipose.SEEDS):
        settings = EllipsoidSettings(refit=refit, seed=seed)
        errors = [
            rectify_metric(sample, start, settings).degrees_from(poses_of(cameras))[1]
            for (cameras, _), sample, start in zip(takes, samples, starts, strict=True)
        ]
        rows.setdefault(name, []).append([np.mean(errors[:12]), np.mean(errors[12:])])
    ellipose.print_spreads(["Fit", "Simulated", "Real"], rows)


def bounds(data: Path) -> None:
    """How often the stated bound holds, on random rigs and clips that no setting was chosen on."""
    clips = virtual.read_clips(data / "mocap/cmu_30fps.npz", test=False)
    random, rows = np.random.default_rng(0), {}
    for name, frames, moves in (("Still", 60, 0), ("1 s", 30, 1), ("5 s", 150, 1)):
        outcomes = []
        for index in random.permutation(len(clips))[:12]:
            clip = clips[index][len(clips[index]) // 3 :][:frames]
            clip = clip[np.arange(len(clip)) * moves] - clip.mean(axis=(0, 1))
            angles = random.uniform(0, 360) + np.array([0, random.uniform(15, 180)])
            cameras = virtual.ring(angles, random.uniform(4, 7, 2), random.uniform(0, 1.5, 2))
            keypoints = virtual.detect(random, cameras, clip, 2, wrong=0.02)
            # A detector's errors also drift, and partly never change.
            drift = gaussian_filter1d(random.normal(size=keypoints.shape), 4, axis=0)
            keypoints += 2 * drift / drift.std() + random.normal(0, 2, keypoints.shape[1:])
            seen = Observations(keypoints, np.ones_like(keypoints[..., 0]), virtual.H36M)
            try:
                result = estimate_cameras(cameras, seen, height=1.7)
            except InputError:
                outcomes.append([1, 0, 0, 0, 0])
                continue
            error = poses_of(result.cameras).degrees_from(poses_of(cameras))[1]
            warned, beyond = bool(result.warnings), error > result.rotation_bounds[1]
            outcomes.append([0, warned, not warned, beyond and not warned, error * (not warned)])
        rows[name] = [*np.sum(outcomes, axis=0)[:4], np.max(outcomes, axis=0)[4]]
    columns = ["Take", "Refused", "Warned", "Accepted", "Of those, beyond the bound", "Worst, °"]
    virtual.print_table(columns, rows, ".2g")


def main(
    data: tyro.conf.Positional[Path],
    tables: tyro.conf.Positional[list[Literal["rotations", "covariance", "ellipose", "bounds"]]],
    limbs: bool = True,
) -> None:
    """Measures calibration from the body.

    Args:
        data: The folder with simulated/, balancing/ and mocap/.
        tables: Those to print. `ellipose` is the `stages` of ellipose.py.
        limbs: Whether `rotations` keeps the simulated takes' limb directions.
    """
    runs = {
        "rotations": functools.partial(rotations, limbs=limbs),
        "covariance": covariance,
        "ellipose": ellipose.stages,
        "bounds": bounds,
    }
    with one_blas_thread():
        for table in tables:
            runs[table](data)


if __name__ == "__main__":
    tyro.cli(main)
