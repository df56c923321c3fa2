"""The rate of the training input pipeline alone, by its number of workers, and of the step alone.

python -m experiments.benchmarks.input_pipeline experiments/configs/lof-small.toml
"""

import time
from pathlib import Path

import jax
import tyro

from experiments.benchmarks.timing import best_seconds
from lof_jax.datasets.example import skeleton_of
from lof_jax.datasets.loading import training_batches
from lof_jax.datasets.sources import open_source
from lof_jax.training.config import read_experiment
from lof_jax.training.step import Trainer


def main(config: Path, /, workers: tuple[int, ...] = (0, 1, 2), batches: int = 120) -> None:
    experiment = read_experiment(config)
    size, count = experiment.network.input_hw, experiment.batch_size
    source = open_source(experiment.data, "train", size, experiment.seed)
    for number in workers:
        stream = training_batches(source, size, experiment.augmentation, count, 0, workers=number)
        # The first batches wait for the workers to start, and then come from their buffers.
        for _ in range(20):
            next(stream)
        views = next(stream).images.shape[1]
        start = time.perf_counter()
        for _ in range(batches):
            next(stream)
        rate = batches * count * views / (time.perf_counter() - start)
        print(f"{number} workers: {rate:.0f} images a second", flush=True)

    trainer = Trainer(experiment, skeleton_of(source))
    state, step = jax.jit(trainer.initial_state)(), jax.jit(trainer.step, static_argnums=3)
    stream = training_batches(source, size, experiment.augmentation, count, 0)
    ready = [next(stream) for _ in range(11)]
    stages = [lambda batch, late=late: step(state, batch, 1e-3, late) for late in (False, True)]
    rates = count * ready[0].images.shape[1] / best_seconds(stages, ready)[1]
    print(f"The step: {rates[0]:.0f} images a second on the maps, {rates[1]:.0f} end to end")


if __name__ == "__main__":
    tyro.cli(main)
