"""Runs the prior over a take of any rate and length."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from lof_jax.body import pose
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.cameras import Cameras
from lof_jax.models.prior_network import PriorOutput, predict, shipped_prior
from lof_jax.motion.prior.features import FLIP, RATE, SKELETON, Subject, describe
from lof_jax.runtime.programs import stored
from lof_jax.take import Motion, Observations

_CHUNK_FRAMES, _MARGIN_FRAMES = 512, 64
_RMS_OVER_MEAN, _HANDOVER_SECONDS = 1.25, 0.5
_LARGEST_SIGMA = 0.15
"""Body heights. It has hardly met a larger one."""
_MOST_SIGMAS = 2.5
"""No motion, however unlike those that it was trained on, gets a larger correction."""


class Opinion(NamedTuple):
    corrections: Float[np.ndarray, "frame joint 3"]
    """In units of each joint's `sigma`, in the world's axes."""
    errors: Float[np.ndarray, "frame joint"]
    """What a correction is likely to leave, in the same units."""
    poses: Float[np.ndarray, "frame 23"]
    spreads: Float[np.ndarray, "frame 23"]
    """The standard deviation of each angle, in radians."""


def corrected(cameras: Cameras, observations: Observations, motion: Motion) -> Motion:
    """Each correction is in proportion to the joint's `sigma`, so good evidence stands."""
    assert motion.sigma is not None
    positions, sigma = motion.positions.copy(), motion.sigma.copy()
    seen = observations.weights > 0
    subject = Subject.of(cameras, motion, seen)
    slots, carriers = subject.slots, _carriers(motion.skeleton, subject.slots)
    for frames, opinion in _opinions(subject, motion, seen):
        own = motion.sigma[frames][:, slots].clip(max=_LARGEST_SIGMA * subject.height)
        sizes = np.linalg.norm(opinion.corrections, axis=-1) / _MOST_SIGMAS
        shifts = np.nan_to_num(opinion.corrections * (own / sizes.clip(1))[..., None])
        positions[frames] += (carriers @ shifts).astype(positions.dtype)
        alone = ~(seen[frames].sum(axis=1) > 1).any(axis=1, keepdims=True)
        ratios = np.exp(np.log(opinion.errors) @ carriers.T)
        sigma[frames] *= np.where(alone, ratios, 1).astype(sigma.dtype)
    return dataclasses.replace(motion, positions=positions, sigma=sigma)


def likely_poses(
    cameras: Cameras, observations: Observations, motion: Motion
) -> tuple[pose.Poses, pose.Poses]:
    """Each frame's likeliest pose, and the standard deviation of each of its angles."""
    seen = observations.weights > 0
    found = [o[2:] for _, o in _opinions(Subject.of(cameras, motion, seen), motion, seen)]
    poses, spreads = map(np.concatenate, zip(*found, strict=True))
    return poses, spreads


def view_shares(
    seen: Bool[np.ndarray, "frame view joint"], fps: float
) -> Float[np.ndarray, "frame view"]:
    """From where the prior looks at each frame: from the two busiest cameras, whose answers are
    averaged, and around a time when one sees the person alone, from that one."""
    counts, each = seen.sum(axis=2), np.eye(seen.shape[1], dtype=np.float32)
    shares = np.tile(
        each[np.argsort(-counts.sum(axis=0), kind="stable")[:2]].mean(axis=0), (len(seen), 1)
    )
    alone = np.flatnonzero((counts > 0).sum(axis=1) == 1)
    if len(alone):
        frames = np.arange(len(seen))
        nearest = alone[np.searchsorted((alone[1:] + alone[:-1]) / 2, frames)]
        nearness = (1 - np.abs(frames - nearest) / (_HANDOVER_SECONDS * fps)).clip(0)[:, None]
        shares += nearness * (each[counts[nearest].argmax(axis=1)] - shares)
    return shares


