"""The learned prior of human motion: a temporal convolutional network, and its file.

From two seconds on either side of a frame, it tells which way each joint's error is likely to lie,
and what the body's angles are likely to be. `lof_jax.motion.prior` makes its inputs.
"""

import dataclasses
import functools
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import safetensors
from flax import nnx
from jaxtyping import Array, Float, Int

from lof_jax.body.pose import POSE_NAMES
from lof_jax.errors import InputError
from lof_jax.io.documents import require_version
from lof_jax.io.files import PathLike, require_file
from lof_jax.models.store import SHIPPED, read_weights, set_weights, write_weights

FORMAT_VERSION = 1
JOINTS, FEATURES = 17, 269

_HEADER_KEY = "lof_jax_motion_prior"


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


class PriorOutput(NamedTuple):
    pulls: Float[Array, "*batch frame joint 3"]
    """In units of each joint's uncertainty, which turns them into corrections."""
    log_error: Float[Array, "*batch frame joint"]
    """Of the distance that a correction is likely to leave, over the joint's `sigma`."""
    poses: Float[Array, "*batch frame 23"]
    log_spread: Float[Array, "*batch frame 23"]
    """Of each angle's mean absolute error, in radians."""


class _TemporalBlock(nnx.Module):
    def __init__(self, config: PriorConfig, dilation: int, rngs: nnx.Rngs) -> None:
        self.dilation, width = dilation, config.width
        self.norm = nnx.RMSNorm(width, rngs=rngs)
        self.gather = nnx.Linear(3 * width, width, rngs=rngs)
        self.mix = nnx.Linear(width, width, kernel_init=nnx.initializers.zeros, rngs=rngs)
        self.dropout = nnx.Dropout(config.dropout)

    def __call__(self, values: Array, takes: Array, rngs: nnx.Rngs | None) -> Array:
        own = self.norm(values)
        # Shifts and one product are faster than XLA's dilated convolution, and can stop at a cut.
        frames = jnp.arange(takes.shape[-1])
        around = [own]
        for shift in (-self.dilation, self.dilation):
            inside = (frames >= shift) & (frames < len(frames) + shift)
            same = jnp.where(
                jnp.roll(takes, shift, -1) == takes,
                inside.reshape(*[1] * (takes.ndim - 1), -1),
                False,
            )
            around.append(jnp.roll(own, shift, -2) * same[..., None])
        hidden = nnx.silu(self.gather(jnp.concatenate(around, axis=-1)))
        return values + self.mix(self.dropout(hidden, deterministic=rngs is None, rngs=rngs))


class MotionPrior(nnx.Module):
    def __init__(self, config: PriorConfig, *, rngs: nnx.Rngs) -> None:
        self.config, outputs = config, 4 * JOINTS + 2 * len(POSE_NAMES)
        self.embed = nnx.Linear(FEATURES, 2 * config.width, rngs=rngs)
        self.narrow = nnx.Linear(2 * config.width, config.width, rngs=rngs)
        self.blocks = nnx.List(
            [_TemporalBlock(config, dilation, rngs) for dilation in config.dilations]
        )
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
        values = self.narrow(nnx.silu(self.embed(features)))
        for block in self.blocks:
            values = block(values, takes, rngs)
        hidden = nnx.silu(self.widen(jnp.concatenate([values, features], axis=-1)))
        outputs = self.read_out(jnp.concatenate([values, hidden], axis=-1))
        ends = [3 * JOINTS, 4 * JOINTS, 4 * JOINTS + len(POSE_NAMES)]
        pulls, log_error, poses, log_spread = jnp.split(outputs, ends, axis=-1)
        return PriorOutput(
            pulls.reshape(*takes.shape, JOINTS, 3), log_error - 0.5, poses, log_spread - 1.5
        )


def load_prior(path: PathLike) -> MotionPrior:
    try:
        require_file(Path(path))
        header, weights = read_weights(Path(path), _HEADER_KEY)
        require_version(header["format_version"], FORMAT_VERSION)
        config = prior_config(header["config"])
        prior = nnx.eval_shape(lambda: MotionPrior(config, rngs=nnx.Rngs(0)))
        set_weights(prior, weights)
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} cannot be used as a motion prior ({error}). Give a file from `save_prior`."
        ) from None
    return prior


@functools.cache
def shipped_prior() -> MotionPrior:
    return load_prior(SHIPPED / "motion-prior.safetensors")


def save_prior(path: PathLike, prior: MotionPrior) -> None:
    header = {"format_version": FORMAT_VERSION, "config": dataclasses.asdict(prior.config)}
    write_weights(path, prior, _HEADER_KEY, header)


def prior_config(settings: dict) -> PriorConfig:
    """From JSON or TOML. An unknown key is a TypeError."""
    config = PriorConfig(**settings)
    return dataclasses.replace(config, dilations=tuple(config.dilations))
