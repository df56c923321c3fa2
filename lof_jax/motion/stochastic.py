"""Stochastic triangulation of a take."""

import numpy as np

from lof_jax.geometry.bones import Positions
from lof_jax.geometry.cameras import Cameras
from lof_jax.motion.batches import in_batches
from lof_jax.take import Observations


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