def _opinions(
    subject: Subject,
    motion: Motion,
    seen: Bool[np.ndarray, "frame view joint"],
) -> Iterator[tuple[slice, Opinion]]:
    """For one run of the take's own frames after another."""
    shares = view_shares(seen, motion.fps)
    stride = motion.fps / RATE
    length = int(np.ceil((motion.num_frames - 1) / stride)) + 1
    kept = _CHUNK_FRAMES - (2 * _MARGIN_FRAMES if length > _CHUNK_FRAMES else 0)
    for first in range(0, length, kept):
        frames = slice(
            *(min(int(np.ceil(at * stride)), motion.num_frames) for at in (first, first + kept))
        )
        if frames.start == frames.stop:
            continue
        start = max(first - _MARGIN_FRAMES, 0)
        times = np.arange(start, min(start + _CHUNK_FRAMES, length)) * stride
        sigma = None if motion.sigma is None else _at(motion.sigma, times)
        nearest = np.rint(times).astype(int).clip(max=motion.num_frames - 1)
        wanted, answers = np.arange(frames.start, frames.stop) / stride - start, []
        positions, views = _at(motion.positions, times), np.flatnonzero(shares[frames].any(axis=0))
        for view in views:
            told = describe(subject, positions, sigma, seen[nearest], int(view))
            pulls, *rest = _symmetric(told.features)
            in_world = (told.shapes @ pulls[..., None])[..., 0] @ told.axes.mT
            answers.append([_at(each, wanted) for each in (in_world, *rest)])
        weights = shares[frames][:, views]
        means = (np.einsum("fv,vf...->f...", weights, each) for each in zip(*answers, strict=True))
        yield frames, Opinion(*means)


def _symmetric(features: Float[np.ndarray, "2 frame feature"]) -> tuple[np.ndarray, ...]:
    """The mean of the answers for the take and its mirror image, so that no side is favoured."""
    frames = features.shape[1]
    padded = np.pad(features, ((0, 0), (0, _CHUNK_FRAMES - frames), (0, 0)))
    takes = np.tile(np.arange(_CHUNK_FRAMES) < frames, (2, 1)).astype(np.int32)
    answers = _network(shipped_prior()[0], padded, takes)
    pulls, errors, poses, spreads = (np.asarray(each)[:, :frames] for each in answers)
    return (
        (pulls[0] + pulls[1][:, SKELETON.mirror] * FLIP) / 2,
        _RMS_OVER_MEAN * np.exp((errors[0] + errors[1][:, SKELETON.mirror]) / 2),
        (poses[0] + poses[1][:, pose.MIRROR] * pose.MIRROR_SIGNS.astype(np.float32)) / 2,
        _RMS_OVER_MEAN * np.exp((spreads[0] + spreads[1][:, pose.MIRROR]) / 2),
    )


@stored
@jax.jit
def _network(weights: dict[str, jax.Array], features: jax.Array, takes: jax.Array) -> PriorOutput:
    with jax.default_matmul_precision("highest"):
        return predict(weights, shipped_prior()[1], features, takes)


def _at(values: np.ndarray, times: Float[np.ndarray, " time"]) -> np.ndarray:
    """By straight lines between frames."""
    times = times.clip(0, len(values) - 1)
    before, after = np.floor(times + 1e-6).astype(int), np.ceil(times - 1e-6).astype(int)
    share = (times - before).astype(np.float32).reshape(-1, *[1] * (values.ndim - 1))
    return values[before] + share * (values[after] - values[before])


def _carriers(
    skeleton: Skeleton, slots: Int[np.ndarray, " slot"]
) -> Float[np.ndarray, "joint slot"]:
    """The shares of the prior's joints whose corrections each joint takes: its own, if it has."""
    shares = (np.arange(skeleton.num_joints)[:, None] == slots).astype(np.float32)
    for joint in skeleton.roots_first:
        name, parent = skeleton.joint_names[joint], skeleton.parents[joint]
        if shares[joint].any():
            continue
        if name in ("pelvis", "spine", "thorax", "neck", "head", "nose"):
            shares[joint] = (
                SKELETON.is_part("hip" if name in ("pelvis", "spine") else "shoulder") / 2
            )
        elif parent >= 0:
            shares[joint] = shares[parent]
    return shares
