"""The network that draws heatmaps and limb orientation fields, and says how far to trust them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Shaped

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.fields.regression import field_norms
from lof_jax.geometry.numerics import as_float
from lof_jax.models.confidence import ContextHead, Fields, GlobalHead, LocalHead
from lof_jax.models.config import STRIDE, ImageConfig, NetworkConfig
from lof_jax.models.layers import Features
from lof_jax.models.resnet import Decoder, Encoder

LEAST_WEIGHT = 1e-4
"""Added to every weight, so that training never meets a singular triangulation."""


class Prediction(NamedTuple):
    """What a network sees in each crop.

    Attributes:
        heatmaps: (..., height, width, joint), near 1 at a joint and near 0 elsewhere.
        fields: (..., height, width, limb, 3), or 2 for part affinity fields. None from a
            joints-only network.
        joint_weights: (..., joint): how far to trust each heatmap, above 0.
        limb_weights: (..., limb), likewise. None without fields.
    """

    heatmaps: Float[Array, "*batch height width joint"]
    fields: Float[Array, "*batch height width limb axis"] | None
    joint_weights: Float[Array, "*batch joint"]
    limb_weights: Float[Array, "*batch limb"] | None


class ImageModel(nnx.Module):
    """What every network on crops has: a config, a skeleton and an input convention."""

    stride = STRIDE

    def __init__(self, config: ImageConfig, skeleton: Skeleton) -> None:
        self.config, self.skeleton = config, skeleton

    @property
    def input_hw(self) -> tuple[int, int]:
        return self.config.input_hw

    def preprocess(
        self, rgb: Shaped[ArrayLike, "*batch height width 3"]
    ) -> Float[Array, "*batch height width 3"]:
        """The network's input, from RGB values of 0 to 255."""
        images = as_float(rgb) / 255
        if self.config.channel_order == "bgr":
            images = images[..., ::-1]
        mean, deviation = jnp.array([self.config.mean, self.config.deviation], images.dtype)
        return (images - mean) / deviation

    def flatten_images(self, images: ArrayLike) -> tuple[Features, tuple[int, ...]]:
        """The images with one batch axis, and the leading axes that they had."""
        images = jnp.asarray(images)
        if images.ndim < 3 or images.shape[-1] != 3 or images.dtype == jnp.uint8:
            raise InputError(
                f"The images are {images.dtype} of shape {images.shape}. Give RGB images of shape "
                "(..., height, width, 3) to `model.preprocess`, and its result to the model."
            )
        self.config.check_size(images.shape[-3:-1])
        return images.reshape(-1, *images.shape[-3:]), images.shape[:-3]


