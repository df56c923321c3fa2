"""The residual encoder, and the decoder that brings its features back to the maps' resolution."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from flax import nnx

from lof_jax.models.config import STRIDE, NetworkConfig
from lof_jax.models.layers import ConvNorm, Features, Upsample, fold_pixels


class ResidualBlock(nnx.Module):
    """A residual block. Its stride is on the first 3×3 convolution, as in torchvision."""

    def __init__(
        self, inputs: int, width: int, stride: int, *, bottleneck: bool, dtype: Any, rngs: nnx.Rngs
    ) -> None:
        def layer(inputs: int, outputs: int, size: int, **options: Any) -> ConvNorm:
            return ConvNorm(inputs, outputs, size, dtype=dtype, rngs=rngs, **options)

        self.outputs = 4 * width if bottleneck else width
        if bottleneck:
            layers = [layer(inputs, width, 1), layer(width, width, 3, stride=stride)]
        else:
            layers = [layer(inputs, width, 3, stride=stride)]
        # A block that starts near the identity lets a deep stack train from scratch.
        last = layer(width, self.outputs, 1 if bottleneck else 3, initial_scale=0.2)
        self.layers = nnx.List([*layers, last])
        reshapes = stride != 1 or inputs != self.outputs
        self.shortcut = layer(inputs, self.outputs, 1, stride=stride) if reshapes else None

    def __call__(self, features: Features) -> Features:
        change = self.layers[0](features)
        for layer in self.layers[1:]:
            change = layer(nnx.relu(change))
        return nnx.relu(change + (features if self.shortcut is None else self.shortcut(features)))


class Encoder(nnx.Module):
    def __init__(self, config: NetworkConfig, *, dtype: Any, rngs: nnx.Rngs) -> None:
        channels, self.patches = config.widths[0], config.stem == "patches"
        if self.patches:
            self.stem = ConvNorm(3 * STRIDE**2, channels, 1, dtype=dtype, rngs=rngs)
        else:
            self.stem = ConvNorm(3, channels, 7, stride=2, dtype=dtype, rngs=rngs)
        stages, bottleneck = [], config.block == "bottleneck"
        for stage, (depth, width) in enumerate(zip(config.depths, config.widths, strict=True)):
            blocks = []
            for index in range(depth):
                stride = 2 if stage > 0 and index == 0 else 1
                blocks.append(
                    ResidualBlock(
                        channels, width, stride, bottleneck=bottleneck, dtype=dtype, rngs=rngs
                    )
                )
                channels = blocks[-1].outputs
            stages.append(nnx.List(blocks))
        self.stages = nnx.List(stages)
        self.channels = tuple(blocks[-1].outputs for blocks in stages)

    def __call__(self, images: Features) -> list[Features]:
        """The features of every stage, the finest first."""
        if self.patches:
            features = nnx.relu(self.stem(fold_pixels(images, STRIDE)))
        else:
            # Nothing is below zero after the ReLU, so zeros are a neutral border.
            features = jnp.pad(nnx.relu(self.stem(images)), ((0, 0), (1, 1), (1, 1), (0, 0)))
            features = nnx.max_pool(features, (3, 3), (2, 2))
        pyramid = []
        for blocks in self.stages:
            for block in blocks:
                features = block(features)
            pyramid.append(features)
        return pyramid


class Decoder(nnx.Module):
    def __init__(
        self, channels: Sequence[int], config: NetworkConfig, *, dtype: Any, rngs: nnx.Rngs
    ) -> None:
        widths = config.decoder_widths
        self.steps = nnx.List(
            Upsample(inputs, outputs, dtype=dtype, rngs=rngs)
            for inputs, outputs in zip((channels[-1], *widths), widths, strict=False)
        )
        self.skips = nnx.List(
            ConvNorm(inputs, outputs, 1, dtype=dtype, rngs=rngs)
            for inputs, outputs in zip(channels[-2::-1], widths, strict=True)
            if config.skip_connections
        )

    def __call__(self, pyramid: Sequence[Features]) -> Features:
        """Takes every stage's features, or only the last stage's if it has no skip connections."""
        features = pyramid[-1]
        for level, step in enumerate(self.steps):
            features = step(features)
            if self.skips:
                features += self.skips[level](pyramid[-2 - level])
            features = nnx.relu(features)
        return features
