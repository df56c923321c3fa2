"""The learned prior of human motion as a Flax module, for training, and its file."""

import dataclasses
import functools
from pathlib import Path

import safetensors
from flax import nnx
from jaxtyping import Array, Float, Int

from lof_jax.body.pose import POSE_NAMES
from lof_jax.errors import InputError
from lof_jax.io.documents import require_version
from lof_jax.io.files import PathLike, require_file
from lof_jax.models.prior_network import FEATURES, HEADER_KEY, JOINTS, PriorOutput, predict
from lof_jax.models.store import get_weights, set_weights, write_weights
from lof_jax.models.weight_files import read_weights

FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True)
class PriorConfig:
    width: int = 160
    dilations: tuple[int, ...] = (1, 2, 4, 8, 16, 32)
    dropout: float = 0.1
    steps: int = 6000
    batch_size: int = 8
    frames: int = 192
    """Of each example, at 30 Hz."""
    learning_rate: float = 2e-3
    weight_decay: float = 0.1
    pose_weight: float = 0.3
    """Of the angles' loss against the positions'."""
    seed: int = 0
    data: str = ""
    """What it was trained on, with the credit that is due."""


class _TemporalBlock(nnx.Module):
    def __init__(self, width: int, rngs: nnx.Rngs) -> None:
        self.norm = nnx.RMSNorm(width, rngs=rngs)
        self.gather = nnx.Linear(3 * width, width, rngs=rngs)
        self.mix = nnx.Linear(width, width, kernel_init=nnx.initializers.zeros, rngs=rngs)


class MotionPrior(nnx.Module):
    def __init__(self, config: PriorConfig, *, rngs: nnx.Rngs) -> None:
        self.config, outputs = config, 4 * JOINTS + 2 * len(POSE_NAMES)
        self.embed = nnx.Linear(FEATURES, 2 * config.width, rngs=rngs)
        self.narrow = nnx.Linear(2 * config.width, config.width, rngs=rngs)
        self.blocks = nnx.List([_TemporalBlock(config.width, rngs) for _ in config.dilations])
        self.dropout = nnx.Dropout(config.dropout)
        self.widen = nnx.Linear(config.width + FEATURES, 2 * config.width, rngs=rngs)
        zeros = nnx.initializers.zeros
        self.read_out = nnx.Linear(3 * config.width, outputs, kernel_init=zeros, rngs=rngs)

    def __call__(
        self,
        features: Float[Array, "*batch frame feature"],
        takes: Int[Array, "*batch frame"],
        rngs: nnx.Rngs | None = None,
    ) -> PriorOutput:
        """Frames see each other only where `takes` are equal. `rngs` switches dropout on."""
        dropout = functools.partial(self.dropout, deterministic=rngs is None, rngs=rngs)
        return predict(get_weights(self), self.config.dilations, features, takes, dropout)


def load_prior(path: PathLike) -> MotionPrior:
    try:
        require_file(Path(path))
        header, weights = read_weights(Path(path), HEADER_KEY)
        require_version(header["format_version"], FORMAT_VERSION)
        config = prior_config(header["config"])
        prior = nnx.eval_shape(lambda: MotionPrior(config, rngs=nnx.Rngs(0)))
        set_weights(prior, weights)
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} cannot be used as a motion prior ({error}). Give a file from `save_prior`."
        ) from None
    return prior


def save_prior(path: PathLike, prior: MotionPrior) -> None:
    header = {"format_version": FORMAT_VERSION, "config": dataclasses.asdict(prior.config)}
    write_weights(path, prior, HEADER_KEY, header)


def prior_config(settings: dict) -> PriorConfig:
    """From JSON or TOML. An unknown key is a TypeError."""
    config = PriorConfig(**settings)
    return dataclasses.replace(config, dilations=tuple(config.dilations))
