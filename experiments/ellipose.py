"""Repeats the tables of ElliPose (Grund et al. 2023) on held-out motion.

python -m experiments.ellipose DATA stages settings lifting

A seed draws the keypoints' noise, the ellipsoid's RANSAC, and a network's weights and batches.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import tyro
from flax import nnx
from jaxtyping import Array, Float

import lof_jax
from experiments import virtual
from experiments.virtual import H36M
from lof_jax import Cameras, Observations, Skeleton
from lof_jax.body.bones import Bones, Positions
from lof_jax.calibration.eight_point import eight_point_poses
from lof_jax.calibration.ellipsoid import EllipsoidSettings, rectify_metric
from lof_jax.calibration.sample import Poses, Sample
from lof_jax.evaluation.metrics import PoseErrors, mean_error, pck, pose_errors
from lof_jax.geometry.essential import normalised_points
from lof_jax.geometry.numerics import safe_norm
from lof_jax.motion.ellipose import ellipose_poses
from lof_jax.motion.per_frame import by_joints
from lof_jax.runtime.batching import in_batches
from lof_jax.runtime.threads import one_blas_thread

SEEDS, NOISES, USUAL_NOISE, FRAMES = range(3), (1, 2, 4, 8), 2, 400
WALLS = {"Long": 140, "Short": -40}
"""Degrees between two corners of the paper's room, which is 3.5 by 9.5 m."""
PELVIS = H36M.joint_names.index("pelvis")
_LIFTER_WIDTH, _LIFTER_STEPS, _LIFTER_BATCH = 128, 3000, 64

_errors = jax.jit(jax.vmap(functools.partial(pose_errors, H36M)))


def papers_bones(skeleton: Skeleton) -> Bones:
    """Its section 3.1, for `h36m17`: the half-shoulders and the head, and no spine."""
    sides = "pelvis *hip *hip *knee *knee *ankle thorax *shoulder *shoulder *elbow *elbow *wrist "
    names = "".join(sides.replace("*", side) for side in ("left_", "right_"))
    names += "left_hip right_hip left_shoulder right_shoulder neck head"
    return np.array([skeleton.joint_names.index(name) for name in names.split()]).reshape(-1, 2)


class FilmedClip(NamedTuple):
    """A clip, seen by a pair with 2% of its keypoints wrong, after the first stage."""

    cameras: Cameras
    seen: Observations
    truth: Positions
    sample: Sample
    first_stage: Poses

    @property
    def true_poses(self) -> Poses:
        return Poses(np.array(self.cameras.R, float), np.array(self.cameras.t, float))

    def scaled(self, poses: Poses) -> Cameras:
        """By the true distance between the cameras, as in the paper."""
        baseline = float(np.linalg.norm(np.subtract(*self.true_poses.centres)))
        return poses.about(np.zeros(3), baseline).to_cameras(self.cameras)

    def errors(self, positions: Positions) -> PoseErrors:
        """Of positions in the first camera's frame."""
        R, t = self.true_poses
        return in_batches(_errors, positions, self.truth @ R[0].T + t[0])


def filmed(
    clips: list[np.ndarray], degrees: float, noise: float, seed: int, turned: bool = False
) -> Iterator[FilmedClip]:
    random = np.random.default_rng(seed)
    for clip in clips:
        truth = clip[:FRAMES] - clip[:FRAMES].mean(axis=(0, 1))
        first = random.uniform(0, 360) if turned else 20
        cameras = virtual.ring([first, first + degrees], 5.1, [0.6, 0.7])
        keypoints = virtual.detect(random, cameras, truth, noise, wrong=0.02)
        seen = Observations(keypoints, np.ones_like(keypoints[..., 0]), H36M)
        sample = Sample.of(cameras, seen)
        yield FilmedClip(cameras, seen, truth, sample, eight_point_poses(sample))


