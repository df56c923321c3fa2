"""`lof-jax prepare`"""

from pathlib import Path
from typing import Annotated

from tyro.conf import Positional, arg


def main(
    dataset: Annotated[Positional[str], arg(metavar="DATASET")],
    source: Annotated[Path | None, arg(metavar="DIR")] = None,
    data_dir: Annotated[Path | None, arg(metavar="DIR")] = None,
) -> None:
    """Converts your copy of a licensed dataset for `train` and `evaluate`.

    Args:
        dataset: human36m, totalcapture, mhad-s, mhad-m, mhad-l or panoptic.
        source: The dataset's top folder. It is only read.
        data_dir: Where prepared datasets go. By default $LOF_JAX_DATA, or your user data folder.
    """
    from lof_jax.datasets.prepared import prepare

    if dataset == "synthetic":
        print("synthetic is rendered as it is read, and needs no preparing.")
        return
    builder = prepare(dataset, source, data_dir)
    for name, split in builder.info.splits.items():
        print(f"{name}: {split.num_examples} frames")
    print(f"{dataset} is in {builder.data_dir}")
