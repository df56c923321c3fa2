"""Bone lengths from triangulated joints, without the bias that noise gives them.

Noise makes a bone look longer, by far the most along a narrow pair's line of sight. So the length
is the one that is likeliest over all directions in which the bone might point.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lof_jax.motion.batches import pad_frames

SAMPLED_FRAMES = 128

_ANGLES, _HABIT_STEPS = 40, 3
_SLACKS = (0.0, 0.06, 0.12, 0.24)
# Each stage searches this far, in log length, around the last one's best.
_REACHES = (0.6, 0.2, 0.06)
_GRID = np.linspace(-1, 1, 5)
_STRAYS = 0.02


class Measured(NamedTuple):
    """NaN for two joints that are never placed together."""

    lengths: Float[np.ndarray, " bone"]
    doubt: Float[np.ndarray, " bone"]
    """The deviation of a length measured from one frame."""
    slack: Float[np.ndarray, " bone"]
    """How much the true length varies, as a share of it."""


def measure_lengths(
    bones: Float[np.ndarray, "frame bone 3"], covariances: Float[np.ndarray, "frame bone 3 3"]
) -> Measured:
    """From at most `SAMPLED_FRAMES` noisy vectors for each bone, of which any may be NaN."""
    seen = np.isfinite(bones[..., 0] + covariances[..., 0, 0])
    bones = np.where(seen[..., None], bones, 1)
    variances, axes = np.linalg.eigh(np.where(seen[..., None, None], covariances, np.eye(3)))
    apparent = np.linalg.norm(bones, axis=-1)
    median = np.ma.filled(np.ma.median(np.ma.masked_where(~seen, apparent), axis=0), np.nan)
    unit = np.where(median > 0, median, 1)
    axis = axes[..., 2]
    usual = np.linalg.eigh(np.einsum("fb,fbi,fbj->bij", seen, axis, axis))[1][..., 2]
    deep = (bones * axis).sum(axis=-1) * np.copysign(1, (axis * usual).sum(axis=-1))
    wide = np.sqrt((apparent**2 - deep**2).clip(0))
    across, along = variances[..., :2].mean(axis=-1), variances[..., 2]
    arrays = [seen, deep / unit, wide / unit, along / unit**2, across / unit**2]
    arrays = pad_frames([array.astype(np.float32) for array in arrays], SAMPLED_FRAMES)
    share, slack = map(np.asarray, _likeliest(*arrays))

    lengths = median * share
    tilt = (1 - (wide / unit / share) ** 2).clip(0.05, 1)
    information = (seen / (across + tilt * along)).sum(axis=0) / seen.sum(axis=0).clip(1)
    return Measured(lengths, information.clip(1e-12) ** -0.5, slack)


@jax.jit
def _likeliest(
    seen: Float[Array, "frame bone"],
    deep: Float[Array, "frame bone"],
    wide: Float[Array, "frame bone"],
    along: Float[Array, "frame bone"],
    across: Float[Array, "frame bone"],
) -> tuple[Float[Array, " bone"], Float[Array, " bone"]]:
    """`deep` is the bone's part along the noise's longest axis, and `wide` is the rest."""
    angles = (jnp.arange(_ANGLES)[:, None, None] + 0.5) * jnp.pi / _ANGLES
    sines, cosines = jnp.sin(angles), jnp.cos(angles)

    def log_likelihood(log_length: Array, slack: Array) -> Float[Array, " bone"]:
        length = jnp.exp(log_length)
        # The sum over angles is smooth only if the noise spans a step of it.
        blur = slack**2 + (1.5 / _ANGLES) ** 2
        deep_variance, wide_variance = along + blur, across + blur
        depth, radius = length * cosines, length * sines
        bell = jnp.exp(
            -((deep - depth) ** 2) / deep_variance / 2 - (wide - radius) ** 2 / wide_variance / 2
        )
        # Within 6% of i0e, the mean over the bone's turn about the axis, and far cheaper.
        turn = wide * radius / wide_variance
        around = jax.lax.rsqrt(1 + turn * (2 + 2 * jnp.pi * turn) / (1 + turn))
        density = bell * around / ((2 * jnp.pi) ** 1.5 * wide_variance * jnp.sqrt(deep_variance))
        habit = sines / sines.sum()
        for _ in range(_HABIT_STEPS):
            shares = seen / (jnp.sum(habit * density, axis=0) + _STRAYS / 30)
            habit *= jnp.sum(density * shares, axis=1, keepdims=True) + 1e-9
            habit /= habit.sum(axis=0)
        return jnp.sum(seen * jnp.log(jnp.sum(habit * density, axis=0) + _STRAYS / 30), axis=0)

    def refine(centre: Array, reach: Array) -> tuple[Array, Array]:
        candidates = centre + reach * _GRID[:, None]
        scores = jax.lax.map(
            lambda slack: jax.lax.map(lambda length: log_likelihood(length, slack), candidates),
            jnp.array(_SLACKS, seen.dtype),
        )
        best_slack, scores = scores.max(axis=1).argmax(axis=0), scores.max(axis=0)
        middle = scores.argmax(axis=0).clip(1, len(_GRID) - 2)
        low, mid, high = (jnp.take_along_axis(scores, middle[None] + k, 0)[0] for k in (-1, 0, 1))
        vertex = ((high - low) / jnp.maximum(4 * mid - 2 * low - 2 * high, 1e-6)).clip(-1, 1)
        offset = jnp.asarray(_GRID)[middle] + vertex * (_GRID[1] - _GRID[0])
        return (centre + reach * offset).astype(seen.dtype), jnp.array(_SLACKS)[best_slack]

    log_length, slacks = jax.lax.scan(
        refine, jnp.zeros_like(seen[0]), jnp.array(_REACHES, seen.dtype)
    )
    return jnp.exp(log_length), slacks[-1]
