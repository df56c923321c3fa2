"""How the time of `--person all` grows with the people, from OpenPose files to positions.

python -m experiments.benchmarks.people
"""

import logging
import tempfile
import time
from pathlib import Path

import numpy as np

import lof_jax
from experiments import crowds
from experiments.virtual import print_table
from lof_jax.datasets.synthetic.poses import random_motion

_PEOPLE, _ROUNDS = (1, 2, 4, 8), 3


def main() -> None:
    """All are there throughout, so that each is as much work as the first."""
    logging.disable(logging.WARNING)
    random, rows = np.random.default_rng(0), {}
    cameras, options = crowds.surrounding_rig(random, 2), {"fps": 30, "skeleton": "h36m17"}
    for people in _PEOPLE:
        truth = np.array([random_motion(random, crowds.FRAMES, 30) for _ in range(people)])
        turns = 2 * np.pi * np.arange(people)[:, None, None] / people
        truth += 2 * np.stack([np.cos(turns), np.sin(turns), 0 * turns], axis=-1)
        keypoints = np.array(cameras.project(truth)) + random.normal(
            0, 2, (people, crowds.FRAMES, 2, 17, 2)
        )
        with tempfile.TemporaryDirectory() as folder:
            crowds.Crowd(cameras, truth, keypoints).save_as_openpose(Path(folder), random)
            seconds, found = [], 0
            for _ in range(1 + _ROUNDS):
                start = time.perf_counter()
                found = len(
                    lof_jax.reconstruct_scene(folder, cameras, person="all", **options).people
                )
                seconds.append(time.perf_counter() - start)
        usual = float(np.median(seconds[1:]))
        rows[people] = found, usual, usual / rows[1][1] if rows else 1
    print_table(["People", "Found", "Seconds", "Times one person's"], rows, ".3g")


if __name__ == "__main__":
    main()
