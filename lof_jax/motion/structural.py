"""Structural triangulation of a take, with bone lengths from the user or from the take."""

import logging

import numpy as np
from jaxtyping import Array, Float

from lof_jax.body import bones
from lof_jax.body.bones import Positions
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.motion.bone_lengths import FEWEST_FRAMES, lengths_in_take
from lof_jax.motion.per_frame import by_joints, by_joints_and_limbs, limb_arguments
from lof_jax.runtime.batching import in_batches
from lof_jax.runtime.threads import one_blas_thread
from lof_jax.take import Observations
from lof_jax.triangulation.linear import triangulate_linear
from lof_jax.triangulation.structural import triangulate_structural

logger = logging.getLogger(__name__)

Lengths = Float[np.ndarray, " limb"]

# The nearest two units, inches and centimetres, differ by 2.54.
_WRONG_UNIT = 2.2
_DOUBTFUL_SHARE, _DOUBTFUL_METRES = 0.25, 0.05


def structural_poses(
    cameras: Cameras, observations: Observations, bone_lengths: Lengths | None = None
) -> Positions:
    """Holds each bone to its given length, and any other rigid bone to its length in the take.

    Limb directions join in where the take has them.
    """
    lengths = lengths_in_take(cameras, observations)
    held = np.where(observations.skeleton.rigid, lengths, np.nan)
    if bone_lengths is not None:
        check_bone_lengths(cameras, observations, bone_lengths)
        held = np.where(np.isnan(bone_lengths), held, bone_lengths)
    if np.isnan(held).all():
        logger.warning(
            "No bone length is known: no rigid bone is seen in %d frames, so the joints are "
            "placed without lengths. Give --bone-lengths.",
            FEWEST_FRAMES,
        )

    def solve(keypoints: np.ndarray, weights: np.ndarray, *limbs: np.ndarray) -> Array:
        named = dict(zip(("limb_points", "limb_directions", "limb_weights"), limbs, strict=False))
        skeleton = observations.skeleton
        return triangulate_structural(cameras, skeleton, keypoints, weights, held, **named)

    limbs = () if observations.limbs is None else limb_arguments(observations)
    with one_blas_thread():
        return in_batches(solve, observations.keypoints, observations.weights, *limbs)


def _length_quantiles(cameras: Cameras, observations: Observations) -> Float[np.ndarray, "3 limb"]:
    """The lowest decile, the median and the highest decile, with no constraint."""
    if observations.limbs is None:
        positions = by_joints(triangulate_linear, cameras, observations)
    else:
        positions = by_joints_and_limbs(cameras, observations)
    lengths = bones.bone_lengths(positions, observations.skeleton.limbs)
    quantiles = np.full((3, lengths.shape[1]), np.nan)
    enough = np.isfinite(lengths).sum(axis=0) >= FEWEST_FRAMES
    if enough.any():
        quantiles[:, enough] = np.nanquantile(lengths[:, enough], (0.1, 0.5, 0.9), axis=0)
    return quantiles


def check_bone_lengths(cameras: Cameras, observations: Observations, given: Lengths) -> None:
    """Refuses lengths in the wrong unit, and warns of any that the take contradicts."""
    skeleton, (low, measured, high) = (
        observations.skeleton,
        _length_quantiles(cameras, observations),
    )
    if not (both := np.isfinite(given) & (measured > 0)).any():
        return
    ratio = given[both].sum() / measured[both].sum()
    if not 1 / _WRONG_UNIT < ratio < _WRONG_UNIT:
        raise InputError(
            f"The bone lengths given are {ratio:.3g} times those in the take. Check their unit "
            '(metres, unless the file says units = "cm" or "mm"), and the calibration\'s.'
        )
    doubtful = np.abs(given - measured) > np.maximum(_DOUBTFUL_SHARE * given, _DOUBTFUL_METRES)
    for limb in np.flatnonzero(doubtful & ((given < 0.9 * low) | (given > 1.1 * high))):
        logger.warning(
            "%s is given as %.3f m, and is about %.3f m in the take. Using the given length; "
            "check that it runs between the joints that the detector marks.",
            ".".join(skeleton.joint_names[joint] for joint in skeleton.limbs[limb]),
            given[limb],
            measured[limb],
        )
