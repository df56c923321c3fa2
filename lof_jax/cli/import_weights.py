"""`lof-jax import-weights`"""

import itertools
from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import Positional, arg

_MOST_LISTED = 12


def main(
    file: Annotated[Positional[Path], arg(metavar="FILE")],
    output: Annotated[Path, arg(aliases=["-o"], metavar="MODEL")],
    skeleton: Annotated[str | None, arg(metavar="NAME|FILE")] = None,
    input_size: Annotated[int | None, arg(metavar="PIXELS")] = None,
    channel_order: Literal["rgb", "bgr"] | None = None,
) -> None:
    """Converts PyTorch weights to a model. It needs no PyTorch and runs no pickled code.

    Args:
        file: A .pth or .safetensors checkpoint of compound triangulation, of Learnable
            Triangulation, or of a torchvision ResNet.
        output: The model file to write.
        skeleton: The joints of the heatmaps: by default totalcapture16 for 16, otherwise h36m17.
        input_size: The side of the network's crops: by default 320 for 16 joints, otherwise 384.
        channel_order: By default bgr, and rgb for a torchvision ResNet.
    """
    from lof_jax.io.destinations import check_destinations
    from lof_jax.io.documents import blaming
    from lof_jax.io.option_files import named_files
    from lof_jax.io.skeletons import load_skeleton
    from lof_jax.models.importing import import_tensors
    from lof_jax.models.store import save_model
    from lof_jax.models.torch_files import read_tensors

    check_destinations([output], named_files(file, skeleton))
    settings = {} if input_size is None else {"input_hw": (input_size, input_size)}
    settings |= {} if channel_order is None else {"channel_order": channel_order}
    joints, tensors = None if skeleton is None else load_skeleton(skeleton), read_tensors(file)
    with blaming(file):
        imported = import_tensors(tensors, joints, **settings)
    save_model(output, imported.model)

    config = imported.model.config
    layers = 2 + sum(config.depths) * (3 if config.block == "bottleneck" else 2)
    print(
        f"ResNet-{layers}, skeleton {imported.model.skeleton.name}, "
        f"{config.input_hw[1]}×{config.input_hw[0]} {config.channel_order.upper()} crops"
    )
    absent = {
        "the heatmap branch (the model can only start a training run)": config.encoder_only,
        "the field branch (the model finds joints only)": config.fields == "none",
        "the confidence head (peak heights stand in)": config.confidence == "peak",
    }
    print("Not in the file:", "; ".join(part for part in absent if absent[part]) or "nothing")
    print("Unmatched in the file:", ", ".join(_abridged(imported.unused)) or "nothing")
    print(f"Wrote {output}")


def _abridged(names: list[str], depth: int = 1) -> list[str]:
    """The names, with each long run that shares a prefix, such as an optimiser's, cut to one."""
    listed = []
    for prefix, run in itertools.groupby(names, lambda name: name.split(".")[:depth]):
        group = list(run)
        if len(group) <= _MOST_LISTED:
            listed += group
        elif depth == 1:
            listed += _abridged(group, 2)
        else:
            listed.append(f"{'.'.join(prefix)}.* ({len(group)} tensors)")
    return listed
