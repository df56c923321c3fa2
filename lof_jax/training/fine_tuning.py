"""Starts a network from another's weights, and holds parts of it still."""

import logging
from collections.abc import Sequence
from typing import Any

from flax import nnx

from lof_jax.errors import InputError
from lof_jax.models.network import ImageModel
from lof_jax.models.own_module import OwnNetwork
from lof_jax.models.store import get_weights, set_weights

logger = logging.getLogger(__name__)

_FIELD_PARTS = ("field_decoder.", "to_fields.", "confidence.")
_HEADS = ("to_heatmaps.", "to_fields.", "confidence.")


def require_fit(start: ImageModel, target: ImageModel) -> None:
    """Only parts that `start` has never learned may be new. `target` need hold no values."""
    given, own, fitting = get_weights(start), get_weights(target), _fitting(start, target)
    names = [name for name in given | own if name not in fitting]
    if start.config.encoder_only:
        names = [name for name in names if name.startswith("encoder.")]
    elif start.config.fields == "none" != target.config.fields:
        names = [name for name in names if not name.startswith(_FIELD_PARTS)]
    if not names:
        return
    name = names[0]
    if name not in given or name not in own:
        cause = f"only {'it' if name in given else 'the network'} has {name}"
    elif given[name].shape != own[name].shape:
        cause = f"its {name} has shape {given[name].shape}, and the network's {own[name].shape}"
    else:
        cause = f"it knows the joints of {start.skeleton.name}, not {target.skeleton.name}"
    raise InputError(
        f"{len(names)} arrays of the model to start from do not fit: {cause}. Leave out the "
        "`[network]` settings that differ from its own, or set partial_start = true to start "
        "those arrays at random."
    )


def take_weights(start: ImageModel, target: ImageModel) -> None:
    own, taken = get_weights(target), _fitting(start, target)
    set_weights(target, own | taken)
    new = ", ".join(dict.fromkeys(name.partition(".")[0] for name in own if name not in taken))
    rest = f" The others, in {new}, start at random." if new else ""
    logger.info("Starting from %d of %d arrays.%s", len(taken), len(own), rest)


def _fitting(start: ImageModel, target: ImageModel) -> dict[str, Any]:
    given, own = get_weights(start), get_weights(target)
    # Another skeleton of as many joints gives heads of the right shape and the wrong meaning.
    same = all(
        getattr(start.skeleton, a) == getattr(target.skeleton, a)
        for a in ("joint_names", "parents")
    )
    return {
        name: array
        for name, array in given.items()
        if name in own and array.shape == own[name].shape and (same or not name.startswith(_HEADS))
    }


def freeze(model: ImageModel, parts: Sequence[str]) -> nnx.filterlib.Filter:
    """Puts the model in training mode, but for `parts`, and returns what is left to train."""
    root, above = (model.module, ("module",)) if isinstance(model, OwnNetwork) else (model, ())
    modules = {".".join(map(str, path)): (path, module) for path, module in nnx.iter_modules(root)}
    model.train()
    for part in parts:
        if not part or part not in modules:
            known = ", ".join(name for name in modules if name and "." not in name)
            raise InputError(f"`freeze` names {part!r}, which the network lacks. It has {known}.")
        # Or its batch statistics would still move.
        modules[part][1].eval()
    frozen = [above + modules[part][0] for part in parts]
    trained = nnx.All(nnx.Param, lambda path, _: not any(path[: len(f)] == f for f in frozen))
    if not nnx.to_flat_state(nnx.state(model, trained)):
        raise InputError("No weight is left to train. Take a part out of `freeze`.")
    return trained
