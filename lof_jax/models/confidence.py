"""The heads that say how far to trust each map. Their outputs are limbs first, and then joints."""

from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.fields.regression import pool_field, soft_argmax
from lof_jax.geometry.numerics import as_float, safe_norm, safe_unit
from lof_jax.models.layers import ConvNorm, Features

Fields = Float[Array, "batch height width limb axis"]

# Soft enough that the local head reads a peak's neighbourhood, and a rival peak too.
_ATTENTION_SHARPNESS = 12.0
_PLACE_SHARPNESS = 30.0
_CONTEXT_WIDTH = 48


class GlobalHead(nnx.Module):
    """The confidence head of Chen et al. (2024)."""

    def __init__(
        self, inputs: int, width: int, outputs: int, *, dtype: Any, rngs: nnx.Rngs
    ) -> None:
        self.convs = nnx.List(
            ConvNorm(*sizes, 3, use_bias=True, dtype=dtype, rngs=rngs)
            for sizes in ((inputs, 2 * width), (2 * width, width))
        )
        self.dense = nnx.List(
            nnx.Linear(*sizes, dtype=dtype, rngs=rngs)
            for sizes in ((width, 2 * width), (2 * width, width), (width, outputs))
        )

    def __call__(self, features: Features) -> Float[Array, "batch output"]:
        for conv in self.convs:
            features = nnx.relu(nnx.max_pool(conv(features), (2, 2), (2, 2)))
        hidden = features.mean(axis=(1, 2))
        for dense in self.dense[:-1]:
            hidden = nnx.relu(dense(hidden))
        return nnx.sigmoid(as_float(self.dense[-1](hidden)))


class LocalHead(nnx.Module):
    """A weight for each map, from its peak's height and the features under the peak."""

    def __init__(self, inputs: int, outputs: int) -> None:
        self.kernel = nnx.Param(jnp.zeros((outputs, inputs), jnp.float32))
        self.bias = nnx.Param(jnp.full(outputs, -3, jnp.float32))
        # Before any end-to-end training, a higher peak already weighs more.
        self.peak_gain = nnx.Param(jnp.full(outputs, 5, jnp.float32))

    def __call__(
        self, features: Features, maps: Float[Array, "batch height width output"]
    ) -> Float[Array, "batch output"]:
        return nnx.sigmoid(self.read_peaks(features, maps)[0])

    def read_peaks(
        self, features: Features, maps: Float[Array, "batch height width output"]
    ) -> tuple[Float[Array, "batch output"], Float[Array, "batch output"]]:
        """Each weight's logit, and each peak's height."""
        attention = jax.nn.softmax(_ATTENTION_SHARPNESS * maps, axis=(1, 2))
        under_peak = jnp.einsum("bhwo,bhwc->boc", attention, features)
        height = jnp.sum(attention * maps, axis=(1, 2))
        learned = jnp.sum(under_peak * self.kernel[...], axis=-1) + self.bias[...]
        return learned + self.peak_gain[...] * height, height


class ContextHead(LocalHead):
    """Corrects the local head's weights by how well each limb's maps agree with each other.

    A joint on the wrong limb has a fine peak, but its field then points elsewhere, or it lies on
    its twin. One small perceptron judges every limb, and moves its weight and those of its ends.
    """

    def __init__(
        self, inputs: int, skeleton: Skeleton, has_fields: bool, *, rngs: nnx.Rngs
    ) -> None:
        super().__init__(inputs, skeleton.num_joints + has_fields * skeleton.num_limbs)
        self.skeleton, width = skeleton, _CONTEXT_WIDTH
        self.to_hidden = nnx.Linear(17 if has_fields else 10, width, rngs=rngs)
        self.of_limb = nnx.Param(jnp.zeros((skeleton.num_limbs, width), jnp.float32))
        self.with_body = nnx.Linear(2 * width, width, rngs=rngs)
        # It starts as the local head, so that it can take over a trained one.
        self.to_changes = nnx.Linear(width, 3, kernel_init=nnx.initializers.zeros, rngs=rngs)

    def weigh(
        self,
        features: Features,
        maps: Float[Array, "batch height width output"],
        fields: Fields | None,
    ) -> Float[Array, "batch output"]:
        logits, heights = self.read_peaks(features, maps)
        cues = jax.lax.stop_gradient(self._cues(maps, fields, logits, heights))
        hidden = nnx.relu(self.to_hidden(cues) + self.of_limb[...][None])
        body = jnp.broadcast_to(hidden.mean(axis=1, keepdims=True), hidden.shape)
        changes = self.to_changes(nnx.relu(self.with_body(jnp.concatenate([hidden, body], -1))))
        ends = logits.shape[-1] - self.skeleton.num_joints + self.skeleton.limbs
        logits = logits.at[:, ends].add(changes[..., 1:])
        if fields is not None:
            logits = logits.at[:, : self.skeleton.num_limbs].add(changes[..., 0])
        return nnx.sigmoid(logits)

    def _cues(
        self, maps: Array, fields: Fields | None, logits: Array, heights: Array
    ) -> Float[Array, "batch limb cue"]:
        """Each is scaled to lie within about 2 of 0."""

        def size(offsets: Array) -> Array:
            return jnp.log(safe_norm(offsets) + 0.02) + 2.5

        logs = jax.nn.log_softmax(_ATTENTION_SHARPNESS * maps, axis=(1, 2))
        spreads = -jnp.sum(jnp.exp(logs) * logs, axis=(1, 2))
        of_peaks = jnp.stack([logits / 2, 4 * heights - 2.4, spreads - 3], axis=-1)
        places = soft_argmax(maps, _PLACE_SHARPNESS) / maps.shape[1]
        first_joint, limbs = maps.shape[-1] - self.skeleton.num_joints, self.skeleton.limbs
        joints = places[:, first_joint:]
        start, end = jnp.unstack(joints[:, limbs], axis=2)
        from_twins = size(joints - joints[:, self.skeleton.mirror])
        overall = jnp.broadcast_to(of_peaks[..., 1].mean(axis=1, keepdims=True), start.shape[:2])
        cues = [
            *jnp.unstack(of_peaks[:, first_joint + limbs].reshape(*start.shape[:2], -1), axis=-1),
            *jnp.unstack(from_twins[:, limbs], axis=-1),
            size(along := end - start),
            overall,
        ]
        if fields is not None:
            seen = safe_unit(pool_field(fields))[..., :2]
            across = along[..., :1] * seen[..., 1:] - along[..., 1:] * seen[..., :1]
            cues += [
                *jnp.unstack(of_peaks[:, :first_joint], axis=-1),
                2 * safe_norm(seen) - 1,
                jnp.sum(along * seen, axis=-1) / (safe_norm(along) + 0.02),
                size(across),
                size(places[:, :first_joint] - (start + end) / 2),
            ]
        return jnp.stack(cues, axis=-1)