class LofNetwork(ImageModel):
    """A new network is in training mode; `eval()` makes it use its batch statistics."""

    config: NetworkConfig

    def __init__(self, config: NetworkConfig, skeleton: Skeleton, *, rngs: nnx.Rngs) -> None:
        super().__init__(config, skeleton)
        self.dtype = jnp.bfloat16 if config.bfloat16 else None
        common = {"dtype": self.dtype, "rngs": rngs}
        width, axes = config.decoder_widths[-1], config.field_axes
        limbs = skeleton.num_limbs if axes else 0
        self.encoder = Encoder(config, **common)
        channels = self.encoder.channels
        self.decoder = Decoder(channels, config, **common)
        self.to_heatmaps = map_head(width, skeleton.num_joints, **common)
        two_branches = axes and not config.shared_decoder
        self.field_decoder = Decoder(channels, config, **common) if two_branches else None
        self.to_fields = map_head(width, limbs * axes, **common) if axes else None
        outputs = limbs + skeleton.num_joints
        if config.confidence == "global":
            self.confidence = GlobalHead(channels[-1], config.confidence_width, outputs, **common)
        elif config.confidence == "context":
            self.confidence = ContextHead(width, skeleton, axes > 0, rngs=rngs)
        else:
            local = config.confidence == "local"
            self.confidence = LocalHead(width, outputs) if local else None

    def __call__(self, images: Float[ArrayLike, "*batch height width 3"]) -> Prediction:
        """Maps and weights for images that `preprocess` made."""
        images, batch = self.flatten_images(images)
        pyramid = self.encoder(images)
        features = self.decoder(pyramid)
        heatmaps = as_float(self.to_heatmaps(features))
        fields = None
        if self.to_fields is not None:
            branch = features if self.field_decoder is None else self.field_decoder(pyramid)
            fields = as_float(self.to_fields(branch))
            fields = fields.reshape(*fields.shape[:-1], self.skeleton.num_limbs, -1)

        if isinstance(self.confidence, GlobalHead):
            flat = _weighed(heatmaps, fields, self.confidence(pyramid[-1]))
        elif isinstance(self.confidence, ContextHead):
            weights = self.confidence.weigh(
                as_float(features), _strengths(heatmaps, fields), fields
            )
            flat = _weighed(heatmaps, fields, weights)
        elif isinstance(self.confidence, LocalHead):
            weights = self.confidence(as_float(features), _strengths(heatmaps, fields))
            flat = _weighed(heatmaps, fields, weights)
        else:
            flat = weighed_by_peaks(heatmaps, fields)
        return with_leading_axes(flat, batch)


class MapHead(nnx.Module):
    """Turns any backbone's features into heatmaps, limb orientation fields and learned weights.

    It is built as `MapHead(channels, skeleton, rngs=rngs)`, and takes (batch, height, width,
    channels) features at the maps' resolution.
    """

    def __init__(self, channels: int, skeleton: Skeleton, *, rngs: nnx.Rngs) -> None:
        self.to_heatmaps = map_head(channels, skeleton.num_joints, dtype=None, rngs=rngs)
        self.to_fields = map_head(channels, 3 * skeleton.num_limbs, dtype=None, rngs=rngs)
        self.confidence = LocalHead(channels, skeleton.num_limbs + skeleton.num_joints)

    def __call__(self, features: Features) -> Prediction:
        """The maps, and a weight for each from the features under its peak."""
        heatmaps = self.to_heatmaps(features := as_float(features))
        fields = self.to_fields(features).reshape(*features.shape[:-1], -1, 3)
        return _weighed(heatmaps, fields, self.confidence(features, _strengths(heatmaps, fields)))


def weighed_by_peaks(heatmaps: Features, fields: Fields | None) -> Prediction:
    peaks = jax.lax.stop_gradient(_strengths(heatmaps, fields)).max(axis=(1, 2))
    return _weighed(heatmaps, fields, jnp.clip(peaks, 0, 1))


def with_leading_axes(flat: Prediction, batch: tuple[int, ...]) -> Prediction:
    return jax.tree.map(lambda array: array.reshape(*batch, *array.shape[1:]), flat)


def _strengths(heatmaps: Features, fields: Fields | None) -> Features:
    """One map for each weight: limbs first, then joints."""
    return heatmaps if fields is None else jnp.concatenate([field_norms(fields), heatmaps], -1)


def _weighed(
    heatmaps: Features, fields: Fields | None, weights: Float[Array, "batch output"]
) -> Prediction:
    limbs = weights.shape[-1] - heatmaps.shape[-1]
    limb_weights, joint_weights = jnp.split(weights + LEAST_WEIGHT, [limbs], axis=-1)
    return Prediction(heatmaps, fields, joint_weights, None if fields is None else limb_weights)


def map_head(inputs: int, outputs: int, *, dtype: Any, rngs: nnx.Rngs) -> nnx.Linear:
    """A 1×1 convolution that starts near zero, as most of every target map is."""
    return nnx.Linear(
        inputs, outputs, kernel_init=nnx.initializers.normal(1e-3), dtype=dtype, rngs=rngs
    )
