"""The learned prior of human motion: a temporal convolutional network, as a plain function.

From two seconds on either side of a frame, it tells which way each joint's error is likely to lie,
and what the body's angles are likely to be. `lof_jax.motion.prior` makes its inputs. Every
reconstruction runs it, so it does without Flax, which is slow to import.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import broadcast_to_rank
from jaxtyping import Array, Float, Int

from lof_jax.body.pose import POSE_NAMES
from lof_jax.models.weight_files import SHIPPED, read_weights

JOINTS, FEATURES = 17, 269
HEADER_KEY = "lof_jax_motion_prior"
SHIPPED_PRIOR = SHIPPED / "motion-prior.safetensors"


class PriorOutput(NamedTuple):
    pulls: Float[Array, "*batch frame joint 3"]
    """In units of each joint's uncertainty, which turns them into corrections."""
    log_error: Float[Array, "*batch frame joint"]
    """Of the distance that a correction is likely to leave, over the joint's `sigma`."""
    poses: Float[Array, "*batch frame 23"]
    log_spread: Float[Array, "*batch frame 23"]
    """Of each angle's mean absolute error, in radians."""


def predict(
    weights: Mapping[str, Array],
    dilations: Sequence[int],
    features: Float[Array, "*batch frame feature"],
    takes: Int[Array, "*batch frame"],
    dropout: Callable[[Array], Array] = lambda values: values,
) -> PriorOutput:
    """Frames see each other only where `takes` are equal. `weights` are a `MotionPrior`'s."""

    def linear(name: str, *inputs: Array) -> Array:
        product = jnp.concatenate(inputs, axis=-1) @ weights[f"{name}.kernel"]
        return product + broadcast_to_rank(weights[f"{name}.bias"], product.ndim)

    values = linear("narrow", jax.nn.silu(linear("embed", features)))
    for index, dilation in enumerate(dilations):
        block = f"blocks.{index}"
        own = values * jax.lax.rsqrt(jnp.mean(values**2, axis=-1, keepdims=True) + 1e-6)
        own *= broadcast_to_rank(weights[f"{block}.norm.scale"], own.ndim)
        # Shifts and one product are faster than XLA's dilated convolution, and can stop at a cut.
        around = [_shifted(own, takes, shift) for shift in (-dilation, dilation)]
        hidden = jax.nn.silu(linear(f"{block}.gather", own, *around))
        values += linear(f"{block}.mix", dropout(hidden))
    outputs = linear("read_out", values, jax.nn.silu(linear("widen", values, features)))
    ends = [3 * JOINTS, 4 * JOINTS, 4 * JOINTS + len(POSE_NAMES)]
    pulls, log_error, poses, log_spread = jnp.split(outputs, ends, axis=-1)
    return PriorOutput(
        pulls.reshape(*takes.shape, JOINTS, 3), log_error - 0.5, poses, log_spread - 1.5
    )


def _shifted(
    values: Float[Array, "*batch frame width"], takes: Int[Array, "*batch frame"], shift: int
) -> Float[Array, "*batch frame width"]:
    """Zero where the frame would come from another take."""
    frames = jnp.arange(takes.shape[-1])
    inside = broadcast_to_rank((frames >= shift) & (frames < len(frames) + shift), takes.ndim)
    return jnp.roll(values, shift, -2) * (inside & (jnp.roll(takes, shift, -1) == takes))[..., None]


@functools.cache
def shipped_prior() -> tuple[dict[str, Array], list[int]]:
    """Its weights and its dilations."""
    header, weights = read_weights(SHIPPED_PRIOR, HEADER_KEY)
    in_float32 = {name: array.astype(np.float32) for name, array in weights.items()}
    return jax.device_put(in_float32), header["config"]["dilations"]
