"""Prints fusion networks' errors on the rig that they trained on, and on rigs that they never saw.

python -m experiments.canonical_fusion runs/*/model.safetensors
"""

from pathlib import Path

import tyro

import lof_jax
from lof_jax.datasets.sources import DataConfig, open_source
from lof_jax.evaluation.benchmark import evaluate


def main(models: tyro.conf.Positional[list[Path]], rig_seed: int = 3, examples: int = 128) -> None:
    """The same test poses are filmed by the training rig, and by a new random rig each.

    Args:
        models: Model files of runs on `synthetic` with four views.
        rig_seed: Their `data.rig_seed`.
        examples: How many test poses to use.
    """
    print("| Model | Its own rig | Unseen rigs |\n|---|---|---|")
    for path in models:
        model, errors = lof_jax.load_model(path), []
        for seed in (rig_seed, None):
            source = open_source(DataConfig(rig_seed=seed), "test", model.input_hw, 0)
            errors += evaluate(model, source, limit=examples)["mpjpe_mm"].values()
        print(f"| {path} | {errors[0]:.0f} | {errors[1]:.0f} |")


if __name__ == "__main__":
    tyro.cli(main)
