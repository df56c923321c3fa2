"""The triangulation solvers, applied to every frame of a take."""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Array

from lof_jax.body.bones import Positions
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.runtime.batching import in_batches
from lof_jax.runtime.programs import stored
from lof_jax.take import Observations
from lof_jax.triangulation.compound import triangulate_compound

LIMB_WEIGHT = 0.1
"""Of a limb against a joint of the same confidence.

A direction that is 15° off moves the ends of a long bone about three times as far as a detector's
error moves a joint.
"""


def by_joints(
    solver: Callable[..., Array], cameras: Cameras, observations: Observations
) -> Positions:
    """Applies a solver that takes cameras, keypoints and weights."""
    solve = functools.partial(stored(solver), cameras)
    return in_batches(solve, observations.keypoints, observations.weights)


def limb_arguments(observations: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compound triangulation's limb points, directions and weights."""
    if observations.limbs is None:
        raise InputError(
            "Compound triangulation needs limb directions, and these keypoints have none. "
            "Start from the videos, or use --method auto."
        )
    limbs = observations.limbs
    return observations.limb_points, limbs.directions, LIMB_WEIGHT * limbs.weights


def by_joints_and_limbs(cameras: Cameras, observations: Observations) -> Positions:
    solve = functools.partial(stored(triangulate_compound), cameras, observations.skeleton)
    joints = (observations.keypoints, observations.weights)
    return in_batches(solve, *joints, *limb_arguments(observations))


def stochastic_poses(cameras: Cameras, observations: Observations) -> Positions:
    """With the shipped scorer. Two views leave one hypothesis, which is returned with a warning."""
    # Imported here, so that the other methods do not load Flax.
    from lof_jax.models.stochastic import triangulate_stochastic

    def solve(keypoints: np.ndarray, weights: np.ndarray) -> Positions:
        return np.asarray(
            triangulate_stochastic(cameras, observations.skeleton, keypoints, weights)
        )

    seen = (observations.keypoints, observations.weights)
    return solve(*seen) if cameras.num_views < 3 else in_batches(solve, *seen)
