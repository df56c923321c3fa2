"""The training input pipeline, in grain."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import grain
import jax
import numpy as np

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.augment import UNCHANGED, Augmentation, Batch, to_input
from lof_jax.datasets.example import Example, Source, require_examples, skeleton_of
from lof_jax.errors import InputError


@dataclasses.dataclass(frozen=True)
class _Augment:
    skeleton: Skeleton
    input_hw: tuple[int, int]
    changes: Augmentation
    seed: int
    virtual_cameras: bool
    views: int

    def __call__(self, index: int, example: Example) -> Batch:
        if len(example.images) != self.views:
            raise InputError(
                f"One example has {self.views} views and another {len(example.images)}. Give "
                "them all the same number, so that they can share a batch."
            )
        random = np.random.default_rng([self.seed, index])
        return to_input(
            example, self.skeleton, self.input_hw, self.changes, random, self.virtual_cameras
        )


def training_batches(
    source: Source,
    input_hw: tuple[int, int],
    changes: Augmentation = UNCHANGED,
    batch_size: int = 8,
    seed: int = 0,
    first_step: int = 0,
    workers: int = 0,
    *,
    skeleton: Skeleton | None = None,
    virtual_cameras: bool = False,
) -> Iterator[Batch]:
    """Shuffled and augmented batches without end. Each depends on the seed and its step alone.

    Args:
        source: From `open_dataset`, or any sequence of `Example`.
        input_hw: The height and width of the model's crops.
        changes: The augmentation, which is an `Experiment`'s `augmentation`.
        batch_size: Instants over all processes. Each process gets its share.
        seed: Of the order and the augmentation.
        first_step: The step to go on from.
        workers: Processes that prepare batches. They do not change the result.
        skeleton: For a source that has no `skeleton` attribute.
        virtual_cameras: Turns each camera to face its crop's centre.

    Returns:
        Named tuples of `images`, `K`, `R`, `t`, `joints` and `label_weights`, with `cameras`.
    """
    processes, views = jax.process_count(), require_examples(source)
    joints = skeleton_of(source, skeleton)
    augment = _Augment(joints, input_hw, changes, seed, virtual_cameras, views)
    indexed: Any = source
    examples = grain.MapDataset.source(indexed).shuffle(seed).repeat().map_with_index(augment)
    # grain cannot count the batches of an endless dataset if each holds one example.
    batches = examples[jax.process_index() : 2**48 : processes].batch(batch_size // processes)
    # Rendering holds the interpreter's lock, so more threads gain nothing; processes do.
    reading = grain.ReadOptions(num_threads=1, prefetch_buffer_size=4)
    stream = batches[first_step:].to_iter_dataset(reading)
    if workers:
        stream = stream.mp_prefetch(grain.MultiprocessingOptions(workers, 2))
    return iter(stream)  # pyright: ignore[reportReturnType]
