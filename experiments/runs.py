"""What the experiments that train networks share: runs that go on, and cells over seeds."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import lof_jax
from lof_jax.training.loop import MODEL_FILE

CONFIGS = Path(__file__).parent / "configs"


def trained(config: str, folder: Path, *overrides: str) -> Any:
    """A finished run is only read."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("lof_jax").setLevel(logging.INFO)
    return lof_jax.train(lof_jax.read_experiment(CONFIGS / config, overrides), folder)


def starting_from(folder: Path) -> str:
    return f"start_from='{folder / MODEL_FILE}'"


def over_seeds(values: Sequence[float]) -> str:
    """The mean, and how far the seeds lie to either side of it."""
    spread = f" ± {np.ptp(values) / 2:.1f}" if len(values) > 1 else ""
    return f"{np.mean(values):.1f}{spread}"


def print_table(corner: str, rows: dict[str, list[dict[str, float]]]) -> None:
    """Each row holds one dictionary of columns for each seed."""
    columns = list(dict.fromkeys(column for seeds in rows.values() for column in seeds[0]))
    print(f"\n| {corner} | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    for name, seeds in rows.items():
        cells = [over_seeds([s[c] for s in seeds]) if c in seeds[0] else "" for c in columns]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
