"""Repeats Fig. 3 of Remelli et al. 2020: shifted inverse iterations against the SVD.

python -m experiments.dlt_sii DATA/mocap/cmu_30fps.npz
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import tyro
from jaxtyping import Array

from experiments.virtual import (
    RIGS,
    centred_poses,
    detect,
    errors_mm,
    print_table,
    read_clips,
    ring,
)
from lof_jax import Cameras, triangulate_dlt
from lof_jax.triangulation.dlt import dlt_rows
from lof_jax.triangulation.sii import triangulate_dlt_sii
from lof_jax.triangulation.views import Views

PAIRS = {"wide": 90, "narrow": 15, "facing": 172}


def observed(cameras: Cameras, poses: np.ndarray, noise: float) -> tuple[Cameras, Array, Array]:
    keypoints = jnp.asarray(detect(np.random.default_rng(0), cameras, poses, noise))
    return cameras, keypoints, jnp.ones_like(keypoints[..., 0])


@jax.jit
def smallest_singular_value(cameras: Cameras, keypoints: Array, weights: Array) -> Array:
    rows = dlt_rows(Views(cameras, keypoints.shape[:1]), keypoints, weights)
    matrix = jnp.moveaxis(jnp.stack([*rows.normal, rows.offset], axis=-1), 0, -2)
    return jnp.linalg.svdvals(matrix)[..., -1].mean()


def main(mocap: tyro.conf.Positional[Path]) -> None:
    """Prints the tables of docs/papers.md, in float32.

    Args:
        mocap: cmu_30fps.npz.
    """
    poses, counts, rows = centred_poses(read_clips(mocap, test=True), 1024), (1, 2, 4, 8), {}
    for name, angle in PAIRS.items():
        seen = observed(ring([0, angle], 5.5, [0.5, 0.7]), poses, 5)
        found = [triangulate_dlt_sii(*seen, iterations=count) for count in counts]
        rows[name] = 100 * (errors_mm(found, triangulate_dlt(*seen)) < 0.1).mean(axis=(1, 2))
    print_table(["% within 0.1 mm of the SVD at 5 px; iterations:", *counts], rows, ".2f")

    noises = (5, 20, 70, 270)
    scenes = [observed(RIGS["corners-4"], poses, noise) for noise in noises]
    rows = {
        "Smallest singular value × 1000": [1000 * smallest_singular_value(*s) for s in scenes],
        "Error by SVD, mm": [errors_mm(triangulate_dlt(*s), poses).mean() for s in scenes],
        "Error by SII, mm": [errors_mm(triangulate_dlt_sii(*s), poses).mean() for s in scenes],
    }
    print_table(["Four cameras; noise in px:", *noises], rows, ".1f")


if __name__ == "__main__":
    tyro.cli(main)
