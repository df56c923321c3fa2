"""Repeats the pose experiments of stochastic triangulation (Bartol et al. 2022) on held-out motion.

python -m experiments.stochastic DATA accuracy strategies views real
python -m experiments.stochastic DATA accuracy --scorers A.safetensors B.safetensors
"""

import functools
import itertools
from pathlib import Path
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import tyro
from jaxtyping import Array
from tyro.conf import Positional

import lof_jax
from experiments.benchmarks.timing import best_seconds
from experiments.virtual import (
    H36M,
    RIGS,
    centred_poses,
    detect,
    errors_mm,
    off_centre,
    print_table,
    read_clips,
    ring,
)
from lof_jax import Cameras, triangulate_dlt, triangulate_linear
from lof_jax.evaluation.bones import pose_prior
from lof_jax.models.scorers import Scorer, load_scorer
from lof_jax.models.stochastic import scored_pool, triangulate_stochastic
from lof_jax.triangulation.hypotheses import STRATEGIES, gumbel_softmax, selection_weights

FRAMES = 512
WRONG_SHARES = (0.1, 0.02)
THRESHOLDS = (6, 8, 10, 12, 15, 20, 25, 30, 40)


def observed(
    cameras: Cameras, poses: np.ndarray, wrong: float = 0.1
) -> tuple[np.ndarray, np.ndarray]:
    """4 px of noise, and the share `wrong` of the keypoints 30 to 150 px off."""
    keypoints = detect(np.random.default_rng(1), cameras, poses, 4, wrong)
    return keypoints, np.ones_like(keypoints[..., 0])


@jax.jit
def ransac(cameras: Cameras, keypoints: Any, weights: Any, threshold: float) -> Array:
    """Tries every pair of views, refits it to its inliers twice, and keeps the least MSAC cost."""

    def residuals(points: Array) -> Array:
        pixels = jnp.linalg.norm(cameras.project(points) - keypoints, axis=-1)
        return jnp.where(weights > 0, jnp.nan_to_num(pixels, nan=jnp.inf), jnp.inf)

    def from_pair(pair: Array) -> tuple[Array, Array]:
        def refit(_: int, points: Array) -> Array:
            better = triangulate_linear(
                cameras, keypoints, weights * (residuals(points) < threshold)
            )
            return jnp.where(jnp.isfinite(better), better, points)

        points = triangulate_linear(cameras, keypoints, weights * pair[:, None])
        points = jax.lax.fori_loop(0, 2, refit, points)
        cost = jnp.sum(jnp.minimum(residuals(points), threshold) ** 2, axis=-2)
        return points, jnp.where(jnp.isfinite(points[..., 0]), cost, jnp.inf)

    views = np.eye(cameras.num_views, dtype=np.float32)
    pairs = np.array([first + second for first, second in itertools.combinations(views, 2)])
    points, costs = jax.lax.map(from_pair, pairs)
    return jnp.take_along_axis(points, costs.argmin(axis=0)[None, ..., None], axis=0)[0]


def accuracy(
    poses: np.ndarray, scorers: dict[str, Scorer], rigs: tuple[str, ...], wrong: float
) -> None:
    """Tables 1 and 4, in mm. RANSAC gets its best threshold for these very frames."""
    rows = {}
    for cameras in (RIGS[name] for name in rigs):
        seen = observed(cameras, poses, wrong)
        tries = [ransac(cameras, *seen, float(threshold)) for threshold in THRESHOLDS]
        results = {
            "Linear": triangulate_linear(cameras, *seen),
            "DLT": triangulate_dlt(cameras, *seen),
            "RANSAC, tuned": min(tries, key=lambda found: errors_mm(found, poses).mean()),
        }
        for name, scorer in scorers.items():
            results[f"`{name}`"] = triangulate_stochastic(cameras, H36M, *seen, scorer=scorer)
        for name, found in results.items():
            rows.setdefault(name, []).append(errors_mm(found, poses).mean())
    print_table([f"{wrong:.0%} wrong", *rigs], rows, ".1f")


@jax.jit
def every_strategy(
    scorer: Scorer, cameras: Cameras, keypoints: Array, weights: Array, truth: Array, key: Array
) -> dict[str, Array]:
    config, (pool_key, choice_key) = scorer.config, jax.random.split(key)
    pool = scored_pool(scorer, cameras, H36M, keypoints, weights, pool_key, config.hypotheses)
    errors = jnp.linalg.norm(pool.poses - truth, axis=-1).mean(axis=-1)
    probabilities = gumbel_softmax(pool.scores, config.temperature)
    return {
        name: jnp.tensordot(
            selection_weights(name, probabilities, choice_key, errors), pool.poses, 1
        )
        for name in STRATEGIES
    }


