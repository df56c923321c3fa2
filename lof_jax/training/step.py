"""One optimisation step: for a loop of one's own, and as the pure function that a run takes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jaxtyping import Array

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.augment import Batch
from lof_jax.models.network import ImageModel
from lof_jax.models.store import new_network
from lof_jax.training.config import PAPER, Experiment, Stage
from lof_jax.training.fine_tuning import freeze
from lof_jax.training.losses import Metrics, training_loss


@nnx.jit(static_argnames=("experiment", "end_to_end"))
def train_step(
    model: ImageModel,
    optimizer: nnx.Optimizer,
    batch: Batch,
    experiment: Experiment = PAPER,
    end_to_end: bool = False,
) -> Metrics:
    """A jitted step for your own loop. It changes the model and the optimiser in place.

    Args:
        model: From `load_model` or `as_model`, after `model.train()`.
        optimizer: An `nnx.Optimizer` of any optax transformation. Its `wrt` says what is trained.
        batch: From `training_batches`.
        experiment: As for `training_loss`.
        end_to_end: As for `training_loss`. Clip this loss's gradient, which is at times huge.

    Returns:
        The `loss`, and its parts and errors by name.
    """
    of_loss = nnx.value_and_grad(
        training_loss, argnums=nnx.DiffState(0, optimizer.wrt), has_aux=True
    )
    (loss, metrics), gradients = of_loss(model, batch, experiment, end_to_end)
    optimizer.update(model, gradients)
    return metrics | {"loss": loss}


class TrainState(NamedTuple):
    parameters: Any
    statistics: Any
    """All that the optimiser leaves alone: batch statistics, random keys, and frozen weights."""
    optimiser: Any


class Trainer:
    """The model's structure and the optimiser, which stay the same from step to step."""

    def __init__(
        self, experiment: Experiment, skeleton: Skeleton, own: ImageModel | None = None
    ) -> None:
        """`own` is a model that the experiment's config cannot build."""
        self.experiment, self._skeleton, self._own = experiment, skeleton, own
        model = nnx.eval_shape(self._new_model) if own is None else nnx.clone(own)
        self._trained = freeze(model, experiment.freeze)
        self._graph = nnx.graphdef(model)
        # Triangulation has rare huge gradients, which would stall Adam for hundreds of steps.
        self._adam = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())

    def _new_model(self) -> ImageModel:
        return self._own or new_network(
            self.experiment.network, self._skeleton, self.experiment.seed
        )

    def initial_state(self) -> TrainState:
        return self.state_of(self._new_model())

    def state_of(self, model: ImageModel) -> TrainState:
        """With a fresh optimiser."""
        _, parameters, statistics = nnx.split(model, self._trained, ...)
        return TrainState(parameters, statistics, self._adam.init(parameters))

    def model(self, state: TrainState) -> ImageModel:
        return nnx.merge(self._graph, state.parameters, state.statistics, copy=True)

    def loss(
        self, state: TrainState, batch: Batch, end_to_end: bool
    ) -> tuple[Array, tuple[Metrics, Any]]:
        model = self.model(state)
        loss, metrics = training_loss(model, batch, self.experiment, end_to_end)
        return loss, (metrics, nnx.split(model, self._trained, ...)[2])

    def step(
        self, state: TrainState, batch: Batch, rate: float, end_to_end: bool
    ) -> tuple[TrainState, Metrics]:
        """The next state, or the same one if anything in it would not be finite."""
        (loss, (metrics, statistics)), gradients = jax.value_and_grad(
            lambda parameters: self.loss(state._replace(parameters=parameters), batch, end_to_end),
            has_aux=True,
        )(state.parameters)
        directions, optimiser = self._adam.update(gradients, state.optimiser)
        decay, factor = self.experiment.weight_decay, self.experiment.confidence_rate_factor

        def moved(path: Any, old: Array, change: Array) -> Array:
            speed = factor if end_to_end and "['confidence']" in jax.tree_util.keystr(path) else 1
            new = old - rate * (speed * change + decay * (old.ndim > 1) * old)
            return new.astype(old.dtype)

        parameters = jax.tree.map_with_path(moved, state.parameters, directions)
        size = optax.tree.norm(gradients)
        floats = [a for a in jax.tree.leaves(statistics) if jnp.issubdtype(a.dtype, jnp.floating)]
        finite = jnp.isfinite(loss + size + optax.tree.sum(floats))
        new = TrainState(parameters, statistics, optimiser)
        state = jax.tree.map(lambda new, old: jnp.where(finite, new, old), new, state)
        return state, metrics | {"loss": loss, "gradient_norm": size, "skipped": 1.0 - finite}


def learning_rate(stage: Stage, steps: int) -> Callable[[int], float]:
    """Of the step within the stage."""
    if stage.schedule == "constant":
        return lambda _: stage.learning_rate
    rates = optax.warmup_cosine_decay_schedule(0, stage.learning_rate, steps // 20, steps + 1)
    return jnp.asarray(rates(jnp.arange(steps) + 1)).tolist().__getitem__
