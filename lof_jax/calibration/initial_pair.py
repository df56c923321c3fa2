"""The `auto` method: the best of many starts, with left and right corrected, and then adjusted."""

import dataclasses
import itertools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.special import softmax

from lof_jax.calibration.affine_init import affine_starts
from lof_jax.calibration.bundle_adjustment.solver import (
    CHUNK_FRAMES,
    Adjustment,
    adjust,
    centred,
    first_joints,
    without_outliers,
)
from lof_jax.calibration.eight_point import eight_point_poses
from lof_jax.calibration.ellipsoid import rectify_metric
from lof_jax.calibration.registration import add_cameras, triangulate
from lof_jax.calibration.sample import Poses, Sample
from lof_jax.correspondence.swaps import Swaps
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.essential import RelativePose, sampson_errors
from lof_jax.geometry.nanmath import median
from lof_jax.motion.left_right import correct_left_right
from lof_jax.runtime.batching import BATCH_FRAMES, pad_frames
from lof_jax.take import Observations

LEAST_MATCHES = 50
"""Joints that two cameras must both see, over the whole take."""
SOUND_DISAGREEMENT = 0.06
"""The most that a detector's errors explain, in body radii, which are about half a metre."""

# In body radii: the noise that is assumed until it can be measured, and the least believed.
_FIRST_NOISE, _LEAST_NOISE = 0.04, 0.004
_STEPS, _PAIRS_TRIED = 12, 3
# Errors are less independent than the cost assumes, so it overstates the lead of the best start.
_TEMPERATURE = 4
# Fits nearer to each other than this are the same one, stopped at different points.
_DISTINCT_DEGREES = 10


@dataclasses.dataclass(frozen=True, eq=False)
class AutoCalibration:
    observations: Observations
    sample: Sample
    """Both with left and right corrected."""
    fit: Adjustment
    pair: tuple[int, int]
    """The views that it started from."""
    ambiguity: float
    """The root-mean-square angle in degrees to other fits of that pair, weighted by their cost."""
    disagreement: Float[np.ndarray, " view"]
    """How far each view's joints usually lie from the best other view's rays, in body radii."""
    swapped: Bool[np.ndarray, "frame view"]


class _PairFit(NamedTuple):
    sample: Sample
    pair: tuple[int, int]
    fit: Adjustment
    ambiguity: float
    agrees: bool


def search(lenses: Cameras, observations: Observations) -> AutoCalibration:
    sample = Sample.of(lenses, observations)
    tried = [_fit_pair(sample, pair) for pair in _pairs(sample, lenses.labels)]
    start = min(tried, key=lambda s: (not s.agrees, np.hypot(s.fit.degrees[1], s.ambiguity)))
    if not start.agrees:
        # A detector that takes a back for a front has left and right wrong in nearly every frame.
        everything = np.zeros(observations.keypoints.shape[:2], int)
        swaps = Swaps.of(observations.skeleton)
        everything[:, start.pair[1]] = len(swaps.exchanged) > 1
        other = _fit_pair(Sample.of(lenses, swaps.undo(observations, everything)), start.pair)
        start = other if other.agrees and other.fit.cost < start.fit.cost else start
    sample, pair, fit, ambiguity, _ = start
    poses = add_cameras(sample, pair, fit.poses, lenses.labels)

    # Correcting needs good cameras, and they need corrected keypoints, so a quick round goes first.
    sample = Sample.of(lenses, correct_left_right(poses.to_cameras(lenses), observations)[0])
    poses = _refine(sample.thinned(2 * CHUNK_FRAMES), poses).poses
    corrected, hypotheses = correct_left_right(poses.to_cameras(lenses), observations)
    sample = Sample.of(lenses, corrected)
    fit = _refine(sample, poses)
    disagreement = np.fmin.reduce(_disagreements(sample, fit.poses), axis=1, initial=np.inf)
    return AutoCalibration(corrected, sample, fit, pair, ambiguity, disagreement, hypotheses > 0)


def _refine(sample: Sample, poses: Poses) -> Adjustment:
    noise = median(_disagreements(sample, poses))
    noise = _FIRST_NOISE if np.isnan(noise) else max(noise, _LEAST_NOISE)
    fit = adjust(sample, poses, first_joints(sample, poses), noise, _STEPS)
    return adjust(without_outliers(sample, fit, noise), fit.poses, fit.joints, noise, _STEPS)


def _pairs(sample: Sample, names: tuple[str, ...]) -> list[tuple[int, int]]:
    """A few that see much together."""
    seen = (sample.weights > 0).astype(int)
    counts = np.einsum("faj,fbj->ab", seen, seen) * (1 - np.eye(len(names), dtype=int))
    for name, most, size in zip(names, counts.max(axis=1), sample.sizes, strict=True):
        if most < LEAST_MATCHES or not size > 0:
            raise InputError(
                f"Camera {name} shares {most} keypoints with another camera, and calibration needs "
                f"{LEAST_MATCHES} or more, spread over a body. Record the whole person in view "
                "of both, for ten seconds or so."
            )
    pairs = [p for p in itertools.combinations(range(len(names)), 2) if counts[p] >= LEAST_MATCHES]
    return sorted(pairs, key=lambda pair: -counts[pair])[:_PAIRS_TRIED]


def _fit_pair(whole: Sample, pair: tuple[int, int]) -> _PairFit:
    """The best fit from any start."""
    sample = whole.select_views(pair)
    starts, algebraic = affine_starts(sample), eight_point_poses(sample)
    for poses in (algebraic, rectify_metric(sample, algebraic)):
        middle = median(triangulate(sample, poses), axis=(0, 1))
        if middle[2] > 0:
            starts.append(centred(sample, poses, middle))
    few = sample.thinned(CHUNK_FRAMES)
    fits = [adjust(few, s, first_joints(few, s), _FIRST_NOISE, _STEPS) for s in starts]
    best = min(fits, key=lambda fit: fit.cost)
    chances = softmax([-fit.cost / _TEMPERATURE for fit in fits])
    angles = np.array([fit.poses.degrees_from(best.poses)[1] for fit in fits])
    ambiguity = float(np.sqrt(chances @ np.where(angles > _DISTINCT_DEGREES, angles, 0) ** 2))
    agrees = _disagreements(sample, best.poses)[0, 1] < SOUND_DISAGREEMENT
    return _PairFit(whole, pair, best, ambiguity, bool(agrees))


def _disagreements(sample: Sample, poses: Poses) -> Float[np.ndarray, "view view"]:
    """For each two views, the standard deviation that their median Sampson error implies."""
    views = len(poses.R)
    table = np.full((views, views), np.nan)
    points = pad_frames(sample.points, BATCH_FRAMES).swapaxes(0, 1).reshape(views, -1, 2)
    seen = pad_frames(sample.weights > 0, BATCH_FRAMES).swapaxes(0, 1).reshape(views, -1)
    for a, b in itertools.combinations(range(views), 2):
        if (both := seen[a] & seen[b]).sum() >= LEAST_MATCHES:
            rotation = poses.R[b] @ poses.R[a].T
            pose = RelativePose(rotation, poses.t[b] - rotation @ poses.t[a])
            errors = np.abs(jax.jit(sampson_errors)(pose, points[a], points[b]))[both]
            table[a, b] = table[b, a] = 1.4826 * np.median(errors) / sample.sizes[[a, b]].mean()
    return table
