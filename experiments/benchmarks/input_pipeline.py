"""The rate of the training input pipeline alone, by its number of workers.

python -m experiments.benchmarks.input_pipeline experiments/configs/lof-small.toml
"""

import time
from pathlib import Path

import tyro

from lof_jax.datasets.loading import training_batches
from lof_jax.datasets.sources import open_source
from lof_jax.training.config import read_experiment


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


if __name__ == "__main__":
    tyro.cli(main)
