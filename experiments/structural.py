"""Repeats the experiments of structural triangulation (Chen et al. 2022) on held-out motion.

python -m experiments.structural DATA virtual bones pairs
"""

import dataclasses
import functools
import itertools
from pathlib import Path
from typing import Any, Literal

import jax
import matplotlib.pyplot as plt
import numpy as np
import tyro
from tyro.conf import Positional

import lof_jax
from experiments.baselines import dense_structural, lagrangian
from experiments.virtual import (
    H36M,
    RIGS,
    centred_poses,
    detect,
    errors_mm,
    print_table,
    read_clips,
    ring,
)
from lof_jax import Cameras
from lof_jax.body.bones import bone_lengths, t_pose_lengths
from lof_jax.evaluation.bones import mbls, mpble, pib
from lof_jax.triangulation.structural import triangulate_structural

FRAMES = 256
CAMERA_COUNTS, NOISES = range(2, 11), range(2, 21, 2)


def observed(cameras: Cameras, poses: np.ndarray, noise: float) -> tuple[Any, ...]:
    """Keypoints, weights and true lengths."""
    keypoints = detect(np.random.default_rng(0), cameras, poses, noise)
    return keypoints, np.ones_like(keypoints[..., 0]), bone_lengths(poses, H36M.limbs)


@functools.cache
def over_poses(solver: Any, **options: Any) -> Any:
    return jax.jit(jax.vmap(functools.partial(solver, **options), (None, 0, 0, 0)))


def virtual_test(poses: np.ndarray, plot: Path) -> None:
    """Fig. 6, and the share of frames on which the lengths help."""
    figure, (by_noise, by_count) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for (name, arc), colour in zip({"round": 360, "half": 180}.items(), ("C0", "C1"), strict=True):
        errors = np.zeros((2, len(CAMERA_COUNTS), len(NOISES), len(poses)))
        for (i, count), (j, noise) in itertools.product(*map(enumerate, (CAMERA_COUNTS, NOISES))):
            # Unused cameras get no weight, so that one compiled solver serves every count.
            cameras = ring(np.arange(max(CAMERA_COUNTS)) * arc / count)
            keypoints, weights, lengths = observed(cameras, poses, noise)
            weights[:, count:] = 0
            svd = lof_jax.triangulate_dlt(cameras, keypoints, weights)
            ours = triangulate_structural(cameras, H36M, keypoints, weights, lengths)
            errors[:, i, j] = np.nanmean(errors_mm([svd, ours], poses), axis=-1)
        wins = 100 * (errors[1] < errors[0]).mean(axis=-1)
        print(f"{name}: better on {wins[0].min():.1f}% of frames or more with 2 cameras, ", end="")
        print(f"and on {wins[1:].min():.1f}% or more with 3 to 10")
        for means, method, line in zip(
            errors.mean(-1), ("SVD", "structural"), ("o--", "o-"), strict=True
        ):
            style = {"color": colour, "label": f"{method}, {name} rig", "markersize": 3}
            by_noise.plot(NOISES, means[0], line, **style)
            by_count.plot(CAMERA_COUNTS, means[:, NOISES.index(10)], line, **style)
    by_noise.set(title="2 cameras", xlabel="Noise (px)", ylabel="Mean joint error (mm)")
    by_count.set(title="10 px of noise", xlabel="Cameras")
    for axes in (by_noise, by_count):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(which="both", alpha=0.3)
    by_noise.set_xticks(NOISES)
    by_count.legend()
    plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(plot, dpi=110)


def from_t_pose(cameras: Cameras, lengths: np.ndarray, noise: float, seed: int) -> np.ndarray:
    """The lengths that one second of a T-pose gives, of a body that has `lengths`."""
    pose = np.zeros((H36M.num_joints, 3))
    for joint in H36M.roots_first[1:]:
        name, limb = H36M.joint_names[joint], H36M.limbs[:, 1].tolist().index(joint)
        if name.endswith(("knee", "ankle")):
            direction = (0, -1, 0)
        else:
            direction = {"left": (1, 0, 0), "right": (-1, 0, 0)}.get(name.split("_")[0], (0, 1, 0))
        pose[joint] = pose[H36M.parents[joint]] + lengths[limb] * np.array(direction)
    keypoints = detect(np.random.default_rng(seed), cameras, np.tile(pose, (30, 1, 1)), noise)
    found = lof_jax.triangulate_linear(cameras, keypoints, np.ones_like(keypoints[..., 0]))
    # The paper holds every bone, as the table's other rows do.
    rigid = dataclasses.replace(H36M, rigid=(True,) * H36M.num_limbs)
    return t_pose_lengths(np.asarray(found), rigid)


