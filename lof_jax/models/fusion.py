"""Canonical fusion (Remelli et al., 2020), and that paper's two baselines."""

import dataclasses
from typing import Any, Literal

import jax.numpy as jnp
from flax import nnx
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import as_float, einsum
from lof_jax.models.config import NetworkConfig
from lof_jax.models.layers import ConvNorm, Features
from lof_jax.models.network import ImageModel, Prediction, map_head
from lof_jax.models.resnet import Decoder, Encoder

ViewFeatures = Float[Array, "batch view height width channel"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class FusionConfig(NetworkConfig):
    """A network that joins the features of all views before it decodes each."""

    fusion: Literal["none", "concatenation", "canonical"] = "canonical"
    """Baseline, Fusion and Canonical Fusion, in Remelli et al. (2020)."""
    views: int = 4
    """How many views a network that fuses takes at once."""
    points: int = 100
    """The features at each place of the coarsest map are read as this many points."""

    input_hw: tuple[int, int] = (256, 256)
    channel_order: Literal["rgb", "bgr"] = "rgb"
    fields: Literal["lof", "paf", "none"] = "none"
    confidence: Literal["global", "local", "context", "peak"] = "peak"
    inverse_temperature: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fields != "none" or self.confidence != "peak" or min(self.views, self.points) < 1:
            raise InputError(
                "A fusion network has no fields and no confidence head. Leave `fields` and "
                "`confidence` out, and give `views` and `points` as 1 or more."
            )


class FusionNetwork(ImageModel):
    """An encoder, a block that mixes the views' coarsest features, and a decoder to heatmaps."""

    def __init__(self, config: FusionConfig, skeleton: Skeleton, *, rngs: nnx.Rngs) -> None:
        super().__init__(config, skeleton)
        self.dtype = jnp.bfloat16 if config.bfloat16 else None
        common = {"dtype": self.dtype, "rngs": rngs}
        self.views = config.views
        self.encoder = Encoder(config, **common)
        channels = self.encoder.channels
        self.block = None if config.fusion == "none" else Fusion(channels[-1], config, **common)
        self.decoder = Decoder(channels, config, **common)
        self.to_heatmaps = map_head(config.decoder_widths[-1], skeleton.num_joints, **common)

    def __call__(
        self, images: Float[ArrayLike, "*batch view height width 3"], cameras: Cameras
    ) -> Prediction:
        """Heatmaps, whose soft-argmax is Eq. 6, and equal weights. `cameras` are the crops'."""
        images, batch = self.flatten_images(images)
        pyramid = self.encoder(images)
        if self.block is not None:
            projections = self._projections(cameras, images, batch)
            pyramid[-1] = _in_one_batch(self.block(self._by_view(pyramid[-1]), projections))
        return self._decode(pyramid, batch)

    def decode_views(
        self,
        images: Float[ArrayLike, "*batch view height width 3"],
        cameras: Cameras,
        new_cameras: Cameras,
    ) -> Prediction:
        """The heatmaps that any number of `new_cameras` would give, which took no picture (Fig. 5).

        They are crops of the same size as the images.
        """
        if self.block is None or not self.block.canonical or self.decoder.skips:
            raise InputError(
                "Only a network that decodes from the world's frame alone can show new views. "
                'Train one with fusion = "canonical", and without `skip_connections`.'
            )
        images, batch = self.flatten_images(images)
        projections = self._projections(cameras, images, batch)
        fused = self.block.fuse(self._by_view(self.encoder(images)[-1]), projections)
        new_batch = (*batch[:-1], new_cameras.num_views)
        new = _flat_projections(new_cameras, images.shape[1:3], new_batch)
        return self._decode([_in_one_batch(self.block.spread(fused, new))], new_batch)

    def _projections(
        self, cameras: Cameras, images: Features, batch: tuple[int, ...]
    ) -> Float[Array, "batch view 3 4"]:
        if batch[-1:] != (self.views,) or cameras.num_views != self.views:
            raise InputError(
                f"This network fuses {self.views} views. It got {cameras.num_views} cameras and "
                f"images with leading axes {batch}. Give {self.views} views of each."
            )
        return _flat_projections(cameras, images.shape[1:3], batch)

    def _by_view(self, features: Features) -> ViewFeatures:
        return features.reshape(-1, self.views, *features.shape[1:])

    def _decode(self, pyramid: list[Features], batch: tuple[int, ...]) -> Prediction:
        heatmaps = as_float(self.to_heatmaps(self.decoder(pyramid)))
        heatmaps = heatmaps.reshape(*batch, *heatmaps.shape[1:])
        return Prediction(heatmaps, None, jnp.ones_like(heatmaps[..., 0, 0, :]), None)


class Fusion(nnx.Module):
    """Two 1×1 convolutions over all views' features: in the world's frame, or as they come."""

    def __init__(self, channels: int, config: FusionConfig, *, dtype: Any, rngs: nnx.Rngs) -> None:
        self.views, self.canonical = config.views, config.fusion == "canonical"
        in_image, in_world = 3 * config.points, 4 * config.points
        per_view = in_world if self.canonical else in_image
        outputs = in_world if self.canonical else self.views * in_image
        self.to_points = ConvNorm(channels, in_image, 1, dtype=dtype, rngs=rngs)
        self.mix = ConvNorm(self.views * per_view, in_world, 1, dtype=dtype, rngs=rngs)
        self.unmix = ConvNorm(in_world, outputs, 1, dtype=dtype, rngs=rngs)
        self.from_points = ConvNorm(in_image, channels, 1, dtype=dtype, rngs=rngs)

    def __call__(
        self, features: ViewFeatures, projections: Float[Array, "batch view 3 4"]
    ) -> ViewFeatures:
        return self.spread(self.fuse(features, projections), projections)

    def fuse(self, features: ViewFeatures, projections: Float[Array, "batch view 3 4"]) -> Features:
        points = _in_each_view(self.to_points, features)
        if self.canonical:
            points = transform_features(points, right_inverse(projections))
        return self.unmix(nnx.relu(self.mix(jnp.concatenate(jnp.unstack(points, axis=1), -1))))

    def spread(self, fused: Features, projections: Float[Array, "batch view 3 4"]) -> ViewFeatures:
        if self.canonical:
            copies = jnp.stack([fused] * projections.shape[1], axis=1)
            points = transform_features(copies, projections)
        else:
            points = jnp.stack(jnp.split(fused, self.views, axis=-1), axis=1)
        return nnx.relu(_in_each_view(self.from_points, points))


def _in_one_batch(features: ViewFeatures) -> Features:
    return features.reshape(-1, *features.shape[2:])


def _in_each_view(layer: ConvNorm, features: ViewFeatures) -> ViewFeatures:
    return layer(_in_one_batch(features)).reshape(*features.shape[:4], -1)


def _flat_projections(
    cameras: Cameras, image_hw: tuple[int, ...], batch: tuple[int, ...]
) -> Float[Array, "batch view 3 4"]:
    projections = jnp.broadcast_to(crop_projections(cameras, image_hw), (*batch, 3, 4))
    return projections.reshape(-1, batch[-1], 3, 4)


def transform_features(
    features: Float[Array, "*batch height width channel"], matrix: Float[Array, "*batch out in"]
) -> Float[Array, "*batch height width new_channel"]:
    """A feature transform layer: reads the channels as points, and applies `matrix` to each."""
    points = features.reshape(*features.shape[:-1], matrix.shape[-1], -1)
    return einsum("...oi,...hwip->...hwop", matrix, points).reshape(*features.shape[:-1], -1)


def crop_projections(
    cameras: Cameras, image_hw: tuple[int, ...]
) -> Float[Array, "*batch view 3 4"]:
    """Projection matrices with entries near 1, whatever the rig's unit, origin and lenses.

    The image runs from -1 to 1. The world keeps its axes, but its origin is on the ray through the
    crop's centre, where the person is, and its unit is half of the crop's height there.
    """
    height, width = image_hw
    to_unit = jnp.array([[2, 0, 1 - width], [0, 2, 1 - height], [0, 0, height]]) / height
    K = einsum("ab,...bc->...ac", to_unit, cameras.K)
    turn = einsum("...ab,...bc->...ac", K, cameras.R) / K[..., 1:2, 1:2]
    return jnp.concatenate([turn, jnp.zeros_like(turn[..., :1]).at[..., 2, 0].set(1)], axis=-1)


def right_inverse(projections: Float[Array, "*batch 3 4"]) -> Float[Array, "*batch 4 3"]:
    """The Moore-Penrose inverse, which stands for the paper's P⁻¹."""
    gram = einsum("...ac,...bc->...ab", projections, projections)
    return jnp.linalg.solve(gram, projections).mT
