"""`lof-jax prepare`"""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal

from tyro.conf import Positional, arg

from lof_jax.errors import InputError, needing_train_extra

_DEFAULT_EXAMPLES = 1000


def main(
    dataset: Annotated[Positional[str], arg(metavar="DATASET")],
    source: Annotated[Path | None, arg(metavar="DIR")] = None,
    data_dir: Annotated[Path | None, arg(metavar="DIR")] = None,
    split: Annotated[Literal["take", "time"] | None, arg(metavar="take|time")] = None,
    test: Annotated[str, arg(metavar="A,B")] = "",
    every: Annotated[int, arg(metavar="N")] = 1,
    config: Annotated[Path | None, arg(metavar="FILE")] = None,
    examples: Annotated[int | None, arg(metavar="N")] = None,
) -> None:
    """Makes a TFDS dataset for `train` and `evaluate`.

    Args:
        dataset: takes, for your own; synthetic or studio, to keep their renders; or human36m,
            totalcapture, mhad-s, mhad-m, mhad-l or panoptic.
        source: The dataset's top folder. It is only read. For takes it holds a folder for each,
            with videos/, a calibration, and motion.npz, motion.trc or motion.c3d.
        data_dir: Where prepared datasets go. By default $LOF_JAX_DATA, or your user data folder.
        split: Test on the last third of the takes, or on the last third of each take. The default
            is by take, if there are several.
        test: The takes to test on, by their folders' names.
        every: Keep one frame of the takes in this many.
        config: Render what this experiment trains on.
        examples: How many training examples to render, if the experiment does not say.
    """
    from lof_jax.datasets.own_takes import LABEL_SHEET
    from lof_jax.datasets.prepared import prepare
    from lof_jax.datasets.protocols import RENDERED

    is_rendered = dataset.partition(":")[0] in RENDERED
    if dataset != "takes" and (split or test or every != 1):
        raise InputError("--split, --test and --every are for `takes`. Leave them out.")
    if not is_rendered and (config or examples is not None):
        raise InputError("--config and --examples are for rendered data. Leave them out.")
    if is_rendered:
        builder = _render(dataset, data_dir, config, examples)
    elif dataset == "takes":
        builder = _own_takes(source, data_dir, split, test, every)
    else:
        builder = prepare(dataset, source, data_dir)
    for name, part in builder.info.splits.items():
        print(f"{name}: {part.num_examples} frames")
    print(f"{dataset} is in {builder.data_dir}")
    if dataset == "takes":
        print(f"Check that the labels lie on the joints in {Path(builder.data_dir) / LABEL_SHEET}")
    elif is_rendered:
        count = builder.info.splits["train"].num_examples
        print(f"Training with the same settings reads it if data.examples is {count} or less.")


def _own_takes(
    source: Path | None,
    data_dir: Path | None,
    split: Literal["take", "time"] | None,
    test: str,
    every: int,
) -> Any:
    from lof_jax.datasets.layouts.takes import TakesPlan
    from lof_jax.datasets.own_takes import prepare_takes

    if source is None:
        raise InputError("Give --source, the folder that holds a folder for each take.")
    tested = tuple(filter(None, map(str.strip, test.split(","))))
    return prepare_takes(TakesPlan(source, split, tested, every), data_dir)


def _render(dataset: str, data_dir: Path | None, config: Path | None, examples: int | None) -> Any:
    from lof_jax.datasets.sources import DEFAULT_BOX_PIXELS, DataConfig, rendered_source
    from lof_jax.datasets.synthetic.cache import cache_renders

    data, size, seed = DataConfig(name=dataset), (DEFAULT_BOX_PIXELS, DEFAULT_BOX_PIXELS), 0
    if config is not None:
        with needing_train_extra("An experiment"):
            from lof_jax.training.config import read_experiment
        experiment = read_experiment(config)
        data, size, seed = experiment.data, experiment.network.input_hw, experiment.seed
        if dataset not in (data.name, data.name.partition(":")[0]):
            raise InputError(f"{config} trains on {data.name}, not {dataset}. Prepare that.")
    count = (data.examples or _DEFAULT_EXAMPLES) if examples is None else examples
    source = rendered_source(dataclasses.replace(data, examples=count), "train", size, seed)
    return cache_renders(source, data_dir or data.data_dir)
