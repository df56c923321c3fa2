"""Opens the detector that `--model` names. Each one's runtime is imported only if it is used."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lof_jax.body.skeleton import Skeleton
from lof_jax.detection.base import Detector
from lof_jax.detection.onnx_export import is_onnx_export
from lof_jax.errors import InputError
from lof_jax.io.files import PathLike

if TYPE_CHECKING:
    from lof_jax.models.network import ImageModel

_MEMBERS = ("skeleton", "digest", "find_people", "detect")


class PoseModel(NamedTuple):
    detector: Detector
    network: "ImageModel | None" = None
    """Reads each tracked person again, in all views together."""

    @property
    def skeleton(self) -> Skeleton:
        return self.detector.skeleton if self.network is None else self.network.skeleton

    @property
    def has_limbs(self) -> bool:
        """A guess, for a detector that does not say."""
        return self.network is not None or getattr(self.detector, "has_limbs", True)


def open_model(
    model: PathLike | Detector,
    num_views: int,
    skeleton: Skeleton | None = None,
    everyone: bool = False,
) -> PoseModel:
    """A network from `load_model` may stand for its file.

    `skeleton` can name the joints of an ONNX model, whose file does not. With `everyone`, small
    people are sought even beside a larger one, which takes longer.
    """
    if isinstance(model, str | os.PathLike):
        if model in ("blazepose", "blazepose-heavy"):
            return PoseModel(
                _blazepose(None, num_views, everyone, heavy=model == "blazepose-heavy")
            )
        if Path(model).suffix.lower() == ".task":
            return PoseModel(_blazepose(Path(model), num_views, everyone))
        if is_onnx_export(Path(model)):
            from lof_jax.detection.simcc import SimCC

            return PoseModel(SimCC(Path(model), num_views, skeleton, everyone))
        from lof_jax.models.store import load_model

        return _with_network(load_model(model), num_views, everyone)
    if _is_flax_module(model) and not hasattr(model, "detect"):
        return _with_network(model, num_views, everyone)
    if lacking := [member for member in _MEMBERS if not hasattr(model, member)]:
        raise InputError(
            f"The model, of type {type(model).__name__}, has no {' or '.join(lacking)}. Give a "
            "name, the path of a model file, or a lof_jax.Detector."
        )
    return PoseModel(model)


def _is_flax_module(model: object) -> bool:
    """Flax is slow to import, and whoever has one of its modules has imported it."""
    return (nnx := sys.modules.get("flax.nnx")) is not None and isinstance(model, nnx.Module)


def _blazepose(
    bundle: Path | None, num_views: int, everyone: bool, heavy: bool = False
) -> Detector:
    from lof_jax.detection.blazepose import BlazePose

    return BlazePose(bundle, num_views, heavy, everyone)


def _with_network(module: object, num_views: int, everyone: bool) -> PoseModel:
    from flax import nnx

    from lof_jax.detection.lof import NetworkSearch
    from lof_jax.models.fusion import FusionNetwork
    from lof_jax.models.own_module import require_model

    if isinstance(network := require_model(module), FusionNetwork):
        raise InputError(
            "A fusion network runs only on the cameras of a dataset. Measure it with `lof-jax "
            "evaluate`, and give a limb orientation network here."
        )
    if network.config.encoder_only:
        raise InputError(
            "This model is an imported classifier, which has never learned to find joints. Start "
            "`lof-jax train` from it, and give the trained model here."
        )
    # Straight from a training loop, it would still drop features and use each batch's statistics.
    (network := nnx.clone(network)).eval()
    if network.config.finder == "itself":
        return PoseModel(NetworkSearch(network), network)
    return PoseModel(_blazepose(None, num_views, everyone), network)