def joined(errors: list[PoseErrors]) -> Any:
    """One `PoseErrors` of NumPy arrays."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *errors)


def print_spreads(columns: Sequence[str], rows: Mapping[str, Any]) -> None:
    """A row is (seed, column). A cell is the mean, and the least and most of the seeds."""
    cells = {
        name: [f"{c.mean():.1f} ({c.min():.1f} to {c.max():.1f})" for c in np.array(row, float).T]
        for name, row in rows.items()
    }
    virtual.print_table(columns, cells, "")


def stages(data: Path) -> None:
    """Table 1, over a sweep of noise. MPJPE and PCK are aligned at the root."""
    clips, rows = virtual.read_clips(data / "mocap/cmu_30fps.npz", test=True), {}
    for (wall, degrees), noise, seed in itertools.product(WALLS.items(), NOISES, SEEDS):
        found, angles = {}, {}
        for take in filmed(clips, degrees, noise, seed):
            first = take.first_stage
            second = rectify_metric(take.sample, first, EllipsoidSettings(seed=seed))
            dlt = functools.partial(by_joints, lof_jax.triangulate_dlt)
            for name, poses, place in (
                ("stage 1", first, dlt),
                ("stages 1 and 2", second, dlt),
                ("stages 1 to 3", second, ellipose_poses),
            ):
                found.setdefault(name, []).append(take.errors(place(take.scaled(poses), take.seen)))
                angles.setdefault(name, []).append(poses.degrees_from(take.true_poses)[1])
        for name, errors in found.items():
            both = joined(errors)[1:3]
            row = [np.mean(angles[name]), *map(mean_error, both), *(pck(e, 50) for e in both)]
            rows.setdefault(f"{wall} wall, {noise} px, {name}", []).append(row)
    print_spreads(["Pair", "Rotation, °", "MPJPE", "PMPJPE", "PCK 50", "PPCK 50"], rows)


def settings(data: Path) -> None:
    """Table 2: MPJPE after all three stages, with one setting changed."""
    clips = virtual.read_clips(data / "mocap/cmu_30fps.npz", test=True)
    usual = EllipsoidSettings()
    variants = {
        "The paper's settings": (usual, 5),
        **{f"ε = {x}": (EllipsoidSettings(spherical=x), 5) for x in (0.01, 0.1, np.inf)},
        **{f"δ = {x}": (EllipsoidSettings(inlier_share=x), 5) for x in (0.05, 0.3)},
        **{f"γ = {x}": (EllipsoidSettings(step=x), 5) for x in (0.1, 1)},
        **{f"m = {count}": (usual, count) for count in (0, 1, 7)},
        "The paper's bones": (EllipsoidSettings(bones=papers_bones), 5),
    }
    table = np.zeros((len(variants), len(SEEDS), len(WALLS)))
    for (column, degrees), seed in itertools.product(enumerate(WALLS.values()), SEEDS):
        errors = [[] for _ in variants]
        for take in filmed(clips, degrees, USUAL_NOISE, seed):
            rectified = functools.cache(
                functools.partial(rectify_metric, take.sample, take.first_stage)
            )
            for found, (chosen, iterations) in zip(errors, variants.values(), strict=True):
                cameras = take.scaled(rectified(dataclasses.replace(chosen, seed=seed)))
                bones = chosen.bones(H36M)
                positions = ellipose_poses(cameras, take.seen, iterations=iterations, bones=bones)
                found.append(take.errors(positions))
        table[:, seed, column] = [mean_error(joined(found).relative) for found in errors]
    print_spreads(["Setting", *WALLS], dict(zip(variants, table, strict=True)))


class Lifter(nnx.Module):
    """One view's keypoints to a pose about the pelvis. The paper's network also sees time."""

    def __init__(self, rngs: nnx.Rngs) -> None:
        sizes = (2 * H36M.num_joints, *[_LIFTER_WIDTH] * 3, 3 * H36M.num_joints)
        self.layers = nnx.List([nnx.Linear(*s, rngs=rngs) for s in itertools.pairwise(sizes)])

    def __call__(self, points: Float[Array, "pose joint 2"]) -> Float[Array, "pose joint 3"]:
        # A body spans about a tenth of the plane at depth 1.
        values = 10 * (points - jnp.median(points, axis=1, keepdims=True)).reshape(len(points), -1)
        for layer in self.layers:
            values = layer(values) if layer is self.layers[-1] else nnx.relu(layer(values))
        return values.reshape(len(points), -1, 3)


@jax.jit
def train_lifter(
    key: Array, points: Float[Array, "pose joint 2"], labels: Float[Array, "pose joint 3"]
) -> Lifter:
    """A label may be NaN."""
    lifter = Lifter(nnx.Rngs(key))
    optimiser = optax.adam(optax.cosine_decay_schedule(3e-3, _LIFTER_STEPS))

    def loss(lifter: Lifter, batch: Array) -> Array:
        distances = safe_norm(lifter(points[batch]) - jnp.nan_to_num(labels[batch]))
        return jnp.mean(distances * jnp.isfinite(labels[batch, :, 0]))

    def step(state: Any, batch: Array) -> tuple[Any, None]:
        changes, moments = optimiser.update(jax.grad(loss)(state[0], batch), state[1])
        return (optax.apply_updates(state[0], changes), moments), None

    batches = jax.random.randint(key, (_LIFTER_STEPS, _LIFTER_BATCH), 0, len(points))
    start: Any = lifter
    return jax.lax.scan(step, (start, optimiser.init(start)), batches)[0][0]


def lifting(data: Path) -> None:
    """Tables 3 and 4: a one-view network, trained on true poses or on ElliPose's, by test clip."""
    mocap, rows = data / "mocap/cmu_30fps.npz", {}
    training, tests = (virtual.read_clips(mocap, test=test) for test in (False, True))

    def inputs(take: FilmedClip) -> Float[np.ndarray, "pose joint 2"]:
        points = in_batches(functools.partial(normalised_points, take.cameras), take.seen.keypoints)
        return np.concatenate(points)

    def in_views(positions: Positions, poses: Poses) -> Float[np.ndarray, "pose joint 3"]:
        centred = positions - positions[:, PELVIS, None]
        return np.concatenate(centred[:, None] @ poses.R.swapaxes(1, 2)).astype(np.float32)

    for seed in SEEDS:
        takes, tested = (
            list(filmed(clips, WALLS["Long"], USUAL_NOISE, seed, turned))
            for clips, turned in ((training, True), (tests, False))
        )
        labels = {"True poses": [], "ElliPose's poses": []}
        for take in takes:
            poses = rectify_metric(take.sample, take.first_stage, EllipsoidSettings(seed=seed))
            found = ellipose_poses(take.scaled(poses), take.seen)
            labels["True poses"].append(in_views(take.truth, take.true_poses))
            labels["ElliPose's poses"].append(in_views(found, poses))
        points = np.concatenate([inputs(take) for take in takes])
        for name, own in labels.items():
            lifter = train_lifter(jax.random.key(seed), points, np.concatenate(own))
            lift = functools.partial(
                in_batches, functools.partial(jax.jit(Lifter.__call__), lifter)
            )
            errors = [
                in_batches(_errors, lift(inputs(take)), in_views(take.truth, take.true_poses))
                for take in tested
            ]
            of_labels = virtual.errors_mm(np.concatenate(own), np.concatenate(labels["True poses"]))
            measures = [of_labels, *joined(errors)[1:3], *(each.relative for each in errors)]
            rows.setdefault(name, []).append([mean_error(each) for each in measures])
    print_spreads(["Labels", "Their MPJPE", "MPJPE", "PMPJPE", *virtual.TEST_CLIPS], rows)


def main(
    data: tyro.conf.Positional[Path],
    tables: tyro.conf.Positional[list[Literal["stages", "settings", "lifting"]]],
) -> None:
    """Prints ElliPose's tables in docs/papers.md.

    Args:
        data: A folder with mocap/cmu_30fps.npz.
        tables: Those to print.
    """
    with one_blas_thread():
        for table in tables:
            {"stages": stages, "settings": settings, "lifting": lifting}[table](data)


if __name__ == "__main__":
    tyro.cli(main)
