"""The training input pipeline, in grain."""

import dataclasses
from collections.abc import Iterator

import grain
import jax
import numpy as np

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.augment import Augmentation, Batch, to_input
from lof_jax.datasets.example import Example, Source


@dataclasses.dataclass(frozen=True)
class _Augment:
    skeleton: Skeleton
    input_hw: tuple[int, int]
    changes: Augmentation
    seed: int

    def __call__(self, index: int, example: Example) -> Batch:
        random = np.random.default_rng([self.seed, index])
        return to_input(example, self.skeleton, self.input_hw, self.changes, random)


def training_batches(
    source: Source,
    input_hw: tuple[int, int],
    changes: Augmentation,
    batch_size: int,
    seed: int,
    first_step: int = 0,
    workers: int = 0,
) -> Iterator[Batch]:
    """This process's share of each step's batch, which depends on the seed and the step alone."""
    processes = jax.process_count()
    examples = grain.MapDataset.source(source).shuffle(seed).repeat()
    examples = examples.map_with_index(_Augment(source.skeleton, input_hw, changes, seed))
    # grain cannot count the batches of an endless dataset if each holds one example.
    batches = examples[jax.process_index() : 2**48 : processes].batch(batch_size // processes)
    # Rendering holds the interpreter's lock, so more threads gain nothing; processes do.
    reading = grain.ReadOptions(num_threads=1, prefetch_buffer_size=4)
    stream = batches[first_step:].to_iter_dataset(reading)
    if workers:
        stream = stream.mp_prefetch(grain.MultiprocessingOptions(workers, 2))
    return iter(stream)  # pyright: ignore[reportReturnType]
