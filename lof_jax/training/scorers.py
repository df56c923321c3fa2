"""Trains the scorers of stochastic triangulation, with the losses of Bartol et al. (2022)."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jaxtyping import Array, Float, PRNGKeyArray

from lof_jax.calibration.stochastic import average_pose
from lof_jax.errors import InputError
from lof_jax.evaluation.relative_pose import relative_pose_errors
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.essential import RelativePose
from lof_jax.geometry.numerics import einsum, safe_norm
from lof_jax.models.scorers import Scorer, ScorerConfig
from lof_jax.models.stochastic import scored_pool
from lof_jax.runtime.progress import with_progress
from lof_jax.triangulation.hypotheses import gumbel_softmax

_ERROR_UNIT = 0.01
"""Metres. It sets the errors against the entropy."""


class PoseExample(NamedTuple):
    """In the order of the config's `skeleton`."""

    cameras: Cameras
    keypoints: Float[Array, "view joint 2"]
    weights: Float[Array, "view joint"]
    truth: Float[Array, "joint 3"]


class CameraExample(NamedTuple):
    pool: RelativePose
    features: Float[Array, "hypothesis feature"]
    truth: RelativePose
    points: Float[Array, "point 3"]
    """Where E_3D is measured, in the first camera's frame."""


def total_loss(
    config: ScorerConfig,
    probabilities: Float[Array, " hypothesis"],
    errors: Float[Array, " hypothesis"],
    estimate_error: Float[Array, ""],
) -> Float[Array, ""]:
    """α · expected error + β · entropy + γ · error of the weighted hypothesis."""
    entropy = -jnp.sum(probabilities * jnp.log(jnp.maximum(probabilities, 1e-12)))
    return (
        config.stochastic_weight * jnp.sum(probabilities * errors)
        + config.entropy_weight * entropy
        + config.estimation_weight * estimate_error
    )


def pose_loss(scorer: Scorer, example: PoseExample, key: PRNGKeyArray) -> Float[Array, ""]:
    """The loss on whole poses, plus the same loss on single joints for a scorer with a guide."""
    config, (pool_key, pose_key, guide_key) = scorer.config, jax.random.split(key, 3)
    seen = (example.cameras, config.skeleton, example.keypoints, example.weights)
    pool = scored_pool(scorer, *seen, pool_key, config.training_hypotheses)
    shares = pool.placed / jnp.maximum(pool.placed.sum(), 1)

    def loss(probabilities: Array, offsets: Array, shares: Array) -> Array:
        errors = einsum("hj,j->h", safe_norm(offsets), shares)
        estimate = einsum("h,hja->ja", probabilities, offsets)
        return total_loss(config, probabilities, errors, safe_norm(estimate) @ shares)

    offsets = (pool.poses - example.truth[None]) / _ERROR_UNIT
    total = loss(gumbel_softmax(pool.scores, config.temperature, pose_key), offsets, shares)
    if pool.guide_scores is not None:
        probabilities = gumbel_softmax(pool.guide_scores, config.temperature, guide_key)
        offsets = (pool.proposals - example.truth[None])[:, :, None] / _ERROR_UNIT
        total += jax.vmap(loss, (0, 1, None))(probabilities, offsets, jnp.ones(1)) @ shares
    return total


def camera_loss(scorer: Scorer, example: CameraExample, key: PRNGKeyArray) -> Float[Array, ""]:
    def error(pose: RelativePose) -> Array:
        # E_3D runs from millimetres to kilometres, and a hopeless pool would drown the rest.
        metres = relative_pose_errors(pose, example.truth, example.points).space
        return jnp.log1p(metres / _ERROR_UNIT)

    probabilities = gumbel_softmax(scorer.score(example.features), scorer.config.temperature, key)
    estimate = average_pose(example.pool, probabilities)
    return total_loss(scorer.config, probabilities, jax.vmap(error)(example.pool), error(estimate))


def train_scorer(config: ScorerConfig, batches: Iterator[Any]) -> tuple[Scorer, list[float]]:
    """A scorer and each step's loss. A batch is stacked `PoseExample`s or `CameraExample`s."""
    loss: Callable[..., Array] = pose_loss if config.kind == "pose" else camera_loss
    schedule = optax.warmup_cosine_decay_schedule(
        0, config.learning_rate, config.steps // 20, config.steps
    )
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule))
    graph, weights = nnx.split(Scorer(config, rngs=nnx.Rngs(config.seed)))

    @jax.jit
    def update(weights: Any, state: Any, batch: Any, step: int) -> tuple[Any, Any, Array]:
        key = jax.random.fold_in(jax.random.key(config.seed), step)

        def mean_loss(weights: Any) -> Array:
            keys = jax.random.split(key, config.batch_size)
            return jax.vmap(loss, (None, 0, 0))(nnx.merge(graph, weights), batch, keys).mean()

        value, gradients = jax.value_and_grad(mean_loss)(weights)
        changes, state = optimiser.update(gradients, state)
        return optax.apply_updates(weights, changes), state, value

    state, losses = jax.jit(optimiser.init)(weights), []
    for step in with_progress(range(config.steps), f"Training a {config.kind} scorer"):
        weights, state, value = update(weights, state, next(batches), step)
        if not jnp.isfinite(value):
            raise InputError(
                f"The scorer's loss is {value} at step {step}. Check that the truth is finite, "
                "or lower `learning_rate`."
            )
        losses.append(float(value))
    return nnx.merge(graph, weights), losses
