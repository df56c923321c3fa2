"""Trains a scorer for stochastic triangulation on CMU motion capture in virtual rigs.

python -m experiments.train_scorers experiments/configs/scorers/guided.toml cmu_30fps.npz \
    lof_jax/models/shipped/scorer-guided.safetensors
"""

import dataclasses
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import tyro
from scipy.spatial.transform import Rotation
from tyro.conf import Positional

from experiments.virtual import H36M, RIGS, centred_poses, clip_names, detect, read_clips, ring
from lof_jax import Cameras
from lof_jax.calibration.stochastic import camera_features, draw_poses, inliers
from lof_jax.geometry.essential import RelativePose, normalised_points
from lof_jax.models.midline import MIDLINE
from lof_jax.models.scorers import ScorerConfig, save_scorer, scorer_config
from lof_jax.training.scorers import CameraExample, PoseExample, train_scorer

_MOST_VIEWS = 9
_CAMERA_EXAMPLES, _CAMERA_FRAMES = 1500, 40
_WITHOUT_MIDLINE = 0.25
"""The share of examples that stand for the skeletons that lack one of the 17 joints."""


def vary_bodies(random: np.random.Generator, poses: np.ndarray) -> np.ndarray:
    """Other builds, headings and places. Detectors disagree most on where hips lie."""
    spread = np.array([0.25 if name.endswith("hip") else 0.08 for name in H36M.joint_names])
    factors = np.exp(spread * random.normal(size=poses.shape[:2]))
    factors = factors[:, np.minimum(H36M.mirror, np.arange(H36M.num_joints))]
    factors *= np.exp(0.015 * random.normal(size=factors.shape))
    varied = np.zeros_like(poses) + random.normal(0, [0.5, 0.1, 0.5], (len(poses), 1, 3))
    turns = Rotation.from_rotvec(random.uniform(0, 2 * np.pi, (len(poses), 1)) * [0, 1, 0])
    for joint in H36M.roots_first[1:]:
        bone = turns.apply(poses[:, joint] - poses[:, H36M.parents[joint]])
        varied[:, joint] = varied[:, H36M.parents[joint]] + factors[:, joint, None] * bone
    return varied


def pose_batches(
    config: ScorerConfig, clips: list[np.ndarray], rig: Cameras | None
) -> Iterator[PoseExample]:
    """Noise of 1.5 to 8 px, up to a fifth of the keypoints wrong, some missing, some mirrored."""
    random, poses = np.random.default_rng(config.seed), centred_poses(clips)
    size, skeleton = config.batch_size, config.skeleton
    shape = (size, _MOST_VIEWS if rig is None else rig.num_views)
    while True:
        truth = vary_bodies(random, random.choice(poses, size))[:, H36M.find_joints(skeleton)]
        if config.joints == 17:
            # CMU's pelvis is well above the hips, and Human3.6M's is between them.
            pelvis = skeleton.joint_names.index("pelvis")
            hips = truth[:, skeleton.is_part("hip")].mean(axis=1)
            truth[:, pelvis] += random.random((size, 1)) * (hips - truth[:, pelvis])
        if rig is None:
            degrees = random.uniform(0, 1, shape) * random.uniform(120, 360, (size, 1))
            cameras = ring(degrees, random.uniform(3.5, 7, shape), random.uniform(-0.3, 2, shape))
            used = np.arange(shape[1]) < random.choice([3, 4, 4, 5, 5, 6, 7, 9], (size, 1))
        else:
            cameras = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (size, *leaf.shape)), rig)
            used = np.ones(shape, bool)
        noise = random.uniform(1.5, 8, (size, 1, 1)) * random.lognormal(0, 0.2, (*shape, 1))
        wrong, missing = random.uniform(0, [[[[0.2]]], [[[0.1]]]], (2, size, 1, 1))
        keypoints = detect(random, cameras, truth, noise, wrong, (15, 200))
        mirrored = random.random((*shape, 1, 1)) < 0.02
        keypoints = np.where(mirrored, keypoints[:, :, skeleton.mirror], keypoints)
        weights = used[..., None] & (random.random(keypoints.shape[:-1]) > missing)
        if config.joints == 17:
            weights &= ~(
                skeleton.is_part(*MIDLINE) & (random.random((size, 1, 1)) < _WITHOUT_MIDLINE)
            )
        example: Any = (cameras, keypoints, weights.astype(np.float32), truth.astype(np.float32))
        yield PoseExample(*example)


def relative_pose(cameras: Cameras) -> RelativePose:
    R = cameras.R[1] @ cameras.R[0].T
    return RelativePose(R, cameras.t[1] - R @ cameras.t[0])


def camera_batches(config: ScorerConfig, clips: list[np.ndarray]) -> Iterator[CameraExample]:
    """Pools cost far more than a step, so a fixed set is drawn once. Half have few outliers."""
    random = np.random.default_rng(config.seed)

    @jax.jit
    def example(
        cameras: Cameras, poses: Any, keypoints: Any, cleaned: Any, seed: int
    ) -> CameraExample:
        first, second = normalised_points(cameras, keypoints).swapaxes(0, 1).reshape(2, -1, 2)
        truth, count = relative_pose(cameras), config.training_hypotheses
        usable = inliers(truth, first, second) | ~cleaned
        key = jax.random.key(seed)
        pool = draw_poses(key, first, second, usable, count, config.correspondences)
        points = cameras.to_camera_frame(poses.reshape(-1, 3)[::23])[0]
        return CameraExample(pool, camera_features(pool, first, second), truth, points)

    examples = []
    for seed in range(_CAMERA_EXAMPLES):
        clip = clips[random.integers(len(clips))]
        poses = random.choice(clip, _CAMERA_FRAMES) - clip.mean(axis=(0, 1))
        degrees = random.uniform(0, 360) + np.array([0, random.uniform(15, 180)])
        distances = np.abs(poses).max() + random.uniform(2.5, 5, 2)
        cameras = ring(degrees, distances, random.uniform(0, 1.5, 2))
        keypoints = detect(random, cameras, poses, random.uniform(1, 6), random.uniform(0, 0.08))
        examples.append(example(cameras, poses, keypoints, np.bool_(seed % 2), seed))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *examples)
    while True:
        chosen = random.integers(_CAMERA_EXAMPLES, size=config.batch_size)
        yield jax.tree.map(lambda leaf, chosen=chosen: leaf[chosen], stacked)


def main(
    config: Positional[Path],
    mocap: Positional[Path],
    output: Positional[Path],
    rig: str | None = None,
    seed: int | None = None,
) -> None:
    """Trains on the config's `clips`, or on every clip that is not held out, and records them.

    Args:
        config: A TOML file of `ScorerConfig` fields.
        mocap: cmu_30fps.npz.
        output: The scorer's file.
        rig: One of the rigs in virtual.py. By default, each example has a random rig.
        seed: In place of the config's.
    """
    settings = scorer_config(tomllib.loads(config.read_text(encoding="utf-8")))
    settings = dataclasses.replace(
        settings,
        clips=settings.clips or clip_names(mocap, test=False),
        seed=settings.seed if seed is None else seed,
    )
    clips = read_clips(mocap, test=False, names=settings.clips)
    if settings.kind == "camera":
        batches = camera_batches(settings, clips)
    else:
        batches = pose_batches(settings, clips, None if rig is None else RIGS[rig])
    scorer, losses = train_scorer(settings, batches)
    save_scorer(output, scorer)
    print("Mean loss by tenths:", *(f"{part.mean():.3f}" for part in np.array_split(losses, 10)))


if __name__ == "__main__":
    tyro.cli(main)
