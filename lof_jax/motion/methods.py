"""From observations to motion, by a named method."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from lof_jax.body.bones import Positions
from lof_jax.body.humanity import why_not_a_body
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.motion.ellipose import ellipose_poses
from lof_jax.motion.left_right import correct_left_right
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.motion.per_frame import by_joints, by_joints_and_limbs, stochastic_poses
from lof_jax.motion.prior.inference import corrected
from lof_jax.motion.structural import check_bone_lengths, structural_poses
from lof_jax.motion.whole_take.estimator import fit_whole_take
from lof_jax.take import Motion, Observations
from lof_jax.triangulation.dlt import triangulate_dlt
from lof_jax.triangulation.linear import triangulate_linear
from lof_jax.triangulation.sii import triangulate_dlt_sii

_PAPERS: dict[str, Callable[[Cameras, Observations], Positions]] = {
    "linear": functools.partial(by_joints, triangulate_linear),
    "dlt": functools.partial(by_joints, triangulate_dlt),
    # Two iterations are enough for a wide pair, but not for a narrow or a facing one.
    "dlt-sii": functools.partial(by_joints, functools.partial(triangulate_dlt_sii, iterations=8)),
    "compound": by_joints_and_limbs,
    "structural": structural_poses,
    "stochastic": stochastic_poses,
    "ellipose": ellipose_poses,
}
METHODS = ("auto", *_PAPERS)


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    motion: Motion
    observations: Observations
    """What the motion was fitted to, with left and right corrected."""
    swapped: Bool[np.ndarray, "frame view"] | None
    """Where they were corrected. None for a method that does not look."""


def require_use_of_lengths(method: str) -> None:
    if method not in ("auto", "structural"):
        raise InputError(f"--method {method} cannot use bone lengths. Choose auto or structural.")


def estimate_motion(
    cameras: Cameras,
    observations: Observations,
    method: str = "auto",
    bone_lengths: Float[np.ndarray, " limb"] | None = None,
    options: EstimatorOptions = DEFAULTS,
) -> Estimate:
    """`options` are those of the method "auto"."""
    if method == "auto":
        observations, hypotheses = correct_left_right(cameras, observations, options)
        if bone_lengths is not None:
            check_bone_lengths(cameras, observations, bone_lengths)
        motion = fit_whole_take(cameras, observations, bone_lengths, options)
        is_person = why_not_a_body(motion.skeleton, motion.positions) is None
        if options.learned_prior and is_person and motion.sigma is not None:
            motion = corrected(cameras, observations, motion)
        return Estimate(motion, observations, hypotheses > 0)
    if bone_lengths is None:
        positions = _PAPERS[method](cameras, observations)
    else:
        require_use_of_lengths(method)
        positions = structural_poses(cameras, observations, bone_lengths)
    views = observations.view_counts * np.isfinite(positions[..., 0])
    motion = Motion(positions, observations.skeleton, observations.rate, views)
    return Estimate(motion, observations, None)
