"""Trains the prior of human motion on takes that the whole-take fit has reconstructed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jaxtyping import Array, Float, Int

from lof_jax.errors import InputError
from lof_jax.geometry.numerics import safe_norm
from lof_jax.models.motion_prior import MotionPrior, PriorConfig, PriorOutput
from lof_jax.runtime.progress import with_progress

_REPORTS = 10


class Examples(NamedTuple):
    """Takes, one after another. A target that is not known is NaN."""

    features: Float[Any, "*batch frame feature"]
    takes: Int[Any, "*batch frame"]
    shapes: Float[Any, "*batch frame joint 3 3"]
    corrections: Float[Any, "*batch frame joint 3"]
    """From the fitted positions to the true ones, in units of `sigma`."""
    poses: Float[Any, "*batch frame 23"]


def losses(
    prediction: PriorOutput, examples: Examples
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Of the positions and of the angles: mean absolute errors, and how well those are foretold."""

    def laplace(errors: Array, log_scales: Array, known: Array, weight: Array | float) -> Array:
        fixed = jax.lax.stop_gradient(errors)
        each = weight * errors + 0.1 * (fixed * jnp.exp(-log_scales) + log_scales)
        return jnp.sum(each * known) / jnp.maximum(known.sum(), 1)

    moved = jnp.sum(examples.shapes * prediction.pulls[..., None, :], axis=-1)
    distances = safe_norm(moved - jnp.nan_to_num(examples.corrections))
    misses = jnp.abs(prediction.poses - jnp.nan_to_num(examples.poses))
    # By the root of the spread, so that a hidden limb does not drown the angles that are seen.
    of_angles = jnp.exp(-jax.lax.stop_gradient(prediction.log_spread) / 2)
    return (
        laplace(distances, prediction.log_error, jnp.isfinite(examples.corrections[..., 0]), 1.0),
        laplace(misses, prediction.log_spread, jnp.isfinite(examples.poses), of_angles),
    )


def train_prior(
    config: PriorConfig,
    examples: Examples,
    report: Callable[[int, MotionPrior], None] = lambda step, prior: None,
) -> MotionPrior:
    """`report` gets the prior ten times along the way."""
    schedule = optax.warmup_cosine_decay_schedule(
        0, config.learning_rate, config.steps // 20, config.steps
    )
    optimiser = optax.chain(
        optax.clip_by_global_norm(1.0), optax.adamw(schedule, weight_decay=config.weight_decay)
    )
    graph, weights = nnx.split(MotionPrior(config, rngs=nnx.Rngs(config.seed)))

    @jax.jit
    def update(weights: Any, state: Any, batch: Examples, step: int) -> tuple[Any, Any, Array]:
        def total(weights: Any) -> Array:
            rngs = nnx.Rngs(jax.random.fold_in(jax.random.key(config.seed), step))
            prediction = nnx.merge(graph, weights)(batch.features.astype(float), batch.takes, rngs)
            of_positions, of_angles = losses(prediction, batch)
            return of_positions + config.pose_weight * of_angles

        value, gradients = jax.value_and_grad(total)(weights)
        changes, state = optimiser.update(gradients, state, weights)
        return optax.apply_updates(weights, changes), state, value

    state, random = optimiser.init(weights), np.random.default_rng(config.seed)
    for step in with_progress(range(config.steps), "Training the prior"):
        starts = random.integers(len(examples.takes), size=(config.batch_size, 1))
        frames = (starts + np.arange(config.frames)) % len(examples.takes)
        features, takes, *targets = (each[frames] for each in examples)
        batch = Examples(features, takes, *(each.astype(np.float32) for each in targets))
        weights, state, value = update(weights, state, batch, step)
        if not jnp.isfinite(value):
            raise InputError(f"The prior's loss is {value} at step {step}. Lower `learning_rate`.")
        if (step + 1) % max(config.steps // _REPORTS, 1) == 0:
            report(step + 1, nnx.merge(graph, weights))
    return nnx.merge(graph, weights)
