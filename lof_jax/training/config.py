"""An experiment's settings: typed dataclasses, written as TOML."""

import dataclasses
import logging
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from lof_jax.datasets.augment import Augmentation
from lof_jax.datasets.sources import DataConfig
from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, parse_toml, require_version
from lof_jax.io.files import PathLike, read_text
from lof_jax.models.config import ImageConfig, ModuleConfig, NetworkConfig
from lof_jax.models.fusion import FusionConfig
from lof_jax.models.store import is_model_at, read_description

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stage:
    steps: NonNegativeInt = 0
    epochs: NonNegativeFloat = 0
    """Added to `steps`."""
    learning_rate: PositiveFloat = 1e-3
    schedule: Literal["constant", "cosine"] = "constant"
    """`cosine` warms up over the first twentieth, and then decays to 0."""

    def length(self, examples: int, batch_size: int) -> int:
        return self.steps + round(self.epochs * examples / batch_size)


@dataclasses.dataclass(frozen=True, kw_only=True)
class LossConfig:
    """The defaults are those of Chen et al. (2024)."""

    sigma: PositiveFloat = 2.0
    """Of the target maps, in their pixels."""
    pose: Literal["soft", "distance"] = "soft"
    """Chen et al.'s soft squared error all but ignores a joint that is far off, so the weights do
    not learn to distrust it. The distance in millimetres does not."""
    epsilon_mm: PositiveFloat = 20.0
    """Where the squared error turns soft (Chen et al. 2024, Eq. 11)."""
    field_weight: NonNegativeFloat = 1e3
    """μ in Chen et al. (2024, Eq. 13)."""
    map_weight: NonNegativeFloat = 0.0
    """Keeps the first stage's loss in the second, so that the maps stay fit for co-fixing."""


@pydantic.with_config(pydantic.ConfigDict(extra="forbid", allow_inf_nan=False))
@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    format_version: Annotated[int, pydantic.Field(le=FORMAT_VERSION)] = FORMAT_VERSION
    method: Literal["compound", "linear", "fusion"] = "compound"
    """What the second stage trains through. `fusion` is the canonical fusion paper's networks."""
    network: NetworkConfig = dataclasses.field(default_factory=NetworkConfig)
    start_from: str | None = None
    """A model to fine-tune. Its config stands for whatever `network` leaves out."""
    partial_start: bool = False
    """Allows a `start_from` of which only some weights fit. The others start at random."""
    freeze: tuple[str, ...] = ()
    """Parts of the network that do not change, such as `encoder` or `encoder.stages.0`."""
    data: DataConfig = dataclasses.field(default_factory=DataConfig)
    augmentation: Augmentation = dataclasses.field(default_factory=Augmentation)
    maps: Stage = Stage()
    end_to_end: Stage = Stage(learning_rate=1e-4)
    loss: LossConfig = LossConfig()
    batch_size: PositiveInt = 8
    """Instants, each with all of its views, over all devices."""
    weight_decay: NonNegativeFloat = 0.0
    confidence_rate_factor: PositiveFloat = 1.0
    """The part named `confidence` learns in the second stage alone, and this much faster."""
    seed: NonNegativeInt = 0
    checkpoint_every: PositiveInt = 500
    log_every: PositiveInt = 50
    workers: NonNegativeInt = 0
    """Processes that prepare batches. They do not change the result."""


PAPER = Experiment()


@dataclasses.dataclass(frozen=True, kw_only=True)
class _FusionExperiment(Experiment):
    network: FusionConfig = dataclasses.field(default_factory=FusionConfig)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _ModuleExperiment(Experiment):
    network: ModuleConfig  # pyright: ignore[reportIncompatibleVariableOverride, reportGeneralTypeIssues]


Settings = Experiment | Mapping[str, Any] | PathLike


def read_experiment(path: PathLike, overrides: Sequence[str] = ()) -> Experiment:
    """An experiment's settings, checked.

    Args:
        path: A TOML file. It may name another as its `base`.
        overrides: Each is like "maps.steps=100".
    """
    settings = read_settings(path := Path(path), overrides)
    with blaming(path):
        return completed(settings)


