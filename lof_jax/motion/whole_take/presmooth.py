"""Takes the jitter out of a window's start, which the fit would mistake for process noise."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.motion.whole_take import terms
from lof_jax.motion.whole_take.problem import Window
from lof_jax.motion.whole_take.terms import dot
from lof_jax.runtime.xla_fusion import over_views
from lof_jax.triangulation.blocks import Vector, scaled


def presmoothed(
    window: Window, options: EstimatorOptions = DEFAULTS
) -> Float[Array, "frame 3 joint"]:
    """Smoothed over time. Where its rays hardly fix a joint, it takes its usual place."""
    length = len(window.start)

    def mean(values: Array, seconds: float) -> Array:
        shares = terms.gaussian_means(length, seconds * window.fps)
        shares *= jnp.arange(length) < window.frames
        sums = shares @ values.reshape(length, -1)
        return (sums / shares.sum(axis=1, keepdims=True)).reshape(values.shape)

    near = mean(window.start, options.presmoothing_seconds)
    middle = near.mean(axis=-1, keepdims=True)
    usual = middle + mean(window.start - middle, options.posture_seconds)
    offsets = near - window.centres[:, None, :, None]
    squared = dot(offsets, offsets)
    certainty = options.posture_std**2 * window.rays.weights
    certainty /= window.rays.noise.total * squared**2
    across = Vector(*jnp.split(offsets, 3, axis=-2)).across()
    firmness = over_views(scaled(across, certainty))[0].shifted(1)
    change = firmness.inverse().times(Vector(*jnp.split(usual - near, 3, axis=-2)))
    # With one ray or none, the start has its place from the bones, which know better.
    return near + jnp.concatenate(change, axis=-2) * ((window.rays.weights > 0).sum(axis=0) > 1)
