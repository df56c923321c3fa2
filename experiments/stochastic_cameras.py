"""Repeats Table 7 and Fig. 5 of Bartol et al. 2022: relative camera poses from a moving body.

python -m experiments.stochastic_cameras DATA/mocap/cmu_30fps.npz
"""

import itertools
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import tyro

from experiments.train_scorers import relative_pose
from experiments.virtual import FOCAL_LENGTH, RIGS, detect, print_table, read_clips
from lof_jax import Cameras
from lof_jax.calibration.stochastic import select_pose
from lof_jax.evaluation.relative_pose import relative_pose_errors
from lof_jax.geometry.essential import eight_point, normalised_points
from lof_jax.models.scorers import Scorer, load_scorer

METHODS = ("Eight-point", "One round", "Four rounds")
MOST_FRAMES, TRIALS = 100, 12


@jax.jit
def errors(scorer: Scorer, cameras: Cameras, keypoints: Any, poses: Any, key: Any) -> jax.Array:
    """(method, metric), in the units of the paper's table."""
    first, second = normalised_points(cameras, keypoints).swapaxes(0, 1).reshape(2, -1, 2)
    estimates = [eight_point(first, second, jnp.ones(len(first)))]
    estimates += [select_pose(scorer, first, second, key, rounds=rounds) for rounds in (1, 4)]
    truth, points = relative_pose(cameras), cameras.to_camera_frame(poses.reshape(-1, 3))[0]
    found = [relative_pose_errors(pose, truth, points, FOCAL_LENGTH) for pose in estimates]
    return jnp.array(found) * jnp.array([1, 1000, 1, 1000])


def main(mocap: tyro.conf.Positional[Path]) -> None:
    """Prints the camera tables of docs/papers.md: medians over held-out takes.

    Args:
        mocap: cmu_30fps.npz.
    """
    clips, scorer = read_clips(mocap, test=True), load_scorer("camera", "camera")

    def trials(pair: tuple[int, int], frames: int, wrong: float) -> np.ndarray:
        random, cameras, found = np.random.default_rng(0), RIGS["corners-4"].select(pair), []
        for trial, clip in zip(range(TRIALS), itertools.cycle(clips)):
            poses = random.choice(clip, frames, replace=False) - clip.mean(axis=(0, 1))
            # Fewer frames are repeated, so that one compiled function serves every length.
            seen = (detect(random, cameras, poses, 2, wrong), poses)
            seen = [np.resize(array, (MOST_FRAMES, *array.shape[1:])) for array in seen]
            found.append(errors(scorer, cameras, *seen, jax.random.key(trial)))
        return np.median(found, axis=0)

    for wrong in (0.0, 0.02):
        print(f"\n2 px of noise, and {wrong:.0%} of the keypoints 30 to 150 px off")
        pairs, rows = {"60°": (0, 3), "120°": (0, 1), "180°": (0, 2)}, {}
        for name, pair in pairs.items():
            found = trials(pair, MOST_FRAMES, wrong)
            rows |= {f"{name}, {method}": row for method, row in zip(METHODS, found, strict=True)}
        print_table(["Pair", "E_R", "E_t, mm", "E_2D, px", "E_3D, mm"], rows, ".4g")
        counts = (10, 30, 100)
        by_length = np.array([trials(pairs["60°"], frames, wrong)[:, -1] for frames in counts]).T
        print_table(["E_3D; frames:", *counts], dict(zip(METHODS, by_length, strict=True)), ".0f")


if __name__ == "__main__":
    tyro.cli(main)
