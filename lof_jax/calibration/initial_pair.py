"""The `auto` method: the best of many starts, with left and right corrected, and then adjusted."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.special import softmax

from lof_jax.calibration.affine_init import affine_starts
from lof_jax.calibration.bundle_adjustment.solver import (
    CHUNK_FRAMES,
    LASTING,
    Adjustment,
    adjust,
    centred,
    first_joints,
    on_one_spot,
    without_outliers,
)
from lof_jax.calibration.eight_point import eight_point_poses
from lof_jax.calibration.ellipsoid import rectify_metric
from lof_jax.calibration.lenses import LensEstimate, as_cameras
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
# Much of a limb direction's error is the same in all frames and limbs, so a whole take's count as
# this many frames: for a person who travels, and on one spot, where little else tells.
_LIMB_FRAMES = 0.3, 10
_LEAST_LASTING = 0.02
_sample_of = functools.partial(Sample.of, by_movement=True)

Revision = Callable[[Cameras], Observations]
"""Better observations, given rough cameras, which tell who is who and when."""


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
    detected: Observations
    """With left and right as the detector had them."""


class _PairFit(NamedTuple):
    sample: Sample
    pair: tuple[int, int]
    fit: Adjustment
    ambiguity: float
    agrees: bool


def search(
    lenses: Cameras | LensEstimate, observations: Observations, revise: Revision | None = None
) -> AutoCalibration:
    sample = _sample_of(lenses, observations)
    tried = [_fit_pair(sample, pair) for pair in _pairs(sample, lenses.labels)]
    start = min(tried, key=lambda s: (not s.agrees, np.hypot(s.fit.degrees[1], s.ambiguity)))
    if not start.agrees:
        # A detector that takes a back for a front has left and right wrong in nearly every frame.
        everything = np.zeros(observations.keypoints.shape[:2], int)
        swaps = Swaps.of(observations.skeleton)
        everything[:, start.pair[1]] = len(swaps.exchanged) > 1
        other = _fit_pair(_sample_of(lenses, swaps.undo(observations, everything)), start.pair)
        start = other if other.agrees and other.fit.cost < start.fit.cost else start
    sample, pair, fit, ambiguity, _ = start
    if isinstance(lenses, LensEstimate) and fit.lenses is not None:
        values = lenses.values.copy()
        values[list(pair)] = fit.lenses.values
        sample = sample.through(lenses := lenses.at(values))
    poses = add_cameras(sample, pair, fit.poses, lenses.labels)

    # Correcting needs good cameras, and they need corrected keypoints, so a quick round goes first.
    corrected = correct_left_right(poses.to_cameras(as_cameras(lenses)), observations)[0]
    sample = _sample_of(lenses, corrected).thinned(2 * CHUNK_FRAMES)
    fit = _with_wide_lenses(sample, _refine(sample, poses))
    cameras = fit.poses.to_cameras(as_cameras(lenses := fit.lenses or lenses))
    if revise is not None:
        observations = revise(cameras)
    corrected, hypotheses = correct_left_right(cameras, observations)
    sample = _sample_of(lenses, corrected)
    _pairs(sample, lenses.labels)  # The revision may have left a camera too little.
    fit = _refine(sample, fit.poses)
    sample = sample.through(fit.lenses)
    disagreement = np.fmin.reduce(_disagreements(sample, fit.poses), axis=1, initial=np.inf)
    return AutoCalibration(
        corrected, sample, fit, pair, ambiguity, disagreement, hypotheses > 0, observations
    )


def _refine(sample: Sample, poses: Poses) -> Adjustment:
    noise = median(_disagreements(sample, poses))
    noise = _FIRST_NOISE if np.isnan(noise) else max(noise, _LEAST_NOISE)
    joints = first_joints(sample, poses)
    staying = on_one_spot(joints)
    share = min(np.interp(staying, (0, 1), _LIMB_FRAMES) / sample.independent_frames, 1)
    sample = dataclasses.replace(sample, limb_weights=share * sample.limb_weights)
    # Seen from another side, a joint has another bias. An offset that stood for the same one
    # everywhere would be fitted to their differences, and would take the lenses along.
    lasting = LASTING * max(staying, _LEAST_LASTING)
    fit = adjust(sample, poses, joints, noise, _STEPS, lasting)
    sample = without_outliers(sample, fit, noise)
    return adjust(sample, fit.poses, fit.joints, noise, _STEPS, lasting)


def _with_wide_lenses(sample: Sample, fit: Adjustment) -> Adjustment:
    """Fitted again as action cameras', if any lenses turn out to be those when they are let go."""
    if fit.lenses is None:
        return fit
    free = _refine(sample.through(fit.lenses.let_go()), fit.poses)
    assert free.lenses is not None
    assert free.lens_deviations is not None
    if not (is_wide := free.lenses.look_wide(free.lens_deviations)).any():
        return fit
    lenses = fit.lenses.expecting_wide(is_wide).at(free.lenses.values)
    return _refine(sample.through(lenses), free.poses)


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
    few, fits = sample.thinned(CHUNK_FRAMES), []

    def best_with(starts: list[Poses]) -> tuple[Adjustment, bool]:
        fits.extend(adjust(few, s, first_joints(few, s), _FIRST_NOISE, _STEPS) for s in starts)
        best = min(fits, key=lambda fit: fit.cost)
        disagreement = _disagreements(sample.through(best.lenses), best.poses)[0, 1]
        return best, bool(disagreement < SOUND_DISAGREEMENT)

    best, agrees = best_with(affine_starts(sample))
    if not agrees:
        best, agrees = best_with(_algebraic_starts(sample))
    chances = softmax([-fit.cost / _TEMPERATURE for fit in fits])
    angles = np.array([fit.poses.degrees_from(best.poses)[1] for fit in fits])
    ambiguity = float(np.sqrt(chances @ np.where(angles > _DISTINCT_DEGREES, angles, 0) ** 2))
    return _PairFit(whole, pair, best, ambiguity, agrees)


def _algebraic_starts(sample: Sample) -> list[Poses]:
    """For cameras that are close to the body."""
    starts, algebraic = [], eight_point_poses(sample)
    for poses in (algebraic, rectify_metric(sample, algebraic)):
        middle = median(triangulate(sample, poses), axis=(0, 1))
        if middle[2] > 0:
            starts.append(centred(sample, poses, middle))
    return starts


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
