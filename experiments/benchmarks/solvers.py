"""The solvers and the whole-take fit, each against its peer.

python -m experiments.benchmarks.solvers
"""

import dataclasses
import functools
import tempfile
from pathlib import Path
from typing import Any, Literal

import cv2
import jax
import jax.numpy as jnp
import numpy as np
import tyro

import lof_jax
from experiments.benchmarks.timing import HEADER, race
from experiments.co_fixing import clean_maps
from experiments.peers import Aniposelib
from experiments.structural_baselines import dense_structural
from experiments.virtual import detect, ring
from lof_jax import Observations
from lof_jax.datasets.synthetic.poses import SKELETON, random_motion
from lof_jax.fields.targets import limb_directions
from lof_jax.motion.estimate import estimate_motion
from lof_jax.threads import one_blas_thread
from tests.triangulation.dense import dense_compound

CAMERAS = jax.device_put(ring([0, 90]))
RANDOM = np.random.default_rng(0)
POSES = random_motion(RANDOM, 400, 30)[..., [1, 2, 0]] - np.array([0, 0.9, 0])


def observed(count: int) -> tuple[Any, ...]:
    """Compound triangulation's five arrays, as NumPy's, so that each side pays for its own copy."""
    poses = np.resize(POSES, (count, 17, 3))
    keypoints = detect(RANDOM, CAMERAS, poses, noise=3)
    directions = np.asarray(limb_directions(SKELETON, CAMERAS.to_camera_frame(poses)))
    weights = RANDOM.uniform(0.5, 1, (count, 2, 17)).astype(np.float32)
    points = keypoints[:, :, SKELETON.limbs].mean(axis=-2)
    arrays = keypoints, weights, points, directions, weights[..., 1:] / 10
    return tuple(map(np.ascontiguousarray, arrays))


def batched(count: int) -> None:
    P = np.asarray(CAMERAS.K @ jnp.concatenate([CAMERAS.R, CAMERAS.t[..., None]], axis=-1))

    def opencv(data: Any) -> np.ndarray:
        first, second = data[0].transpose(1, 3, 0, 2).reshape(2, 2, -1)
        points = cv2.triangulatePoints(P[0], P[1], first, second)
        return points[:3] / points[3]

    compound = functools.partial(lof_jax.triangulate_compound, CAMERAS, SKELETON)
    inputs, peer = [observed(count) for _ in range(41)], "OpenCV `triangulatePoints`"
    race("Compound, per pose", peer, lambda data: compound(*data), opencv, inputs, count)
    linear = functools.partial(lof_jax.triangulate_linear, CAMERAS)
    race("Linear, per pose", peer, lambda data: linear(*data[:2]), opencv, inputs, count)

    dense = jax.vmap(functools.partial(dense_compound, CAMERAS, SKELETON))
    ours, theirs = (
        jax.jit(jax.value_and_grad(lambda data, solve=solve: jnp.sum(solve(*data) ** 2)))
        for solve in (compound, dense)
    )
    race("Compound, value and gradient", "the dense solve in JAX", ours, theirs, inputs[:11], count)

    lengths = lof_jax.Motion(POSES, SKELETON, 30).bone_lengths[0].astype(np.float32)
    ours, theirs = (
        jax.jit(lambda data, solve=solve: solve(data[0], data[1], jnp.tile(lengths, (count, 1))))
        for solve in (
            functools.partial(lof_jax.triangulate_structural, CAMERAS, SKELETON),
            jax.vmap(functools.partial(dense_structural, CAMERAS)),
        )
    )
    race("Structural, 3 steps", "the paper's dense form in JAX", ours, theirs, inputs[:11], count)


def co_fixing() -> None:
    inputs = [clean_maps(CAMERAS, jnp.asarray(pose)) for pose in POSES[::100]]
    ours, theirs = (
        lambda data, how=how: lof_jax.co_fix(data[0], SKELETON, *data[2:], method=how)
        for how in ("auto", "direct")
    )
    race("Co-fixing, stereo, 96×96", "the direct convolution", ours, theirs, inputs)


def against_aniposelib() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sized = dataclasses.replace(CAMERAS, image_size=2 * CAMERAS.K[:, :2, 2])
        lof_jax.write_calibration(path := Path(folder) / "rig.toml", sized)
        peer = Aniposelib(path)
    poses = [[array[0] for array in observed(1)] for _ in range(200)]
    compound = functools.partial(lof_jax.triangulate_compound, CAMERAS, SKELETON)
    race(
        "Compound, one pose",
        "aniposelib `triangulate`",
        lambda data: compound(*data),
        lambda data: peer.triangulate(data[0][None]),
        poses,
    )
    takes = [Observations(a[0], a[1], SKELETON, fps=30) for a in map(observed, [400] * 8)]
    whole = functools.partial(estimate_motion, CAMERAS)
    race("A take of 400 frames", "aniposelib `optim_points`", whole, peer.optimise, takes)


def main(
    rows: tuple[Literal["batched", "co-fixing", "aniposelib"], ...] = (),
    /,
    batch: int = 4096,
) -> None:
    """Two views and 17 joints, in float32. With no rows named, it runs them all."""
    print(HEADER)
    parts = {
        "batched": lambda: batched(batch),
        "co-fixing": co_fixing,
        "aniposelib": against_aniposelib,
    }
    with one_blas_thread():
        for name in rows or parts:
            parts[name]()


if __name__ == "__main__":
    tyro.cli(main)