def bone_table(clips: list[np.ndarray], training: np.ndarray) -> None:
    """Tables 1 and 4, on one subject. The baseline's rates are the best on training clips."""
    cameras, poses = RIGS["corners-4"], centred_poses(clips[2:3], FRAMES)
    iterate = jax.jit(jax.vmap(lagrangian, (None, 0, 0, 0, None)))

    def training_error(rates: tuple[float, float]) -> float:
        found = iterate(cameras, *observed(cameras, training, 5), np.array(rates))
        return np.nan_to_num(errors_mm(found, training).mean(), nan=np.inf)

    rates = min(itertools.product((0.03, 0.1, 0.15), (0.1, 0.3, 1.0)), key=training_error)
    seen = observed(cameras, poses, 5)
    results = {
        "SVD": lof_jax.triangulate_dlt(cameras, *seen[:2]),
        f"Lagrangian, rates {rates}": iterate(cameras, *seen, np.array(rates)),
    }
    for steps in (1, 3, 9):
        results[f"Steps: {steps}"] = triangulate_structural(cameras, H36M, *seen, steps)
    medians = np.median(bone_lengths(results["SVD"], H36M.limbs), axis=0)
    results["3 steps, estimated lengths"] = triangulate_structural(
        cameras, H36M, *seen[:2], medians
    )
    for seed in (1, 2, 3):
        lengths = from_t_pose(cameras, seen[2].mean(axis=0), 5, seed)
        found = triangulate_structural(cameras, H36M, *seen[:2], lengths)
        results[f"3 steps, lengths from a T-pose, seed {seed}"] = found
    rows = {
        name: [
            errors_mm(found, poses).mean(),
            1000 * mpble(found, poses, H36M),
            1000 * mbls(found, H36M),
            pib(found, poses, H36M),
        ]
        for name, found in results.items()
    }
    print_table(["Method", "MPJPE", "MPBLE", "MBLS", "PIB"], rows, ".2f")


def hard_pairs(poses: np.ndarray) -> None:
    """Mean error in mm at 10 px of noise, with the safeguard and without."""
    rigs = {f"{angle}°": ring([0, angle], height=[0.5, 0.7]) for angle in (15, 90, 172, 180)}
    scenes = [(cameras, observed(cameras, poses, 10)) for cameras in rigs.values()]
    rows, placed = {}, np.array(True)
    for steps in (0, 3, 20):
        found = [triangulate_structural(cameras, H36M, *seen, steps) for cameras, seen in scenes]
        errors = errors_mm(found, poses)
        # A joint on the line between facing cameras has no place with any number of steps.
        placed = np.isfinite(errors) if steps == 0 else placed
        rows[f"Steps: {steps}"] = errors.mean(axis=(1, 2), where=placed)
        if steps:
            with jax.enable_x64(True):
                solve = over_poses(dense_structural, steps=steps)
                found = [solve(*jax.tree.map(np.float64, (rig, *seen))) for rig, seen in scenes]
            rows[f"Steps: {steps}, no safeguard"] = errors_mm(found, poses).mean(axis=(1, 2))
    print_table(["Method", *rigs], rows, ".4g")
    print("Joints without a place:", (~placed).sum(axis=(1, 2)))


def main(
    data: Positional[Path],
    parts: Positional[list[Literal["virtual", "bones", "pairs"]]],
    plot: Path = Path("docs/images/structural.png"),
) -> None:
    """Prints the tables of docs/papers.md.

    Args:
        data: A folder with mocap/cmu_30fps.npz.
        parts: The experiments to run.
        plot: Where the virtual test's plot goes.
    """
    mocap = data / "mocap" / "cmu_30fps.npz"
    clips = read_clips(mocap, test=True)
    poses = centred_poses(clips, FRAMES)
    runs = {
        "virtual": lambda: virtual_test(poses, plot),
        "bones": lambda: bone_table(clips, centred_poses(read_clips(mocap, test=False), FRAMES)),
        "pairs": lambda: hard_pairs(poses),
    }
    for part in parts:
        runs[part]()


if __name__ == "__main__":
    tyro.cli(main)
