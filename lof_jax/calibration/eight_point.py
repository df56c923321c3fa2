"""The eight-point algorithm with RANSAC: ElliPose's first stage (Grund et al. 2023)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lof_jax.calibration.sample import Poses, Sample
from lof_jax.geometry.essential import Points, RelativePose, eight_point, sampson_errors
from lof_jax.runtime.batching import pad_frames, padded_length
from lof_jax.runtime.programs import stored

_THRESHOLD = 0.005
"""The paper's, on the plane at depth 1."""
# A body fills a small part of the view, so a bare eight noisy points seldom give a usable pose.
_HYPOTHESES, _POINTS_EACH, _REFITS = 512, 24, 5


def eight_point_poses(sample: Sample) -> Poses:
    first, second = sample.matches()
    draws = np.random.default_rng(0).integers(len(first), size=(_HYPOTHESES, _POINTS_EACH))
    padded = pad_frames((first, second, np.ones(len(first))), padded_length(len(first)))
    return Poses.of_pair(_consensus(*padded, draws))


@stored
@jax.jit
def _consensus(
    first: Points, second: Points, real: Float[Array, " point"], draws: Int[Array, "draw each"]
) -> RelativePose:
    def residuals(pose: RelativePose) -> Array:
        return jnp.fmin((sampson_errors(pose, first, second) / _THRESHOLD) ** 2, 1)

    def best(poses: RelativePose) -> RelativePose:
        index = jnp.sum(real * jax.vmap(residuals)(poses), axis=-1).argmin()
        return RelativePose(poses.R[index], poses.t[index])

    def refit(pose: RelativePose, _: None) -> tuple[RelativePose, RelativePose]:
        return eight_point(first, second, real * (residuals(pose) < 1)), pose

    drawn = jax.vmap(eight_point)(first[draws], second[draws], real[draws])
    return best(jax.lax.scan(refit, best(drawn), length=_REFITS + 1)[1])
