"""Films a clip with a random rig and detector, fits it, and makes the prior's examples of it."""

import dataclasses

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import lof_jax
from experiments.prior.motions import Clip
from lof_jax import Cameras, LimbObservations, Observations
from lof_jax.body import pose
from lof_jax.geometry.nanmath import unit
from lof_jax.motion.options import DEFAULTS
from lof_jax.motion.prior.features import FLIP, IS_MIDLINE, RATE, SKELETON, Subject, describe
from lof_jax.motion.prior.inference import view_shares
from lof_jax.motion.whole_take.estimator import fit_whole_take
from lof_jax.training.motion_prior import Examples

_LIMB_JOINTS = lof_jax.skeleton_for(np.array(SKELETON.joint_names)[~IS_MIDLINE].tolist())
_OPTIONS = dataclasses.replace(DEFAULTS, refine_rotations=False)
_FOCAL_LENGTH = 1200


def random_pair(points: np.ndarray, random: np.random.Generator) -> Cameras:
    """Narrow, wide or facing, around a clip with Y up."""
    apart = [(10, 30), (30, 150), (155, 178)][random.choice(3, p=[0.36, 0.36, 0.28])]
    angles = random.uniform(0, 2 * np.pi) + np.radians([0, random.uniform(*apart)])
    target = (np.nanmin(points, axis=(0, 1)) + np.nanmax(points, axis=(0, 1))) / 2
    reach = np.nanmax(np.linalg.norm(points - target, axis=-1))
    distances = (reach + random.uniform(1.8, 5)) * random.uniform(0.9, 1.1, 2)
    heights = (
        np.nanmin(points[..., 1]) - target[1] + random.uniform(0.7, 2.1) + random.normal(0, 0.15, 2)
    )
    offsets = np.stack([distances * np.cos(angles), heights, distances * np.sin(angles)], axis=-1)
    right = unit(np.cross(-offsets, [0, 1, 0]))
    R = np.stack([right, np.cross(-unit(offsets), right), -unit(offsets)], axis=1)
    K = [[_FOCAL_LENGTH, 0, 959.5], [0, _FOCAL_LENGTH, 539.5], [0, 0, 1]]
    return Cameras.from_arrays(K, R, -np.einsum("vab,vb->va", R, target + offsets))


def detected(
    cameras: Cameras, points: np.ndarray, skeleton: lof_jax.Skeleton, random: np.random.Generator
) -> Observations:
    """With jitter, drift, bias, gaps, displaced joints, and at times limbs or a blind camera."""

    def errors(shape: tuple[int, ...], white: float, drift: float, bias: float) -> np.ndarray:
        kept = np.exp(-1 / (RATE * np.exp(random.uniform(np.log(0.1), np.log(0.6)))))
        slow = lfilter(
            [np.sqrt(1 - kept**2)],
            [1, -kept],
            random.normal(size=(shape[0] + 40, *shape[1:])),
            axis=0,
        )
        return (
            random.normal(0, white, shape)
            + drift * np.asarray(slow)[40:]
            + random.normal(0, bias, shape[1:])
        )

    def bursts(share: float) -> np.ndarray:
        waves = gaussian_filter1d(
            random.normal(size=shape), random.uniform(1.5, 5), axis=0, mode="wrap"
        )
        return waves > np.quantile(waves, 1 - share * random.uniform(0, 2))

    local = np.einsum("vab,fjb->fvja", cameras.R, points) + np.asarray(cameras.t)[:, None]
    keypoints = _FOCAL_LENGTH * local[..., :2] / local[..., 2:] + [959.5, 539.5]
    shape, level = keypoints.shape[:-1], np.exp(random.uniform(np.log(1.2), np.log(4.5)))
    bias = random.uniform(0, 1) * (random.random() < 0.35)
    keypoints += level * errors(keypoints.shape, random.uniform(0.3, 0.8), 1, bias)
    displaced = bursts(0.015)
    keypoints += displaced[..., None] * errors(keypoints.shape, 0, 12, 20)
    confidences = random.uniform(0.7, 0.95, shape) * np.where(displaced, random.uniform(0.4, 1), 1)
    confidences[bursts(0.025)] = 0

    limbs = None
    if random.random() < 0.25:
        directions = unit(np.diff(local[:, :, skeleton.limbs], axis=-2)[..., 0, :])
        directions = unit(directions + errors(directions.shape, 0.1, 0.14, 0.17 * bias))
        limbs = LimbObservations(directions, confidences[:, :, skeleton.limbs].min(axis=-1))
    blind = np.zeros(shape[:2], bool)
    if len(points) > 150 and random.random() < 0.3:
        length = random.integers(30, min(150, len(points) - 60))
        first = random.integers(len(points) - length + 1)
        blind[first : first + length, 1] = True
    seen = Observations(keypoints.astype(np.float32), confidences, skeleton, None, RATE, limbs)
    return seen.without(blind)


def examples_of(clip: Clip, number: int, random: np.random.Generator) -> list[Examples]:
    """The take and its mirror image, numbered `2 * number` and the next."""
    has_midline = np.isfinite(clip.points).all() and random.random() < 0.6
    skeleton = SKELETON if has_midline else _LIMB_JOINTS
    truth = clip.points[:, SKELETON.find_joints(skeleton)]
    cameras = random_pair(truth, random)
    observations = detected(cameras, truth, skeleton, random)
    motion = fit_whole_take(cameras, observations, options=_OPTIONS)
    assert motion.sigma is not None

    positions, seen = motion.positions.copy(), observations.weights > 0
    if random.random() < 0.15:
        parts = [["wrist"], ["elbow", "wrist"], ["ankle"], ["knee", "ankle"]][random.integers(4)]
        sides = [["left_"], ["right_"], [""]][random.integers(3)]
        first, stop = np.sort(random.integers(-len(truth), 2 * len(truth), 2)).clip(0)
        positions[first:stop, skeleton.is_part(*(s + p for s in sides for p in parts))] = np.nan
    subject = Subject.of(cameras, dataclasses.replace(motion, positions=positions), seen)
    told = describe(
        subject, positions, motion.sigma, seen, int(view_shares(seen, RATE).sum(axis=0).argmax())
    )
    corrections = ((truth - positions) / motion.sigma[..., None])[:, subject.slots] @ told.axes
    corrections[:, subject.slots < 0] = np.nan

    twins, take = SKELETON.mirror, np.full(len(truth), 2 * number, np.int32)
    own = take, told.shapes, corrections, clip.poses
    mirrored = (
        *(take + 1, told.shapes[:, twins] * FLIP * FLIP[:, None], corrections[:, twins] * FLIP),
        clip.poses[:, pose.MIRROR] * pose.MIRROR_SIGNS,
    )
    return [
        Examples(features.astype(np.float16), takes, *(each.astype(np.float16) for each in rest))
        for features, (takes, *rest) in zip(told.features, (own, mirrored), strict=True)
    ]
