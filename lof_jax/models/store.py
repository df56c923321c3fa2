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
from lof_jax.models.config import ModuleConfig, NetworkConfig
from lof_jax.models.fusion import FusionConfig, FusionNetwork
from lof_jax.models.network import ImageModel, LofNetwork
from lof_jax.models.own_module import OwnNetwork, as_model, conventions, require_model
from lof_jax.models.weight_files import SHIPPED, read_header, read_weights

FORMAT_VERSION = 1

_HEADER_KEY = "lof_jax"
_KINDS: dict[str, tuple[Any, Any]] = {
    "lof": (LofNetwork, NetworkConfig),
    "fusion": (FusionNetwork, FusionConfig),
    "module": (OwnNetwork, ModuleConfig),
}


def shipped_models() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*-small.safetensors"))


def is_model_at(name_or_path: PathLike) -> bool:
    return str(name_or_path) in shipped_models() or Path(name_or_path).is_file()


def load_model(name_or_path: PathLike, module: nnx.Module | None = None) -> Any:
    """A Flax network, in evaluation mode.

    Args:
        name_or_path: "lof-small", its baseline "joints-small", or a file from `save_model`, `train`
            or `import-weights`.
        module: For a model of your own module, another that is built in the same way. It is left
            as it is. A file holds weights, and never code.

    Returns:
        A model that takes (..., height, width, 3) images from its `preprocess`. It gives (...,
        height / stride, width / stride, joint) `heatmaps`, `fields` that end in (limb, 3),
        `joint_weights` and `limb_weights`.
    """
    path = _locate(name_or_path)
    config, skeleton = read_description(path)
    if isinstance(config, ModuleConfig) and module is None:
        raise InputError(
            f"{path} holds the weights of a {config.module}, and not its code. Open it in Python, "
            f"as lof_jax.load_model(path, {config.module}(...)), and pass that as the model."
        )
    if module is not None and not isinstance(config, ModuleConfig):
        raise InputError(f"{path} holds a built-in network. Load it without a module.")
    try:
        if isinstance(config, ModuleConfig):
            model = OwnNetwork(config, skeleton, module)
        else:
            built_in: NetworkConfig = config
            model = nnx.eval_shape(lambda: new_network(built_in, skeleton, 0))
        set_weights(model, read_weights(path, _HEADER_KEY)[1])
    except (KeyError, TypeError, ValueError) as error:
        if module is not None:
            raise InputError(
                f"{path} does not fit this {type(module).__name__}: {error}. Build the module as "
                "it was built for training."
            ) from None
        raise _damaged(path, error) from None
    model.eval()
    return model


def read_description(name_or_path: PathLike) -> tuple[Any, Skeleton]:
    """A model's config and skeleton, without its weights."""
    path = _locate(name_or_path)
    try:
        header = read_header(path, _HEADER_KEY)
        version = int(header["format_version"])
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path} is not a lof-jax model, or it is cut short. If it holds PyTorch weights, "
            "convert it with `lof-jax import-weights`."
        ) from None
    with blaming(path):
        require_version(version, FORMAT_VERSION)
    try:
        settings = {k: tuple(v) if isinstance(v, list) else v for k, v in header["config"].items()}
        return _KINDS[header["kind"]][1](**settings), Skeleton.from_parents(**header["skeleton"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is damaged ({error}). Copy or export it again.")


def save_model(path: PathLike, model: ImageModel) -> None:
    """Writes a model for `load_model`.

    Args:
        path: The `.safetensors` file.
        model: From `load_model`, `train` or `as_model`. Its weights, its config and its skeleton
            are saved.
    """
    model = storable(model)
    header = {
        "format_version": FORMAT_VERSION,
        "kind": next(kind for kind, (cls, _) in _KINDS.items() if type(model) is cls),
        "config": dataclasses.asdict(model.config),
        "skeleton": dataclasses.asdict(model.skeleton),
        "stride": model.stride,
    }
    write_weights(path, model, _HEADER_KEY, header)


def new_network(config: NetworkConfig, skeleton: Skeleton, seed: int) -> ImageModel:
    if isinstance(config, FusionConfig):
        return FusionNetwork(config, skeleton, rngs=nnx.Rngs(seed))
    return LofNetwork(config, skeleton, rngs=nnx.Rngs(seed))


def storable(model: nnx.Module) -> ImageModel:
    """A network that its config would not build again, as with another encoder, is one's own."""
    model = require_model(model)
    if type(model) is OwnNetwork:
        return model
    if type(model) in (LofNetwork, FusionNetwork) and isinstance(model.config, NetworkConfig):
        config = model.config
        if _layers(nnx.eval_shape(lambda: new_network(config, model.skeleton, 0))) == _layers(
            model
        ):
            return model
    if isinstance(model, FusionNetwork):
        raise InputError("A fusion network cannot have other layers than its config describes.")
    return as_model(model, model.skeleton, **conventions(model.config))


def _layers(model: nnx.Module) -> dict[Any, Any]:
    kinds = {path: type(module) for path, module in nnx.iter_modules(model)}
    return kinds | {path: array.shape for path, array in _arrays(model).items()}


def write_weights(path: PathLike, model: nnx.Module, key: str, header: dict[str, Any]) -> None:
    weights = {
        name: np.array(a, _stored_type(a), order="C") for name, a in get_weights(model).items()
    }
    with atomic_write(Path(path)) as draft:
        draft.write_bytes(safetensors.numpy.save(weights, {key: json.dumps(header)}))


def _stored_type(array: Any) -> Any:
    return np.float32 if jnp.issubdtype(array.dtype, jnp.floating) else array.dtype


def get_weights(model: nnx.Module) -> dict[str, Any]:
    """Parameters, batch statistics and other arrays, by dotted name."""
    return {".".join(map(str, path)): array for path, array in _arrays(model).items()}


def set_weights(model: nnx.Module, weights: dict[str, Any]) -> None:
    """Replaces all of a model's weights. It may come from `nnx.eval_shape`."""
    own = get_weights(model)
    if differing := own.keys() ^ weights.keys():
        raise InputError(f"the network and the weights do not both have {min(differing)}")
    for name, array in own.items():
        if weights[name].shape != array.shape:
            raise InputError(f"{name} has shape {weights[name].shape}, not {array.shape}")
        if not np.isfinite(weights[name]).all():
            raise InputError(f"{name} holds NaN or infinity")
    arrays = (jnp.asarray(weights[name], array.dtype) for name, array in own.items())
    by_path = dict(zip(_arrays(model), arrays, strict=True))
    nnx.update(model, nnx.traversals.unflatten_mapping(by_path))


def copy_weights(source: nnx.Module, target: nnx.Module) -> list[str]:
    """Starts `target` from the weights that it shares with `source`, and names the others."""
    given, own = get_weights(source), get_weights(target)
    shared = {n: given[n] for n in own if n in given and given[n].shape == own[n].shape}
    set_weights(target, own | shared)
    return [name for name in own if name not in shared]


def _arrays(model: nnx.Module) -> dict[tuple[Any, ...], Any]:
    """Dropout's random keys are no weights."""
    state = nnx.to_pure_dict(nnx.state(model, nnx.Not(nnx.RngState)))
    return nnx.traversals.flatten_mapping(state)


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
