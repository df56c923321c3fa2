"""Prints the tables of docs/methods/calibration.md.

python -m experiments.self_calibration ../shared/data rotations ellipose bounds
"""

import dataclasses
import functools
import itertools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import cv2
import jax
import numpy as np
import tyro
from scipy.ndimage import gaussian_filter1d

import lof_jax
from experiments import virtual
from lof_jax import Cameras, Observations
from lof_jax.calibration.estimate import PAIR_METHODS, estimate_cameras
from lof_jax.calibration.sample import Poses
from lof_jax.errors import InputError
from lof_jax.evaluation.metrics import PCK_THRESHOLDS_MM, pck, pose_errors
from lof_jax.geometry.essential import normalised_points
from lof_jax.io.npz import read_observations
from lof_jax.motion.ellipose import ellipose_poses
from lof_jax.motion.per_frame import by_joints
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


def ellipose(data: Path) -> None:
    """The paper's Table 1, with cameras in the corners of a room 3.5 by 9.5 m, as it has them."""
    clips = [clip[:400] for clip in virtual.read_clips(data / "mocap/cmu_30fps.npz", test=True)]
    errors_of = jax.jit(jax.vmap(functools.partial(pose_errors, virtual.H36M)))
    random, rows = np.random.default_rng(0), {}
    for (wall, degrees), noise in itertools.product({"Long": 160, "Short": -20}.items(), (2, 4)):
        cameras, found = virtual.ring([20, degrees], 5.1, [0.6, 0.7]), {}
        truth = poses_of(cameras)
        baseline = float(np.linalg.norm(truth.centres[0] - truth.centres[1]))
        for clip in clips:
            clip = clip - clip.mean(axis=(0, 1))
            keypoints = virtual.detect(random, cameras, clip, noise, wrong=0.02)
            seen = Observations(keypoints, np.ones_like(keypoints[..., 0]), virtual.H36M)
            first, second = (
                PAIR_METHODS[name](cameras, seen).about(np.zeros(3), baseline).to_cameras(cameras)
                for name in ("eight-point", "ellipose")
            )
            stages = {
                "stage 1": by_joints(lof_jax.triangulate_dlt, first, seen),
                "stages 1 and 2": by_joints(lof_jax.triangulate_dlt, second, seen),
                "stages 1 to 3": ellipose_poses(second, seen),
            }
            local = clip @ truth.R[0].T + truth.t[0]
            for name, poses in stages.items():
                found.setdefault(name, []).append(in_batches(errors_of, poses, local))
        for name, errors in found.items():
            errors = jax.tree.map(lambda *parts: np.concatenate(parts), *errors)
            both = (errors.relative, errors.procrustes)
            rows[f"{wall} wall, {noise} px, {name}"] = [
                *(each[np.isfinite(each)].mean() for each in both),
                *(pck(errors.procrustes, limit) for limit in PCK_THRESHOLDS_MM),
            ]
    columns = ["Pair", "MPJPE", "PMPJPE", *(f"PPCK {limit}" for limit in PCK_THRESHOLDS_MM)]
    virtual.print_table(columns, rows, ".1f")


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
    tables: tyro.conf.Positional[list[Literal["rotations", "ellipose", "bounds"]]],
    limbs: bool = True,
) -> None:
    """Measures calibration from the body.

    Args:
        data: The folder with simulated/, balancing/ and mocap/.
        tables: Those to print.
        limbs: Whether `rotations` keeps the simulated takes' limb directions.
    """
    with one_blas_thread():
        for table in tables:
            with_limbs = functools.partial(rotations, limbs=limbs)
            {"rotations": with_limbs, "ellipose": ellipose, "bounds": bounds}[table](data)


if __name__ == "__main__":
    tyro.cli(main)
