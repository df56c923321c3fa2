"""`lof-jax evaluate`"""

import json as json_module
from typing import Annotated, Any

from tyro.conf import FlagCreatePairsOff, Positional, arg


def main(
    model: Annotated[Positional[str], arg(metavar="MODEL")],
    dataset: Annotated[Positional[str], arg(metavar="DATASET")],
    views: Annotated[int | None, arg(metavar="N")] = None,
    ablation: FlagCreatePairsOff[bool] = False,
    seed: Annotated[int, arg(metavar="S")] = 0,
    json: FlagCreatePairsOff[bool] = False,
    limit: Annotated[int | None, arg(metavar="N")] = None,
    data_dir: Annotated[str | None, arg(metavar="DIR")] = None,
    motion: Annotated[str | None, arg(metavar="FILE")] = None,
    clips: Annotated[str, arg(metavar="A,B")] = "",
    rig_seed: Annotated[int | None, arg(metavar="S")] = None,
    methods: Annotated[str, arg(metavar="A,B")] = "",
) -> None:
    """Measures a network on a dataset's test split.

    Args:
        model: A shipped model's name, or a model file.
        dataset: synthetic or studio, or a prepared dataset such as takes or totalcapture:G2.
        views: Use this many views at a time, and average over all such subsets.
        ablation: Also measure without co-fixing, and without limbs.
        seed: Of the synthetic test examples. No seed gives a training example.
        json: Print one JSON object.
        limit: Use at most this many examples, spread over the split.
        data_dir: Where the dataset was prepared.
        motion: Pose the synthetic bodies from this motion file or CMU archive.
        clips: The archive's clips to use.
        rig_seed: Film every synthetic example with this one rig.
        methods: Any of linear, dlt, dlt-sii, structural, stochastic, compound and
            compound+co-fixing. The default is the model's own.
    """
    from lof_jax.datasets.sources import DataConfig, open_source
    from lof_jax.evaluation.benchmark import evaluate
    from lof_jax.models.store import load_model

    network = load_model(model)
    data = DataConfig(
        name=dataset,
        data_dir=data_dir,
        views=max(views, 2) if views and dataset == "takes" else max(views or 0, DataConfig.views),
        seed=seed,
        rig_seed=rig_seed,
        motion=motion,
        clips=tuple(filter(None, clips.split(","))),
    )
    source = open_source(data, "test", network.input_hw, seed, network.skeleton)
    named = tuple(filter(None, map(str.strip, methods.split(","))))
    report = evaluate(network, source, views, ablation=ablation, limit=limit, methods=named)
    print(json_module.dumps(report) if json else _table(report))


def _table(report: dict[str, Any]) -> str:
    methods = list(report["mpjpe_mm"])

    def row(label: str, values: Any) -> str:
        cells = [
            f"{v:.1f}" if isinstance(v, float) else str("-" if v is None else v) for v in values
        ]
        return label.ljust(32) + "".join(cell.rjust(20) for cell in cells)

    lines = [row(key, [value]) for key, value in report.items() if not isinstance(value, dict)]
    lines += ["", row("", methods)]
    for key, by_method in report.items():
        if isinstance(by_method, dict) and isinstance(parts := by_method[methods[0]], dict):
            lines += [key, *(row(f"  {p}", [by_method[m][p] for m in methods]) for p in parts)]
        elif isinstance(by_method, dict):
            lines.append(row(key, by_method.values()))
    return "\n".join(lines)
