"""The training loop: two stages, on all devices of all processes."""

import contextlib
import logging
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import nnx
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from lof_jax.datasets.example import Source
from lof_jax.datasets.loading import training_batches
from lof_jax.errors import InputError
from lof_jax.io.files import PathLike
from lof_jax.models.network import ImageModel
from lof_jax.models.own_module import OwnNetwork
from lof_jax.models.store import save_model
from lof_jax.runtime.progress import with_progress
from lof_jax.runtime.threads import one_blas_thread
from lof_jax.training.assembly import assemble
from lof_jax.training.config import Settings
from lof_jax.training.fine_tuning import take_weights
from lof_jax.training.run import Run
from lof_jax.training.step import Trainer, TrainState, learning_rate

logger = logging.getLogger(__name__)

MODEL_FILE = "model.safetensors"


def train(
    experiment: Settings,
    folder: PathLike,
    *,
    model: nnx.Module | None = None,
    source: Source | None = None,
) -> Any:
    """Trains on all devices, or goes on from the folder's last checkpoint as if never stopped.

    Args:
        experiment: A TOML file, a dictionary of the same settings, or what `read_experiment` gives.
        folder: For `model.safetensors`, the checkpoints and TensorBoard's metrics.
        model: What to start from, in place of the network that the settings describe: a model, or
            any Flax NNX module that `as_model` takes. It is left as it is.
        source: Any sequence of `Example`, in place of the settings' `data`.

    Returns:
        The trained model, in evaluation mode.
    """
    folder = Path(folder)
    experiment, source, skeleton, start = assemble(experiment, folder, model, source)
    size, input_hw, seed = experiment.batch_size, experiment.network.input_hw, experiment.seed
    if size % jax.device_count():
        raise InputError(
            f"A batch of {size} does not divide among {jax.device_count()} devices. "
            "Set `batch_size` to a multiple."
        )
    stages = {"maps": experiment.maps, "end_to_end": experiment.end_to_end}
    lengths = [stage.length(len(source), size) for stage in stages.values()]
    if not sum(lengths):
        raise InputError("There is no step to take. Set `maps.steps` or `end_to_end.steps`.")
    trainer = Trainer(experiment, skeleton, start if isinstance(start, OwnNetwork) else None)
    mesh = jax.make_mesh((jax.device_count(),), ("batch",), (AxisType.Auto,))
    whole, split = NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, PartitionSpec("batch"))
    advance = jax.jit(trainer.step, static_argnums=3, donate_argnums=0, out_shardings=whole)

    def restarted(model: ImageModel) -> TrainState:
        # A copy, since a step overwrites the state that it is given.
        return jax.device_put(jax.device_get(trainer.state_of(model)), whole, may_alias=False)

    with (
        contextlib.closing(Run(folder, experiment)) as run,
        one_blas_thread(),
    ):
        if isinstance(start, OwnNetwork):
            state = restarted(start)
        else:
            state = jax.jit(trainer.initial_state, out_shardings=whole)()
        if run.first_step:
            logger.info("Going on from step %d.", run.first_step)
            state = run.restore(state)
        elif start is not None and not isinstance(start, OwnNetwork):
            take_weights(start, fresh := trainer.model(jax.device_get(state)))
            state = restarted(fresh)
        batches = training_batches(
            source,
            input_hw,
            experiment.augmentation,
            size,
            seed,
            run.first_step,
            experiment.workers,
            skeleton=skeleton,
            virtual_cameras=experiment.network.virtual_cameras,
        )
        first = 0
        for (name, stage), length in zip(stages.items(), lengths, strict=True):
            steps, recent = range(max(first, run.first_step), first + length), []
            rate = learning_rate(stage, length)
            for step in with_progress(steps, f"Training {name}") if steps else ():
                if step == first > 0:
                    # The second loss has another scale, which Adam's averages must not carry over.
                    state = restarted(trainer.model(jax.device_get(state)))
                batch = jax.make_array_from_process_local_data(split, next(batches))
                state, metrics = advance(state, batch, rate(step - first), name == "end_to_end")
                recent.append(metrics)
                is_last = step == steps[-1]
                if (step + 1) % experiment.log_every == 0 or is_last:
                    means = _means(jax.device_get(recent), step + 1) | {"rate": rate(step - first)}
                    run.log(step + 1, {f"{name}/{key}": value for key, value in means.items()})
                    recent.clear()
                if (step + 1) % experiment.checkpoint_every == 0 or is_last:
                    run.save(step + 1, state)
                    _export(run, trainer, state)
            first += length
        return _export(run, trainer, state)


def _export(run: Run, trainer: Trainer, state: TrainState) -> ImageModel:
    model = trainer.model(jax.device_get(state))
    model.eval()
    if run.leads:
        save_model(run.folder / MODEL_FILE, model)
    return model


def _means(history: list[dict[str, np.ndarray]], step: int) -> dict[str, float]:
    taken = [metrics for metrics in history if not metrics["skipped"]]
    if not taken:
        raise InputError(
            f"None of the {len(history)} steps up to step {step} was finite, so none was taken. "
            "Lower the learning rate, or check the dataset's cameras and labels."
        )
    means = {key: float(np.mean([metrics[key] for metrics in taken])) for key in taken[0]}
    means["skipped"] = len(history) - len(taken)
    logger.info("step %d: %s", step, ", ".join(f"{k} {v:.4g}" for k, v in means.items()))
    return means
