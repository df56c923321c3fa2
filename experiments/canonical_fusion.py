"""Tables 1 and 2 of Remelli et al. (2020), with harder rigs too, and the new views of its Fig. 5.

lof-jax prepare studio --config experiments/configs/fusion/canonical.toml
python -m experiments.canonical_fusion RUNS
"""

import collections
from pathlib import Path
from typing import Any

import jax
import numpy as np
import tyro
from flax import nnx

import lof_jax
from experiments.runs import print_table, starting_from, trained
from lof_jax.datasets.augment import Batch, to_input, with_turned_world, with_views
from lof_jax.datasets.example import Example
from lof_jax.fields.regression import regress_joints

ODD, EVEN = np.arange(0, 8, 2), np.arange(1, 8, 2)
FIRST_STAGE = "end_to_end.steps=0"
ONE_RIG = ("augmentation.yaw=false", "augmentation.shuffle_views=false")


def main(runs: tyro.conf.Positional[Path], seeds: tuple[int, ...] = (0, 1)) -> None:
    """Trains what is not trained yet, and prints mean joint errors in millimetres.

    Args:
        runs: The folder for the runs.
        seeds: Of the first weights, the order of the examples and their augmentation.
    """
    rows, new_views = collections.defaultdict(list), collections.defaultdict(list)
    studio, rigs = [], {}
    for seed in seeds:
        for name, model in networks(runs, seed).items():
            if not studio:
                studio = _rendered("studio:1,2,3,4,5,6,7,8", model)
                rigs = test_rigs(studio) | {"Random rigs": _rendered("synthetic", model)}
            reports = {rig: lof_jax.evaluate(model, examples) for rig, examples in rigs.items()}
            rows[name].append({rig: r["mpjpe_mm"]["dlt-sii"] for rig, r in reports.items()})
            if model.config.fusion == "canonical":
                new_views[name].append(new_view_errors(model, studio))
        print_table("Network", rows)
        print_table("Error in pixels", new_views)


def networks(runs: Path, seed: int) -> dict[str, Any]:
    def run(config: str, name: str, *overrides: str) -> Any:
        return trained(f"fusion/{config}.toml", runs / f"{name}-{seed}", f"seed={seed}", *overrides)

    second_stage = ("maps.steps=0", starting_from(runs / f"canonical-{seed}"))
    models = {
        "Baseline": run("baseline", "baseline"),
        "Fusion": run("concatenation", "concatenation"),
        "Canonical Fusion": run("canonical", "canonical", FIRST_STAGE),
        "and its second stage": run("canonical", "dlt", *second_stage),
    }
    # One seed is enough for an effect so large.
    if seed == 0:
        one_rig = run("canonical", "one-rig", FIRST_STAGE, *ONE_RIG)
        models["without `yaw` and `shuffle_views`"] = one_rig
    return models


def _rendered(name: str, model: Any) -> list[Example]:
    source = lof_jax.open_dataset(name, "test", model)
    return [source[index] for index in range(len(source))]


def test_rigs(studio: list[Example]) -> dict[str, list[Example]]:
    """The first three are the very same pictures."""
    own = [with_views(example, ODD) for example in studio]
    return {
        "Its own rig": own,
        "World turned 45°": [with_turned_world(example, np.pi / 4) for example in own],
        "Views reordered": [with_views(example, np.array([1, 3, 0, 2])) for example in own],
        "Cameras between": [with_views(example, EVEN) for example in studio],
    }


def new_view_errors(model: Any, studio: list[Example]) -> dict[str, float]:
    """From the odd cameras' pictures: the keypoints in those views, and in the even ones."""

    @nnx.jit
    def errors(model: Any, batch: Batch) -> jax.Array:
        images, seeing = model.preprocess(batch.images[:, ODD]), batch.cameras.select(ODD)
        heatmaps = model.decode_views(images, seeing, batch.cameras).heatmaps
        keypoints = regress_joints(heatmaps, model.stride, model.config.inverse_temperature)
        return jax.numpy.linalg.norm(keypoints - batch.cameras.project(batch.joints), axis=-1)

    inputs = [to_input(e, model.skeleton, model.input_hw, virtual_cameras=True) for e in studio]
    batch = jax.tree.map(lambda *each: np.stack(each), *inputs)
    pixels, truth = (
        np.asarray(errors(model, batch)),
        np.asarray(batch.cameras.project(batch.joints)),
    )
    guess = np.linalg.norm(truth - truth.mean(axis=0), axis=-1)
    return {
        "Views that it saw": float(pixels[:, ODD].mean()),
        "New views": float(pixels[:, EVEN].mean()),
        "The mean pose": float(guess[:, EVEN].mean()),
    }


if __name__ == "__main__":
    tyro.cli(main)