def strategies(clips: list[np.ndarray], radius: float, scorers: dict[str, Scorer]) -> None:
    """Table 6 in mm, and Fig. 4's pose prior × 1000, averaged over the pairs of bones.

    Each clip counts alike. The prior is a variance over one person, so it is taken by clip.
    """
    poses = off_centre(
        np.concatenate([centred_poses([clip], FRAMES // len(clips)) for clip in clips]), radius
    )
    cameras, rows = RIGS["corners-4"], {name: [] for name in STRATEGIES}
    frames = [*observed(cameras, poses), poses, jax.random.split(jax.random.key(0), len(poses))]
    for scorer in scorers.values():
        found = jax.lax.map(lambda frame, s=scorer: every_strategy(s, cameras, *frame), frames)
        for name, row in rows.items():
            by_clip = np.split(np.asarray(found[name]), len(clips))
            prior = np.mean([list(pose_prior(each, H36M).values()) for each in by_clip])
            row += [errors_mm(found[name], poses).mean(), 1000 * prior]
    columns = [f"`{name}` {measure}" for name in scorers for measure in ("error", "prior")]
    print_table(["Strategy", *columns], rows, ".1f")


def views(poses: np.ndarray) -> None:
    """The cost and the error of the default scorer, as cameras are added."""
    counts, poses = (4, 12, 31), poses[:: FRAMES // 32]
    rigs = [ring(np.arange(n) * 137.5, 5.0, np.arange(n) % 3 * 0.7) for n in counts]
    scenes = [(cameras, *observed(cameras, poses)) for cameras in rigs]
    calls = {
        cameras.num_views: functools.partial(triangulate_stochastic, cameras, H36M, *seen)
        for cameras, *seen in scenes
    }
    timed = [lambda _, call=call: call() for call in calls.values()]
    rows = {
        "ms a pose": [1000 * s / len(poses) for s in best_seconds(timed, range(5))[1]],
        "Error, mm": [errors_mm(call(), poses).mean() for call in calls.values()],
        "Linear's error, mm": [errors_mm(triangulate_linear(*s), poses).mean() for s in scenes],
    }
    print_table(["Views", *counts], rows, ".2f")


def real_take(take: Path, scorers: dict[str, Scorer]) -> None:
    """Distance in mm from the reference, which is a robust triangulation of the same keypoints."""
    cameras = lof_jax.read_calibration(take / "calibration.toml")
    seen = lof_jax.read_observations(take / "reference.npz")
    reference = lof_jax.read_motion(take / "reference.npz").positions
    data = (seen.keypoints, seen.weights)
    results = {"Linear": triangulate_linear(cameras, *data)}
    for name, scorer in scorers.items():
        results[f"`{name}`"] = triangulate_stochastic(cameras, seen.skeleton, *data, scorer=scorer)
    rows = {name: [np.nanmean(errors_mm(found, reference))] for name, found in results.items()}
    print_table(["Method", "Four real cameras"], rows, ".2f")


def main(
    data: Positional[Path],
    parts: Positional[list[Literal["accuracy", "strategies", "views", "real"]]],
    scorers: tuple[str, ...] = ("pose", "guided"),
    rigs: tuple[str, ...] = tuple(RIGS),
    radius: float = 1.5,
) -> None:
    """Prints the pose tables of docs/papers.md.

    Args:
        data: A folder with mocap/cmu_30fps.npz and balancing/.
        parts: The experiments to run.
        scorers: Shipped names, or files from train_scorers.py.
        rigs: The rigs on which accuracy is measured.
        radius: How far from the rig's centre the person may stand, in metres.
    """
    clips = read_clips(data / "mocap" / "cmu_30fps.npz", test=True)
    poses = off_centre(centred_poses(clips, FRAMES), radius)
    loaded = {Path(name).stem: load_scorer(name) for name in scorers}
    runs = {
        "accuracy": lambda: [accuracy(poses, loaded, rigs, wrong) for wrong in WRONG_SHARES],
        "strategies": lambda: strategies(clips, radius, loaded),
        "views": lambda: views(poses),
        "real": lambda: real_take(data / "balancing", loaded),
    }
    for part in parts:
        runs[part]()


if __name__ == "__main__":
    tyro.cli(main)