def settings_of(experiment: Settings) -> dict[str, Any]:
    if isinstance(experiment, str | os.PathLike):
        return read_settings(Path(experiment))
    if not isinstance(experiment, Experiment):
        return dict(experiment)
    settings = dataclasses.asdict(experiment)
    if experiment.network == NetworkConfig():
        del settings["network"]
    return settings


def completed(settings: dict[str, Any], config: ImageConfig | None = None) -> Experiment:
    """With the config of the model that it starts from: `config`, or else that of `start_from`."""
    start, given = settings.get("start_from"), settings.get("network", {})
    if isinstance(start, os.PathLike):
        settings = settings | {"start_from": (start := os.fspath(start))}
    if config is None and isinstance(start, str) and is_model_at(start):
        config = read_description(start)[0]
    if config is None or not isinstance(given, Mapping):
        try:
            return experiment_from(settings)
        except InputError:
            # A missing model would have filled in what now seems wrong.
            if isinstance(start, str):
                read_description(start)
            raise
    inherited = dataclasses.asdict(config) | {"encoder_only": False}
    method = settings.get("method", "fusion" if isinstance(config, FusionConfig) else "compound")
    if isinstance(config, ModuleConfig):
        given = _without_layers(given)
    elif (method == "fusion") != isinstance(config, FusionConfig):
        shared = {field.name for field in dataclasses.fields(NetworkConfig)}
        inherited = {k: inherited[k] for k in shared - {"fields", "confidence"}}
    elif config.fields == "none" and (method == "compound" or config.encoder_only):
        # The paper starts from a joints-only network, and adds the fields.
        del inherited["fields"]
    return experiment_from(settings | {"method": method, "network": inherited | dict(given)})


def _without_layers(network: Mapping[str, Any]) -> dict[str, Any]:
    """So that a built-in network's recipe can train a researcher's own module."""
    built_in, own = ({f.name for f in dataclasses.fields(c)} for c in (NetworkConfig, ModuleConfig))
    if layers := sorted(network.keys() & (built_in - own)):
        logger.info("Your module has its own layers, so %s are not used.", ", ".join(layers))
    return {key: value for key, value in network.items() if key not in layers}


def read_settings(path: Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    settings = _read_with_bases(path.resolve(), ())
    for override in overrides:
        key, equals, value = override.lstrip("-").partition("=")
        if not equals:
            raise InputError(f"{override!r} is no override. Write it as in maps.steps=100.")
        try:
            change = tomllib.loads(f"{key}={value}")
        except tomllib.TOMLDecodeError:
            with blaming(override):
                change = parse_toml(f"{key}='{value}'")
        settings = _merged(settings, change)
    return settings


def experiment_from(settings: dict[str, Any]) -> Experiment:
    kind = _FusionExperiment if settings.get("method") == "fusion" else Experiment
    if isinstance(network := settings.get("network"), Mapping) and "module" in network:
        kind = _ModuleExperiment
    try:
        experiment = pydantic.TypeAdapter(kind).validate_python(settings)
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
        key, unknown = ".".join(map(str, fault["loc"])), fault["type"].startswith("unexpected")
        if key == "format_version":
            require_version(fault["input"], FORMAT_VERSION)
        cause = "is no setting. Check its spelling" if unknown else f"is wrong. {fault['msg']}"
        raise InputError(f"`{key}` {cause}.") from None
    if experiment.method == "compound" and experiment.network.fields == "none":
        raise InputError('a network without fields has no limbs. Set method = "linear".')
    if experiment.data.views < 2:
        raise InputError("`data.views` is below 2, and depth needs two views. Raise it.")
    return experiment


def _read_with_bases(path: Path, derived: tuple[Path, ...]) -> dict[str, Any]:
    if path in derived:
        raise InputError(f"{path} is its own base. Remove one `base` line.")
    text = read_text(path)
    with blaming(path):
        settings = parse_toml(text)
    if "base" not in settings:
        return settings
    base = (path.parent / str(settings.pop("base"))).resolve()
    return _merged(_read_with_bases(base, (*derived, path)), settings)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return base | {
        key: _merged(base[key], value)
        if isinstance(value, dict) and isinstance(base.get(key), dict)
        else value
        for key, value in changes.items()
    }
