"""Takes a real step of a paper-sized experiment, and lowers it for accelerators.

python -m experiments.full_size_step experiments/configs/paper/human36m.toml
"""

import resource
import time
from pathlib import Path

import jax
import tyro

from lof_jax.datasets.loading import training_batches
from lof_jax.datasets.synthetic.source import Synthetic
from lof_jax.training.config import read_experiment
from lof_jax.training.step import Trainer


def main(config: tyro.conf.Positional[Path], views: int = 2) -> None:
    """One end-to-end step on one instant, from random weights."""
    experiment = read_experiment(config)
    size = experiment.network.input_hw
    source = Synthetic("train", views, min(size))
    batch = next(training_batches(source, size, experiment.augmentation, 1, seed=0))
    trainer, rate = Trainer(experiment, source.skeleton), experiment.end_to_end.learning_rate
    leaves, structure = jax.tree.flatten((trainer.initial_state(), batch))

    @jax.jit
    def step(*leaves: jax.Array) -> tuple[list[jax.Array], dict[str, jax.Array]]:
        state, batch = structure.unflatten(leaves)
        state, metrics = trainer.step(state, batch, rate, end_to_end=True)
        return jax.tree.leaves(state), metrics

    exported = jax.export.export(step, platforms=("cuda", "tpu"))(*leaves)
    print(f"Lowered for {', '.join(exported.platforms)}", flush=True)
    start = time.perf_counter()
    new, metrics = jax.device_get(step(*leaves))
    changed = sum(bool((a != b).any()) for a, b in zip(new, jax.device_get(leaves), strict=False))
    print({name: float(value) for name, value in metrics.items()})
    print(f"{changed} of {len(new)} arrays changed, in {time.perf_counter() - start:.0f} s")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GiB")


if __name__ == "__main__":
    tyro.cli(main)
