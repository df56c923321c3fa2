"""The model file: safetensors weights, with the config and the skeleton as JSON in its header."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
import safetensors
import safetensors.numpy
from flax import nnx

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, require_version
from lof_jax.io.files import PathLike, atomic_write, require_file
from lof_jax.models.config import NetworkConfig
from lof_jax.models.fusion import FusionConfig, FusionNetwork
from lof_jax.models.network import ImageModel, LofNetwork

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "shipped"

_HEADER_KEY = "lof_jax"
_KINDS: dict[str, tuple[Any, Any]] = {
    "lof": (LofNetwork, NetworkConfig),
    "fusion": (FusionNetwork, FusionConfig),
}


def shipped_models() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("lof-*.safetensors"))


def load_model(name_or_path: PathLike) -> Any:
    """A Flax network, in evaluation mode.

    Args:
        name_or_path: "lof-small", or a file from `save_model`, `lof-jax train` or `import-weights`.

    Returns:
        A model that takes (..., height, width, 3) images from its `preprocess`. It gives (...,
        height / stride, width / stride, joint) `heatmaps`, `fields` that end in (limb, 3),
        `joint_weights` and `limb_weights`.
    """
    path = _locate(name_or_path)
    try:
        header, weights = read_weights(path, _HEADER_KEY)
        version = int(header["format_version"])
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path} is not a lof-jax model, or it is cut short. If it holds PyTorch weights, "
            "convert it with `lof-jax import-weights`."
        ) from None
    with blaming(path):
        require_version(version, FORMAT_VERSION)
    try:
        model = _build(header)
        set_weights(model, weights)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Copy or export it again.") from None
    model.eval()
    return model


def save_model(path: PathLike, model: ImageModel) -> None:
    """Writes a model for `load_model`.

    Args:
        path: The `.safetensors` file.
        model: Its weights, its config and its skeleton are saved.
    """
    header = {
        "format_version": FORMAT_VERSION,
        "kind": next(kind for kind, (cls, _) in _KINDS.items() if type(model) is cls),
        "config": dataclasses.asdict(model.config),
        "skeleton": dataclasses.asdict(model.skeleton),
        "stride": model.stride,
    }
    write_weights(path, model, _HEADER_KEY, header)


def write_weights(path: PathLike, model: nnx.Module, key: str, header: dict[str, Any]) -> None:
    weights = {name: np.ascontiguousarray(a, np.float32) for name, a in get_weights(model).items()}
    with atomic_write(Path(path)) as draft:
        draft.write_bytes(safetensors.numpy.save(weights, {key: json.dumps(header)}))


def read_weights(path: Path, key: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header that is stored under `key`, and the arrays."""
    with safetensors.safe_open(path, "numpy") as file:
        header = json.loads((file.metadata() or {})[key])
    return header, safetensors.numpy.load_file(path)


def get_weights(model: nnx.Module) -> dict[str, Any]:
    """Parameters and batch statistics, by dotted name."""
    return {name: variable.get_value() for name, variable in _variables(model).items()}


def set_weights(model: nnx.Module, weights: dict[str, Any]) -> None:
    """Replaces all of a model's weights. It may come from `nnx.eval_shape`."""
    variables = _variables(model)
    if differing := variables.keys() ^ weights.keys():
        raise InputError(f"the network and the weights do not both have {min(differing)}")
    for name, variable in variables.items():
        if weights[name].shape != (shape := variable.get_value().shape):
            raise InputError(f"{name} has shape {weights[name].shape}, not {shape}")
        if not np.isfinite(weights[name]).all():
            raise InputError(f"{name} holds NaN or infinity")
        variable.set_value(jnp.asarray(np.asarray(weights[name], np.float32)))


def copy_weights(source: nnx.Module, target: nnx.Module) -> list[str]:
    """Starts `target` from the weights that it shares with `source`, and names the others."""
    given, own = get_weights(source), get_weights(target)
    shared = {n: given[n] for n in own if n in given and given[n].shape == own[n].shape}
    set_weights(target, own | shared)
    return [name for name in own if name not in shared]


def _variables(model: nnx.Module) -> dict[str, nnx.Variable]:
    return {
        ".".join(map(str, path)): node
        for path, node in nnx.iter_graph(model)
        if isinstance(node, nnx.Variable)
    }


def _locate(name_or_path: PathLike) -> Path:
    if str(name_or_path) in shipped_models():
        return SHIPPED / f"{name_or_path}.safetensors"
    path = Path(name_or_path)
    if not path.exists():
        raise InputError(
            f"There is no model {path}. Give the path of a model file, or the name of a shipped "
            f"one: {', '.join(shipped_models())}."
        )
    require_file(path)
    return path


def _build(header: dict[str, Any]) -> ImageModel:
    network, config_type = _KINDS[header["kind"]]
    settings = {k: tuple(v) if isinstance(v, list) else v for k, v in header["config"].items()}
    config, skeleton = config_type(**settings), Skeleton.from_parents(**header["skeleton"])
    return nnx.eval_shape(lambda: network(config, skeleton, rngs=nnx.Rngs(0)))
