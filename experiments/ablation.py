"""Table IV of Chen et al. (2024), by its protocol: train on four views, and test on fixed pairs.

lof-jax prepare studio --config experiments/configs/ablation/maps.toml
python -m experiments.ablation RUNS
"""

import collections
from pathlib import Path
from typing import Any

import numpy as np
import tyro

import lof_jax
from experiments.runs import print_table, starting_from, trained
from lof_jax.datasets.example import Example
from lof_jax.evaluation.measuring import measure
from lof_jax.evaluation.metrics import mean_error

# By a network's fields and what it is trained through, the rows that it gives and their methods.
NETWORKS = {
    ("none", "linear"): {"Baseline": "linear"},
    ("lof", "linear"): {"LOF": "linear"},
    ("paf", "compound"): {"PAF + compound": "compound"},
    ("lof", "compound"): {
        "LOF + compound": "compound",
        "LOF + compound + co-fixing": "compound+co-fixing",
    },
}
G4 = (1, 3, 5, 7)
PAIRS = {"G1, 20°": (5, 6), "G2, 60°": (1, 3), "G3, 120°": (1, 4), "180°": (1, 5)}


def main(runs: tyro.conf.Positional[Path], seeds: tuple[int, ...] = (0, 1)) -> None:
    """Trains what is not trained yet, and prints mean joint errors in millimetres.

    Args:
        runs: The folder for the runs.
        seeds: Of the first weights, the order of the examples and their augmentation.
    """
    rows, examples = collections.defaultdict(list), []
    for seed in seeds:
        for (fields, method), methods in NETWORKS.items():
            first, shared = runs / f"{fields}-{seed}", (f"seed={seed}", f"network.fields={fields}")
            trained("ablation/maps.toml", first, *shared)
            model = trained(
                "ablation/end-to-end.toml",
                runs / f"{fields}-{method}-{seed}",
                *(*shared, f"method={method}", starting_from(first)),
            )
            if not examples:
                source = lof_jax.open_dataset("studio:1,2,3,4,5,6,7,8", "test", model)
                examples = [source[index] for index in range(len(source))]
            figures = errors(model, examples, tuple(methods.values()))
            for row, name in methods.items():
                rows[row].append(figures[name])
        print_table("Method", rows)


def errors(
    model: Any, examples: list[Example], methods: tuple[str, ...]
) -> dict[str, dict[str, float]]:
    four, pairs = (
        measure(model, examples, range(len(examples)), np.array(cameras) - 1, methods)
        for cameras in ([G4], list(PAIRS.values()))
    )
    assert pairs.hidden_views is not None
    figures = {}
    for method in methods:
        by_pair = dict(zip(PAIRS, pairs.errors[method].absolute.swapaxes(0, 1), strict=True))
        hidden = pairs.hidden_views[:, list(PAIRS).index("G2, 60°")]
        parts = {"G4": four.errors[method].absolute, **by_pair}
        parts["G2, in both views"] = by_pair["G2, 60°"][hidden == 0]
        parts["G2, hidden in one"] = by_pair["G2, 60°"][hidden == 1]
        figures[method] = {column: mean_error(part) for column, part in parts.items()}
    return figures


if __name__ == "__main__":
    tyro.cli(main)
