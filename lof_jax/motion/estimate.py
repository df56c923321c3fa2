"""From observations to motion, by a named method."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool

from lof_jax.geometry.cameras import Cameras
from lof_jax.motion.frame_by_frame import Positions, by_joints, by_joints_and_limbs
from lof_jax.motion.left_right import mend_left_right
from lof_jax.motion.whole_take.estimator import fit_whole_take
from lof_jax.take import Motion, Observations
from lof_jax.triangulation.dlt import triangulate_dlt
from lof_jax.triangulation.linear import triangulate_linear

_PAPERS: dict[str, Callable[[Cameras, Observations], Positions]] = {
    "linear": functools.partial(by_joints, triangulate_linear),
    "dlt": functools.partial(by_joints, triangulate_dlt),
    "compound": by_joints_and_limbs,
}
METHODS = ("auto", *_PAPERS)


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    motion: Motion
    observations: Observations
    """What the motion was fitted to, with left and right mended."""
    swapped: Bool[np.ndarray, "frame view"] | None
    """Where they were mended. None for a method that does not look."""


def estimate_motion(
    cameras: Cameras,
    observations: Observations,
    method: str = "auto",
    bone_lengths: np.ndarray | None = None,
) -> Estimate:
    if method == "auto":
        observations, hypotheses = mend_left_right(cameras, observations)
        motion = fit_whole_take(cameras, observations, bone_lengths)
        return Estimate(motion, observations, hypotheses > 0)
    positions = _PAPERS[method](cameras, observations)
    views = (observations.weights > 0).sum(axis=1) * np.isfinite(positions[..., 0])
    motion = Motion(positions, observations.skeleton, observations.rate, views.astype(np.int32))
    return Estimate(motion, observations, None)
