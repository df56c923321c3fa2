"""An experiment's settings: typed dataclasses, written as TOML."""

import dataclasses
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from lof_jax.datasets.augment import Augmentation
from lof_jax.datasets.sources import DataConfig
from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, parse_toml, require_version
from lof_jax.io.files import read_text
from lof_jax.models.config import NetworkConfig
from lof_jax.models.fusion import FusionConfig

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
    """A model whose weights the network starts from, wherever their names and shapes agree."""
    data: DataConfig = dataclasses.field(default_factory=DataConfig)
    augmentation: Augmentation = dataclasses.field(default_factory=Augmentation)
    maps: Stage = Stage()
    end_to_end: Stage = Stage(learning_rate=1e-4)
    loss: LossConfig = LossConfig()
    batch_size: PositiveInt = 8
    """Instants, each with all of its views, over all devices."""
    weight_decay: NonNegativeFloat = 0.0
    seed: NonNegativeInt = 0
    checkpoint_every: PositiveInt = 500
    log_every: PositiveInt = 50
    workers: NonNegativeInt = 0
    """Processes that prepare batches. They do not change the result."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class _FusionExperiment(Experiment):
    network: FusionConfig = dataclasses.field(default_factory=FusionConfig)


def read_experiment(path: Path, overrides: Sequence[str] = ()) -> Experiment:
    """A file may name another as its `base`. Each override is like `maps.steps=100`."""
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
    with blaming(path):
        return experiment_from(settings)


def experiment_from(settings: dict[str, Any]) -> Experiment:
    kind = _FusionExperiment if settings.get("method") == "fusion" else Experiment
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
