"""How much worse two sets of keypoints agree once one of them is mirrored.

Every value is a log-likelihood ratio for one part of the body, under heavy-tailed errors whose
size is measured on the take. Positive means that the two use left and right in the same way.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.correspondence.swaps import Swaps
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.epipolar import epipolar_distances
from lof_jax.geometry.nanmath import median
from lof_jax.geometry.numerics import einsum, safe_unit
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.runtime.batching import in_batches, spread_frames
from lof_jax.runtime.programs import stored
from lof_jax.take import Observations

# Squared errors below these are not trusted, however clean the take: pixels, and radians.
_LEAST_SQUARED_PIXELS, _LEAST_SQUARED_ANGLE = 1.0, 0.01


def across_views(
    cameras: Cameras, observations: Observations, swaps: Swaps, options: EstimatorOptions = DEFAULTS
) -> Float[np.ndarray, "frame view view part"]:
    """By epipolar distance and limb variance (Chen et al. 2024, Eq. 19 and 20)."""
    skeleton, limbs = observations.skeleton, observations.limbs

    def evidence(
        errors: Callable[..., "Errors"], parts: np.ndarray, least: float, *arrays: np.ndarray
    ) -> np.ndarray:
        sample = [array[spread_frames(len(array))] for array in arrays]
        same, mirrored, weights = in_batches(errors, *sample)
        typical = _typical(same, mirrored, weights * parts.any(axis=-1), least)
        return in_batches(lambda *batch: _by_part(*errors(*batch), typical, parts), *arrays)

    of_joints = functools.partial(_epipolar_errors, cameras, skeleton)
    arrays = (observations.keypoints, observations.weights)
    total = evidence(of_joints, swaps.parts, _LEAST_SQUARED_PIXELS, *arrays)
    if limbs is not None:
        of_limbs = functools.partial(_limb_errors, cameras, skeleton)
        parts, arrays = swaps.parts[skeleton.limbs[:, 1]], (limbs.directions, limbs.weights)
        total += options.swap_limb_weight * evidence(of_limbs, parts, _LEAST_SQUARED_ANGLE, *arrays)
    return total * (1 - np.eye(cameras.num_views, dtype=np.float32))[..., None]


def over_time(
    observations: Observations, swaps: Swaps, options: EstimatorOptions = DEFAULTS
) -> Float[np.ndarray, "frame view part"]:
    """From the step between each frame and the last one in which its view saw anything."""
    weights, mirror = observations.weights, observations.skeleton.mirror
    frames, views = np.indices(weights.shape[:2])
    last = np.maximum.accumulate(np.where(weights.any(axis=-1), frames, 0), axis=0)
    last = np.concatenate([last[:1], last[:-1]])
    now, before = observations.keypoints, observations.keypoints[last, views]
    same, mirrored = (((now - b) ** 2).sum(axis=-1) for b in (before, before[:, :, mirror]))
    skipped = (frames - last - 1) / (options.swap_memory_seconds * observations.rate)
    weights = np.minimum(weights, weights[last, views]) * np.exp(-skipped.clip(0))[..., None]
    weights = np.minimum(weights, weights[..., mirror]) * np.sign(frames)[..., None]
    weights = weights.astype(np.float32)
    typical = _typical(same, mirrored, weights * swaps.parts.any(axis=-1), _LEAST_SQUARED_PIXELS)
    return in_batches(lambda *b: _by_part(*b, typical, swaps.parts), same, mirrored, weights)


Errors = tuple[Array, Array, Array]
"""Squared errors as labelled, and with one side mirrored; and their weights."""


@stored
@jax.jit
def _epipolar_errors(
    cameras: Cameras,
    skeleton: Skeleton,
    keypoints: Float[Array, "frame view joint 2"],
    weights: Float[Array, "frame view joint"],
) -> Errors:
    mirror = skeleton.mirror
    same = epipolar_distances(cameras, keypoints, keypoints)
    mirrored = epipolar_distances(cameras, keypoints, keypoints[:, :, mirror])
    return same, mirrored, _of_pairs(jnp.minimum(weights, weights[..., mirror]))


@stored
@jax.jit
def _limb_errors(
    cameras: Cameras,
    skeleton: Skeleton,
    directions: Float[Array, "frame view limb 3"],
    weights: Float[Array, "frame view limb"],
) -> Errors:
    twins, signs = skeleton.find_limbs(skeleton.mirror[skeleton.limbs])
    world = einsum("vab,fvla->fvlb", cameras.R, safe_unit(directions))
    same, mirrored = (
        jnp.sum((world[:, :, None] - other[:, None]) ** 2, axis=-1)
        for other in (world, world[:, :, twins] * signs[:, None])
    )
    return same, mirrored, _of_pairs(jnp.minimum(weights, weights[..., twins]) * (signs != 0))


def _of_pairs(weights: Float[Array, "frame view point"]) -> Float[Array, "frame view view point"]:
    return jnp.sqrt(weights[:, :, None] * weights[:, None])


def _typical(
    same: np.ndarray, mirrored: np.ndarray, weights: np.ndarray, least: float
) -> np.ndarray:
    """The median over frames and points of the smaller error, for each view or pair of views."""
    typical = median(np.where(weights > 0, np.minimum(same, mirrored), np.nan), axis=(0, -1))
    return np.fmax(typical, least)[..., None].astype(np.float32)


@stored
@jax.jit
def _by_part(same: Array, mirrored: Array, weights: Array, typical: Array, parts: Array) -> Array:
    """Student's t with three degrees of freedom, whose scale is about five times its median."""
    ratio = 2 * jnp.log((5 * typical + mirrored) / (5 * typical + same))
    ratio = jnp.where((weights > 0) & jnp.isfinite(ratio), jnp.minimum(weights, 1) * ratio, 0)
    return einsum("...j,jp->...p", ratio, parts.astype(ratio.dtype))
