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
        self.stride = stride

    def __call__(self, features: Features) -> Features:
        kernel = self.conv.kernel[...]
        if kernel.shape[:2] != (1, 1) or self.conv.use_bias:
            return self.norm(self.conv(features))
        # As a matrix product, a 1×1 convolution has a much cheaper gradient on a CPU.
        dtype = self.conv.dtype or jnp.result_type(features, kernel)
        features = features[:, :: self.stride, :: self.stride]
        return self.norm(features.astype(dtype) @ kernel[0, 0].astype(dtype))


class Upsample(nnx.Module):
    """A 4×4 transposed convolution of stride 2, and batch normalisation.

    Each of the four output pixels of a cell meets only 2×2 of the taps. So this runs as four
    ordinary 2×2 convolutions and a pixel shuffle, which multiplies no zeros. The kernel is
    PyTorch's, mirrored in both directions.
    """

    def __init__(self, inputs: int, outputs: int, *, dtype: Any, rngs: nnx.Rngs) -> None:
        self.kernel = nnx.Param(_HE(rngs.params(), (4, 4, inputs, outputs), jnp.float32))
        self.norm = _batch_norm(outputs, dtype, rngs)
        self.dtype = dtype

    def __call__(self, features: Features) -> Features:
        batch, height, width, _ = features.shape
        dtype = self.dtype or jnp.result_type(features, self.kernel[...])
        taps = self.kernel[...].astype(dtype).reshape(2, 2, 2, 2, *self.kernel.shape[2:])

        def phase(y: int, x: int) -> Features:
            return jax.lax.conv_general_dilated(
                features.astype(dtype),
                taps[:, y, :, x],
                (1, 1),
                ((1 - y, y), (1 - x, x)),
                dimension_numbers=("NHWC", "HWIO", "NHWC"),
            )

        rows = [jnp.stack([phase(y, 0), phase(y, 1)], axis=3) for y in (0, 1)]
        return self.norm(jnp.stack(rows, axis=2).reshape(batch, 2 * height, 2 * width, -1))


def fold_pixels(features: Features, size: int) -> Features:
    """Moves each `size`×`size` cell of pixels into the channels."""
    batch, height, width, _ = features.shape
    cells = features.reshape(batch, height // size, size, width // size, -1)
    return cells.swapaxes(2, 3).reshape(batch, height // size, width // size, -1)
