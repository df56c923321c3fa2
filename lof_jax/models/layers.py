"""The layers that the networks share. Padding and normalisation follow PyTorch's ResNet."""

from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

Features = Float[Array, "batch height width channel"]

_HE = nnx.initializers.he_normal()


def _batch_norm(channels: int, dtype: Any, rngs: nnx.Rngs, scale: float = 1.0) -> nnx.BatchNorm:
    return nnx.BatchNorm(
        channels, momentum=0.9, dtype=dtype, scale_init=nnx.initializers.constant(scale), rngs=rngs
    )


class ConvNorm(nnx.Module):
    """A convolution and batch normalisation."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        size: int,
        *,
        stride: int = 1,
        use_bias: bool = False,
        initial_scale: float = 1.0,
        dtype: Any,
        rngs: nnx.Rngs,
    ) -> None:
        self.conv = nnx.Conv(
            inputs,
            outputs,
            (size, size),
            stride,
            padding=size // 2,
            use_bias=use_bias,
            kernel_init=_HE,
            dtype=dtype,
            rngs=rngs,
        )
        self.norm = _batch_norm(outputs, dtype, rngs, initial_scale)

    def __call__(self, features: Features) -> Features:
        return self.norm(self.conv(features))


class Upsample(nnx.Module):
    """A 4×4 transposed convolution of stride 2, and batch normalisation.

    Each of the four output pixels of a cell meets only 2×2 of the taps. So this runs as an ordinary
    2×2 convolution to four times the channels and a pixel shuffle, which multiplies no zeros.
    """

    def __init__(self, inputs: int, outputs: int, *, dtype: Any, rngs: nnx.Rngs) -> None:
        self.kernel = nnx.Param(_HE(rngs.params(), (4, 4, inputs, outputs), jnp.float32))
        self.norm = _batch_norm(outputs, dtype, rngs)
        self.dtype = dtype

    def __call__(self, features: Features) -> Features:
        batch, height, width, inputs = features.shape
        dtype = self.dtype or jnp.result_type(features, self.kernel[...])
        taps = self.kernel[...][::-1, ::-1].reshape(2, 2, 2, 2, inputs, -1)
        taps = taps.transpose(0, 2, 4, 1, 3, 5).reshape(2, 2, inputs, -1)
        phases = jax.lax.conv_general_dilated(
            features.astype(dtype),
            taps.astype(dtype),
            (1, 1),
            ((1, 1), (1, 1)),
            dimension_numbers=("NHWC", "HWIO", "NHWC"),
        ).reshape(batch, height + 1, width + 1, 2, 2, -1)
        rows = [
            jnp.stack([phases[:, y : y + height, x : x + width, y, x] for x in (0, 1)], axis=3)
            for y in (0, 1)
        ]
        return self.norm(jnp.stack(rows, axis=2).reshape(batch, 2 * height, 2 * width, -1))


def fold_pixels(features: Features, size: int) -> Features:
    """Moves each `size`×`size` cell of pixels into the channels."""
    batch, height, width, _ = features.shape
    cells = features.reshape(batch, height // size, size, width // size, -1)
    return cells.swapaxes(2, 3).reshape(batch, height // size, width // size, -1)
