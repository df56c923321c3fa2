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
from experiments.baselines import dense_compound, dense_structural
from experiments.benchmarks.timing import HEADER, Program, race
from experiments.co_fixing import clean_maps
from experiments.peers import Aniposelib
from experiments.virtual import detect, ring
from lof_jax import Cameras, Observations
from lof_jax.body.bones import bone_lengths
from lof_jax.datasets.synthetic.poses import SKELETON, random_motion
from lof_jax.fields.targets import limb_directions
from lof_jax.motion.methods import estimate_motion
from lof_jax.runtime.threads import one_blas_thread

CAMERAS = jax.device_put(ring([0, 90]))
# An action camera's barrel distortion, which is harder to undo than a phone's.
DISTORTION = np.array([-0.25, 0.08, 0.001, -0.001, -0.01], np.float32)
RANDOM = np.random.default_rng(0)
POSES = random_motion(RANDOM, 400, 30)[..., [1, 2, 0]] - np.array([0, 0.9, 0])


def observed(count: int, cameras: Cameras = CAMERAS) -> tuple[Any, ...]:
    """Compound triangulation's five arrays, as NumPy's, so that each side pays for its own copy."""
    poses = np.resize(POSES, (count, 17, 3))
    keypoints = detect(RANDOM, cameras, poses, noise=3)
    directions = np.asarray(limb_directions(SKELETON, CAMERAS.to_camera_frame(poses)))
    weights = RANDOM.uniform(0.5, 1, (count, 2, 17)).astype(np.float32)
    points = keypoints[:, :, SKELETON.limbs].mean(axis=-2)
    arrays = keypoints, weights, points, directions, weights[..., 1:] / 10
    return tuple(map(np.ascontiguousarray, arrays))


def over_batch(solve: Program) -> list[Program]:
    """All poses at once, and a few at a time, which keeps dense matrices in the cache."""
    return [jax.jit(jax.vmap(solve)), jax.jit(lambda data: jax.lax.map(solve, data, batch_size=16))]


def batched(count: int) -> None:
    P = np.asarray(CAMERAS.K @ jnp.concatenate([CAMERAS.R, CAMERAS.t[..., None]], axis=-1))

    def opencv(data: Any) -> np.ndarray:
        first, second = data[0].transpose(1, 3, 0, 2).reshape(2, 2, -1)
        points = cv2.triangulatePoints(P[0], P[1], first, second)
        return points[:3] / points[3]

    compound = functools.partial(lof_jax.triangulate_compound, CAMERAS, SKELETON)
    inputs, peer = [observed(count) for _ in range(41)], "OpenCV `triangulatePoints`"
    race("Compound, per pose", peer, lambda data: compound(*data), [opencv], inputs, count)
    linear = functools.partial(lof_jax.triangulate_linear, CAMERAS)
    race("Linear, per pose", peer, lambda data: linear(*data[:2]), [opencv], inputs, count)

    def with_gradient(solve: Program) -> Program:
        return jax.jit(jax.value_and_grad(lambda data: jnp.sum(solve(data) ** 2)))

    dense = over_batch(lambda pose: dense_compound(CAMERAS, SKELETON, *pose))
    ours, theirs = with_gradient(lambda data: compound(*data)), list(map(with_gradient, dense))
    race("Compound, value and gradient", "the dense solve in JAX", ours, theirs, inputs[:11], count)

    lengths = jnp.asarray(bone_lengths(POSES, SKELETON.limbs)[0])
    race(
        "Structural, 3 steps",
        "Chen et al.'s (2022) dense form in JAX",
        lambda data: lof_jax.triangulate_structural(CAMERAS, SKELETON, *data, lengths),
        over_batch(lambda pose: dense_structural(CAMERAS, pose[0], pose[1], lengths)),
        [data[:2] for data in inputs[:11]],
        count,
    )
    race(
        "DLT-SII",
        "DLT by SVD",
        lambda data: lof_jax.triangulate_dlt_sii(CAMERAS, *data[:2]),
        [lambda data: lof_jax.triangulate_dlt(CAMERAS, *data[:2])],
        inputs[:11],
        count,
    )


def with_distortion(count: int) -> None:
    """OpenCV undoes it for the joints alone, in five steps. We do so for the limbs' points too."""
    cameras = Cameras.from_arrays(CAMERAS.K, CAMERAS.R, CAMERAS.t, DISTORTION)
    K, P = np.asarray(cameras.K), np.concatenate([cameras.R, cameras.t[..., None]], axis=-1)

    def opencv(data: Any) -> np.ndarray:
        first, second = (
            cv2.undistortPoints(data[0][:, view].reshape(-1, 1, 2), K[view], DISTORTION)
            for view in range(2)
        )
        points = cv2.triangulatePoints(P[0], P[1], first, second)
        return points[:3] / points[3]

    race(
        "Compound, with lens distortion",
        "OpenCV `undistortPoints` and `triangulatePoints`",
        lambda data: lof_jax.triangulate_compound(cameras, SKELETON, *data),
        [opencv],
        [observed(count, cameras) for _ in range(41)],
        count,
    )


def co_fixing() -> None:
    inputs = [clean_maps(CAMERAS, jnp.asarray(pose)) for pose in POSES[::50]]
    ours, theirs = (
        lambda data, how=how: lof_jax.co_fix(data[0], SKELETON, *data[2:], method=how)
        for how in ("auto", "direct")
    )
    race("Co-fixing, stereo, 96×96", "the direct convolution", ours, [theirs], inputs)


def against_aniposelib() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sized = dataclasses.replace(CAMERAS, image_size=CAMERAS.likely_image_size)
        lof_jax.write_calibration(path := Path(folder) / "rig.toml", sized)
        peer = Aniposelib(path)
    poses = [[array[0] for array in observed(1)] for _ in range(200)]
    compound = functools.partial(lof_jax.triangulate_compound, CAMERAS, SKELETON)
    race(
        "Compound, one pose",
        "aniposelib `triangulate`",
        lambda data: compound(*data),
        [lambda data: peer.triangulate(data[0][None])],
        poses,
    )
    takes = [Observations(a[0], a[1], SKELETON, fps=30) for a in map(observed, [400] * 8)]
    whole = functools.partial(estimate_motion, CAMERAS)
    race("A take of 400 frames", "aniposelib `optim_points`", whole, [peer.optimise], takes)


def main(
    rows: tuple[Literal["batched", "distortion", "co-fixing", "aniposelib"], ...] = (),
    /,
    batch: int = 4096,
) -> None:
    """Two views and 17 joints, in float32. With no rows named, it runs them all."""
    print(HEADER)
    parts = {
        "batched": lambda: batched(batch),
        "distortion": lambda: with_distortion(batch),
        "co-fixing": co_fixing,
        "aniposelib": against_aniposelib,
    }
    # One thread is the faster setting for the peers too.
    with one_blas_thread():
        for name in rows or parts:
            parts[name]()


if __name__ == "__main__":
    tyro.cli(main)
