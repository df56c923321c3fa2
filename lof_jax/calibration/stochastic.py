"""Relative camera poses from a pool of eight-point hypotheses (Bartol et al. 2022, section 3.2)."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.spatial.transform import Rotation
from jaxtyping import Array, Float, PRNGKeyArray

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.essential import (
    Points,
    RelativePose,
    eight_point,
    normalised_points,
    ray_depths,
)
from lof_jax.geometry.numerics import einsum, safe_norm, safe_unit
from lof_jax.models.scorers import CAMERA_FEATURES, Scorer, load_scorer
from lof_jax.runtime.threads import one_blas_thread
from lof_jax.take import Observations
from lof_jax.triangulation.hypotheses import Strategy, gumbel_softmax, selection_weights

ROUNDS = 4
_POINTS = 2048
_SCORED_POINTS = 8 * CAMERA_FEATURES
_INLIER_MEDIANS = 2.5


def stochastic_pose(lenses: Cameras, observations: Observations) -> RelativePose:
    """The second of two views relative to the first, with a translation of length 1."""
    points = np.asarray(normalised_points(lenses, observations.keypoints))
    shared = (np.isfinite(points[..., 0]) & (observations.weights > 0)).all(axis=1)
    first, second = points[:, 0][shared], points[:, 1][shared]
    scorer = load_scorer("camera", "camera")
    if len(first) < scorer.config.correspondences:
        raise InputError(
            f"{' and '.join(lenses.labels)} share {len(first)} keypoints, and one hypothesis takes "
            f"{scorer.config.correspondences}. Use a longer take."
        )
    # A fixed number, repeating if need be, compiles once for takes of every length.
    chosen = np.resize(np.random.default_rng(0).permutation(len(first)), _POINTS)
    with one_blas_thread():
        pose = select_pose(scorer, first[chosen], second[chosen], jax.random.key(0))
        return jax.block_until_ready(pose)


@functools.partial(jax.jit, static_argnames=("strategy", "rounds"))
def select_pose(
    scorer: Scorer,
    first: Points,
    second: Points,
    key: PRNGKeyArray,
    strategy: Strategy = "weighted",
    rounds: int = ROUNDS,
) -> RelativePose:
    """Draws a pool, scores it and selects. One round is the paper's method.

    Among 80 correspondences some are nearly always wrong. So each further round draws from those
    that the last round's most probable pose fits.
    """
    config = scorer.config

    def one_round(usable: Array, key: PRNGKeyArray) -> tuple[Array, tuple[RelativePose, Array]]:
        pool = draw_poses(key, first, second, usable, config.hypotheses, config.correspondences)
        scores = scorer.score(camera_features(pool, first, second))
        best = jax.tree.map(lambda leaf: leaf[scores.argmax()], pool)
        return inliers(best, first, second), (pool, scores)

    keys = jax.random.split(key, rounds + 1)
    history = jax.lax.scan(one_round, jnp.ones(len(first), bool), keys[1:])[1]
    pool, scores = jax.tree.map(lambda leaf: leaf[-1], history)
    probabilities = gumbel_softmax(scores, config.temperature)
    return average_pose(pool, selection_weights(strategy, probabilities, keys[0]))


def draw_poses(
    key: PRNGKeyArray, first: Points, second: Points, usable: Array, count: int, size: int
) -> RelativePose:
    """`count` stacked poses, each from `size` of the usable correspondences."""
    chosen = jax.random.choice(key, len(first), (count, size), p=usable / usable.sum())
    weights = jnp.ones((count, size), first.dtype)
    return jax.vmap(eight_point)(first[chosen], second[chosen], weights)


def nearest_points(
    pose: RelativePose, first: Points, second: Points
) -> tuple[Float[Array, "point 3"], Float[Array, "point 3"]]:
    """Where each pair of rays passes closest, on each of the two, in the first camera's frame."""
    depths = ray_depths(pose, first, second)
    on_first, on_second = (
        jnp.pad(points, ((0, 0), (0, 1)), constant_values=1) * depths[:, view, None]
        for view, points in enumerate((first, second))
    )
    return on_first, einsum("ba,pb->pa", pose.R, on_second - pose.t[None])


def ray_distances(pose: RelativePose, first: Points, second: Points) -> Float[Array, " point"]:
    """The gap between each pair of rays, over its depth, since a pose has no scale.

    Rays that meet behind a camera get 1.
    """
    depths = ray_depths(pose, first, second)
    gaps = safe_norm(jnp.subtract(*nearest_points(pose, first, second)))
    return jnp.where((depths > 0).all(axis=-1), jnp.minimum(gaps / depths.mean(axis=-1), 1), 1)


def inliers(pose: RelativePose, first: Points, second: Points) -> Array:
    distances = ray_distances(pose, first, second)
    return distances <= _INLIER_MEDIANS * jnp.median(distances)


def camera_features(
    pool: RelativePose, first: Points, second: Points
) -> Float[Array, "hypothesis feature"]:
    """Sorted ray distances, thinned to a fixed number, as logarithms about the pool's best."""
    spread = np.linspace(0, len(first) - 1, _SCORED_POINTS).round().astype(int)
    distances = jax.vmap(ray_distances, (0, None, None))(pool, first[spread], second[spread])
    logs = jnp.log(jnp.sort(distances).reshape(len(distances), CAMERA_FEATURES, -1).mean(-1) + 1e-6)
    return logs - logs.min(axis=0, keepdims=True)


# `Rotation` multiplies at the default precision, which an accelerator lowers.
@jax.default_matmul_precision("highest")
def average_pose(pool: RelativePose, shares: Float[Array, " hypothesis"]) -> RelativePose:
    """The weighted mean of the quaternions, and of the translations."""
    quaternions = Rotation.from_matrix(pool.R).as_quat()
    # q and −q are one rotation, and would cancel.
    signs = jnp.where(einsum("ha,a->h", quaternions, quaternions[shares.argmax()]) < 0, -1, 1)
    mean = Rotation.from_quat(einsum("h,ha->a", shares * signs, quaternions))
    return RelativePose(mean.as_matrix(), safe_unit(einsum("h,ha->a", shares, pool.t)))
