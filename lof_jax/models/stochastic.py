"""Stochastic triangulation (Bartol et al. 2022): a pool of poses, weighted by a learned scorer."""

import functools
import logging
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import as_float, einsum
from lof_jax.models.scorers import Scorer, load_scorer
from lof_jax.runtime.devices import across_devices, grouped_on_cpu
from lof_jax.triangulation.features import MAIN_JOINTS, ray_features
from lof_jax.triangulation.hypotheses import (
    Pool,
    Strategy,
    draw_subsets,
    gumbel_softmax,
    resample_joints,
    selection_weights,
    triangulate_subsets,
)
from lof_jax.triangulation.linear import triangulate_linear
from lof_jax.triangulation.views import batch_shape, keypoint_batch_shape

logger = logging.getLogger(__name__)


class ScoredPool(NamedTuple):
    poses: Pool
    """Finite everywhere, and meaningless where a joint is not `placed`."""
    scores: Float[Array, " hypothesis"]
    placed: Bool[Array, " joint"]
    proposals: Pool
    """The poses before the guide resampled them."""
    guide_scores: Float[Array, "joint hypothesis"] | None


def scored_pool(
    scorer: Scorer,
    cameras: Cameras,
    skeleton: Skeleton,
    keypoints: Float[Array, "view joint 2"],
    weights: Float[Array, "view joint"],
    key: PRNGKeyArray,
    count: int,
) -> ScoredPool:
    """`count` hypotheses for one pose, with their scores."""
    subset_key, mixing_key = jax.random.split(key)
    rays = cameras.rays(jax.lax.stop_gradient(keypoints))
    seen = jnp.isfinite(rays[..., 0]) & (weights > 0) & (weights < jnp.inf)
    weights = jnp.where(seen, weights, 0)
    plain = triangulate_linear(cameras, keypoints, weights)
    placed = jnp.isfinite(plain[:, 0])
    subsets = draw_subsets(subset_key, weights, count)
    poses = proposals = triangulate_subsets(cameras, keypoints, subsets, jnp.nan_to_num(plain))

    guide_scores = None
    if scorer.guide is not None:
        evidence = jax.lax.stop_gradient((cameras, rays, subsets, seen, proposals))
        guide_scores = scorer.guide(ray_features(*evidence), axis=0)
        shares = gumbel_softmax(jax.lax.stop_gradient(guide_scores), scorer.config.temperature)
        poses = resample_joints(mixing_key, proposals, shares)
    scores = scorer.score_poses(skeleton, poses, placed)
    return ScoredPool(poses, scores, placed, proposals, guide_scores)


def triangulate_stochastic(
    cameras: Cameras,
    skeleton: Skeleton,
    keypoints: Float[ArrayLike, "*batch view joint 2"],
    weights: Float[ArrayLike, "*batch view joint"],
    *,
    scorer: Scorer | None = None,
    strategy: Strategy = "weighted",
    key: PRNGKeyArray | None = None,
) -> Float[Array, "*batch joint 3"]:
    """Triangulates each joint from random subsets of the views, and lets a scorer choose.

    This is the method of Bartol et al. (2022). A joint without two rays that cross comes back NaN.

    Args:
        cameras: The views, with any batch axes in front.
        skeleton: It needs both shoulders, elbows, wrists, hips, knees and ankles.
        keypoints: (..., view, joint, 2) pixels of the distorted images.
        weights: (..., view, joint), none negative.
        scorer: From `load_scorer`. The default is the shipped "guided".
        strategy: How to choose among the scored hypotheses. "weighted" takes their weighted mean,
            "average" their plain mean, "most" and "least" the most and the least probable,
            "stochastic" one drawn by its probability, and "random" any.
        key: For the random subsets. Every pose of a batch uses the same, so its answer does not
            depend on its place there.

    Returns:
        (..., joint, 3) positions in the cameras' world and unit of length.
    """
    if absent := [name for name in MAIN_JOINTS.joint_names if name not in skeleton.joint_names]:
        raise InputError(
            f"Stochastic triangulation scores human poses, and skeleton {skeleton.name} has no "
            f"{', '.join(absent)}. Use another method."
        )
    joints = skeleton.num_joints
    batch_shape(cameras, keypoints=(keypoints, (joints, 2)), weights=(weights, (joints,)))
    if cameras.num_views < 3:
        logger.warning(
            "Two views leave stochastic triangulation one hypothesis, the linear solution: "
            "returning that. It needs three cameras or more to choose."
        )
        return triangulate_linear(cameras, keypoints, weights)
    scorer = _shipped_scorer() if scorer is None else scorer
    key = jax.random.key(0) if key is None else key
    return _select(scorer, cameras, skeleton, keypoints, weights, key, strategy)


@functools.cache
def _shipped_scorer() -> Scorer:
    # The first call may come under `jit`, whose tracers must not stay in the cache.
    with jax.ensure_compile_time_eval():
        return load_scorer("guided")


@functools.partial(jax.jit, static_argnames="strategy")
@across_devices(keypoints=3, weights=2)
def _select(
    scorer: Scorer,
    cameras: Cameras,
    skeleton: Skeleton,
    keypoints: ArrayLike,
    weights: ArrayLike,
    key: PRNGKeyArray,
    strategy: Strategy,
) -> Float[Array, "*batch joint 3"]:
    config, (pool_key, choice_key) = scorer.config, jax.random.split(key)
    batch = keypoint_batch_shape(cameras, keypoints, weights)

    def flat(array: Array, own_axes: int) -> Array:
        own = array.shape[array.ndim - own_axes :]
        return jnp.broadcast_to(array, batch + own).reshape(math.prod(batch), *own)

    def one_pose(arguments: tuple[Cameras, Array, Array]) -> Array:
        rig, pixels, confidences = arguments
        pool = scored_pool(scorer, rig, skeleton, pixels, confidences, pool_key, config.hypotheses)
        probabilities = gumbel_softmax(pool.scores, config.temperature)
        shares = selection_weights(strategy, probabilities, choice_key)
        # Averaging offsets keeps the rounding of the shares from scaling a far world origin.
        pose = pool.poses[0] + einsum("h,hja->ja", shares, pool.poses - pool.poses[:1])
        return jnp.where(pool.placed[:, None], pose, jnp.nan)

    rigs = jax.tree.map(lambda leaf: flat(leaf, leaf.ndim - len(cameras.batch_shape)), cameras)
    arguments = (rigs, flat(as_float(keypoints), 3), flat(as_float(weights), 2))
    # One pool is enough to fill a CPU's cache, so there the poses go through one by one.
    poses = grouped_on_cpu(functools.partial(jax.lax.map, one_pose), jax.vmap(one_pose), arguments)
    return poses.reshape(*batch, skeleton.num_joints, 3)
