"""One optimisation step, as a pure function."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jaxtyping import Array

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.augment import Batch
from lof_jax.models.fusion import FusionConfig, FusionNetwork
from lof_jax.models.network import ImageModel, LofNetwork
from lof_jax.training.config import Experiment, Stage
from lof_jax.training.losses import Metrics, training_loss


class TrainState(NamedTuple):
    parameters: Any
    statistics: Any
    """Of batch normalisation."""
    optimiser: Any


class Trainer:
    """The model's structure and the optimiser, which stay the same from step to step."""

    def __init__(self, experiment: Experiment, skeleton: Skeleton) -> None:
        self.experiment, self._skeleton = experiment, skeleton
        self._graph = nnx.split(nnx.eval_shape(self._new_model), nnx.Param, ...)[0]
        # Triangulation has rare huge gradients, which would stall Adam for hundreds of steps.
        self._adam = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())

    def _new_model(self) -> ImageModel:
        config, rngs = self.experiment.network, nnx.Rngs(self.experiment.seed)
        if isinstance(config, FusionConfig):
            return FusionNetwork(config, self._skeleton, rngs=rngs)
        return LofNetwork(config, self._skeleton, rngs=rngs)

    def initial_state(self) -> TrainState:
        return self.state_of(self._new_model())

    def state_of(self, model: ImageModel) -> TrainState:
        """With a fresh optimiser."""
        _, parameters, statistics = nnx.split(model, nnx.Param, ...)
        return TrainState(parameters, statistics, self._adam.init(parameters))

    def model(self, state: TrainState) -> ImageModel:
        return nnx.merge(self._graph, state.parameters, state.statistics, copy=True)

    def loss(
        self, state: TrainState, batch: Batch, end_to_end: bool
    ) -> tuple[Array, tuple[Metrics, Any]]:
        model = self.model(state)
        loss, metrics = training_loss(model, batch, self.experiment, end_to_end)
        return loss, (metrics, nnx.split(model, nnx.Param, ...)[2])

    def step(
        self, state: TrainState, batch: Batch, rate: float, end_to_end: bool
    ) -> tuple[TrainState, Metrics]:
        """The next state, or the same one if anything in it would not be finite."""
        (loss, (metrics, statistics)), gradients = jax.value_and_grad(
            lambda parameters: self.loss(state._replace(parameters=parameters), batch, end_to_end),
            has_aux=True,
        )(state.parameters)
        directions, optimiser = self._adam.update(gradients, state.optimiser)
        decay = self.experiment.weight_decay
        parameters = jax.tree.map(
            lambda old, change: old - rate * (change + decay * (old.ndim > 1) * old),
            state.parameters,
            directions,
        )
        size = optax.tree.norm(gradients)
        finite = jnp.isfinite(loss + size + optax.tree.sum(statistics))
        new = TrainState(parameters, statistics, optimiser)
        state = jax.tree.map(lambda new, old: jnp.where(finite, new, old), new, state)
        return state, metrics | {"loss": loss, "gradient_norm": size, "skipped": 1.0 - finite}


def learning_rate(stage: Stage, steps: int) -> Callable[[int], float]:
    """Of the step within the stage."""
    if stage.schedule == "constant":
        return lambda _: stage.learning_rate
    rates = optax.warmup_cosine_decay_schedule(0, stage.learning_rate, steps // 20, steps + 1)
    return jnp.asarray(rates(jnp.arange(steps) + 1)).tolist().__getitem__
