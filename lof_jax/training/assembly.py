"""Brings together a run's settings, its examples, and the model that it starts from."""

import dataclasses
import logging
from pathlib import Path
from typing import Any, NamedTuple

from flax import nnx

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.example import Source, require_examples, require_sound, skeleton_of
from lof_jax.datasets.sources import DataConfig, open_source
from lof_jax.errors import InputError
from lof_jax.models.config import ModuleConfig
from lof_jax.models.network import ImageModel, LofNetwork
from lof_jax.models.own_module import OwnNetwork, as_model, conventions
from lof_jax.models.store import load_model, new_network, storable
from lof_jax.training.config import Experiment, Settings, completed, settings_of
from lof_jax.training.fine_tuning import require_fit
from lof_jax.training.run import network_begun_with

logger = logging.getLogger(__name__)


class Assembly(NamedTuple):
    experiment: Experiment
    source: Source
    skeleton: Skeleton
    start: ImageModel | None


def assemble(
    given: Settings, folder: Path, model: nnx.Module | None, source: Source | None
) -> Assembly:
    """Whatever does not fit is refused here, before the run's folder is made."""
    settings = settings_of(given)
    if (network := network_begun_with(folder)) is not None:
        logger.info("The run goes on with the `[network]` that it began with.")
        settings |= {"network": network, "partial_start": True}
    start = _start(settings.get("start_from"), model)
    module = start.module if isinstance(start, OwnNetwork) else None if start else model
    if module is not None:
        config = start.config if start else ModuleConfig(module=type(module).__name__)
        # Whether it has fields shows only once it is run.
        experiment = completed(settings | {"method": "linear"}, config)
    else:
        if isinstance(model, LofNetwork) and not model.config.field_axes:
            settings = {"method": "linear"} | settings
        experiment = completed(settings, start and start.config)

    known = start and start.skeleton
    if source is None:
        size, seed = experiment.network.input_hw, experiment.seed
        source = open_source(experiment.data, "train", size, seed, known)
    else:
        require_examples(source)
        name = f"a source of {len(source)} examples"
        experiment = dataclasses.replace(experiment, data=DataConfig(name=name))
    skeleton = skeleton_of(source, known)
    require_sound(source[0], skeleton)

    if module is not None:
        if known and known.joint_names != skeleton.joint_names:
            raise InputError(
                f"The model knows the skeleton {known.name}, and the examples have "
                f"{skeleton.name}. Choose examples with the model's joints."
            )
        start = as_model(module, skeleton, **conventions(experiment.network))
        experiment = _for_own_network(experiment, settings, start)
    elif start is not None and not experiment.partial_start:
        require_fit(start, nnx.eval_shape(lambda: new_network(experiment.network, skeleton, 0)))
    return Assembly(experiment, source, skeleton, start)


def _start(start_from: Any, model: nnx.Module | None) -> ImageModel | None:
    """None for a new network, and for a module that is no model yet."""
    if start_from is not None:
        return load_model(start_from, model.module if isinstance(model, OwnNetwork) else model)
    return storable(model) if isinstance(model, ImageModel) else None


def _for_own_network(experiment: Experiment, settings: dict[str, Any], own: Any) -> Experiment:
    method = settings.get("method", "compound")
    if method not in ("compound", "linear"):
        raise InputError(f'`method` is {method!r}. Your own module takes "compound" or "linear".')
    method = method if own.config.field_axes else "linear"
    return dataclasses.replace(experiment, method=method, network=own.config)
