"""Bone lengths from triangulated joints, without the bias that noise gives them.

Noise makes a bone look longer, by far the most along a narrow pair's line of sight. So the length
is the one that is likeliest over all directions in which the bone might point.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lof_jax.body.bones import Bones, Positions, bone_vectors
from lof_jax.body.size import body_radius
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median
from lof_jax.geometry.numerics import einsum
from lof_jax.motion import noise
from lof_jax.motion.per_frame import by_joints
from lof_jax.runtime.batching import pad_frames, spread_frames
from lof_jax.runtime.programs import stored
from lof_jax.runtime.threads import parallel_map
from lof_jax.take import Observations
from lof_jax.triangulation.linear import triangulate_linear

FEWEST_FRAMES, SAMPLED_FRAMES = 5, 128

_ANGLES, _EM_STEPS = 40, 3
# Each stage searches this far, in log length, around the last one's best, and with these
# standard deviations of the length.
_STAGES = ((0.6, [0.12]), (0.2, [0.06]), (0.06, [0.0, 0.06, 0.12, 0.24]))
_GRID = np.linspace(-1, 1, 5, dtype=np.float32)
_STRAYS = 0.02 / 30
"""The density of gross errors: their share, over the volume that they fill."""


class Measured(NamedTuple):
    """NaN for two joints that are never placed together."""

    lengths: Float[np.ndarray, " bone"]
    standard_error: Float[np.ndarray, " bone"]
    """Of a length measured from one frame."""
    length_std: Float[np.ndarray, " bone"]
    """How much the true length varies, as a share of it."""


class LengthSample(NamedTuple):
    """Triangulated frames from all over the take, in body diameters."""

    positions: Float[np.ndarray, "frame joint 3"]
    covariances: Float[np.ndarray, "frame joint 3 3"]
    independent_frames: float
    ray_error: float
    """How far a ray passes from its joint, along one axis."""
    diameter: float = 1.0
    """Twice the usual `body_radius`, in the cameras' unit."""

    def measure(self, bones: Bones) -> Measured:
        vectors = bone_vectors(self.positions, bones)
        return measure_lengths(vectors, self.covariances[:, bones].sum(axis=2))


def lengths_in_take(cameras: Cameras, observations: Observations) -> Float[np.ndarray, " limb"]:
    """In the cameras' unit. NaN for a limb that is placed in fewer than `FEWEST_FRAMES`."""
    limbs, weights = observations.skeleton.limbs, noise.relative_weights(observations.weights)
    positions = by_joints(triangulate_linear, cameras, observations)
    enough = np.isfinite(bone_vectors(positions, limbs)[..., 0]).sum(axis=0) >= FEWEST_FRAMES
    if not enough.any():
        return np.full(len(limbs), np.nan)
    frames = noise.sample_frames(observations.stereo_frames)
    of_rays = noise.cross_rays(cameras, observations.select_frames(frames), weights[frames]).noise
    sample = sample_for_lengths(positions, np.asarray(cameras.centres, float), weights, of_rays)
    return np.where(enough, sample.diameter * sample.measure(limbs).lengths, np.nan)


def sample_for_lengths(
    positions: Positions,
    centres: Float[np.ndarray, "view 3"],
    weights: Float[np.ndarray, "frame view joint"],
    ray_noise: noise.Noise,
) -> LengthSample:
    """Of linearly triangulated positions, of which some are finite."""
    useful = np.flatnonzero(np.isfinite(positions).any(axis=(1, 2)))
    poses = positions[useful[spread_frames(len(useful))]]
    # A single point has no size, so its distance gives the scale.
    distance = median(np.linalg.norm(poses[:, :, None] - centres, axis=-1))
    diameter = 2 * median(body_radius(poses)) or distance / 10

    frames = useful[spread_frames(len(useful), SAMPLED_FRAMES)]
    offsets = (positions[frames, None] - centres[:, None]) / diameter
    squared = (offsets**2).sum(axis=-1)
    across = np.eye(3) - offsets[..., None] * offsets[..., None, :] / squared[..., None, None]
    variances = squared * ray_noise.total
    information = ((weights[frames] / variances)[..., None, None] * across).sum(axis=1)
    covariances = np.linalg.inv(np.nan_to_num(information) + np.eye(3))
    independent = len(useful) / ray_noise.repeats(len(useful))
    ray_error = float(np.sqrt(median(variances)))
    return LengthSample(positions[frames] / diameter, covariances, independent, ray_error, diameter)


def measure_lengths(
    bones: Float[np.ndarray, "frame bone 3"], covariances: Float[np.ndarray, "frame bone 3 3"]
) -> Measured:
    """From at most `SAMPLED_FRAMES` noisy vectors for each bone, of which any may be NaN."""
    seen = np.isfinite(bones[..., 0] + covariances[..., 0, 0])
    bones = np.where(seen[..., None], bones, 1)
    covariances = np.where(seen[..., None, None], covariances, np.eye(3))
    axis = _longest_axes(covariances)
    along = np.einsum("fbi,fbi->fb", axis, np.einsum("fbij,fbj->fbi", covariances, axis))
    across = (np.einsum("fbii->fb", covariances) - along) / 2
    apparent = np.linalg.norm(bones, axis=-1)
    usual_length = median(np.where(seen, apparent, np.nan), axis=0)
    unit = np.where(usual_length > 0, usual_length, 1)
    usual = np.linalg.eigh(np.einsum("fb,fbi,fbj->bij", seen, axis, axis))[1][..., 2]
    deep = (bones * axis).sum(axis=-1) * np.copysign(1, (axis * usual).sum(axis=-1))
    wide = np.sqrt((apparent**2 - deep**2).clip(0))
    arrays = [seen, deep / unit, wide / unit, along / unit**2, across / unit**2]
    arrays = pad_frames([array.astype(np.float32) for array in arrays], SAMPLED_FRAMES)
    share, length_std = _likeliest(_Vectors(*(jnp.asarray(array.T) for array in arrays)))

    lengths = usual_length * share
    tilt = (1 - (wide / unit / share) ** 2).clip(0.05, 1)
    information = (seen / (across + tilt * along)).sum(axis=0) / seen.sum(axis=0).clip(1)
    return Measured(lengths, information.clip(1e-12) ** -0.5, length_std)


def _longest_axes(covariances: Float[np.ndarray, "*batch 3 3"]) -> Float[np.ndarray, "*batch 3"]:
    """From the 32nd power of each, which takes a quarter of the time of `eigh`."""
    power = np.moveaxis(covariances, (-2, -1), (0, 1)).copy()
    for _ in range(5):
        power /= np.trace(power)
        power = sum(power[:, k, None] * power[None, k] for k in range(3))
    axes = np.take_along_axis(power, np.diagonal(power).argmax(axis=-1)[None, None], axis=0)[0]
    return np.moveaxis(axes / np.linalg.norm(axes, axis=0), 0, -1)


class _Vectors(NamedTuple):
    seen: Float[Array, "*bone frame"]
    deep: Float[Array, "*bone frame"]
    """The part along the noise's longest axis."""
    wide: Float[Array, "*bone frame"]
    """The rest."""
    deep_variance: Float[Array, "*bone frame"]
    wide_variance: Float[Array, "*bone frame"]


def _likeliest(vectors: _Vectors) -> tuple[Float[np.ndarray, " bone"], Float[np.ndarray, " bone"]]:
    """Each bone's length and its standard deviation, by a search on ever finer grids."""
    centre = length_std = np.zeros(len(vectors.seen), np.float32)
    for reach, length_stds in _STAGES:
        score = functools.partial(_scores, vectors, np.exp(centre[:, None] + reach * _GRID))
        scores = np.array(
            list(parallel_map(lambda s, score=score: np.asarray(score(s)), length_stds))
        )
        length_std, scores = (
            np.array(length_stds)[scores.max(axis=2).argmax(axis=0)],
            scores.max(axis=0),
        )
        middle = scores.argmax(axis=1).clip(1, len(_GRID) - 2)
        low, mid, high = np.take_along_axis(scores, middle[:, None] + [-1, 0, 1], axis=1).T
        vertex = ((high - low) / np.maximum(4 * mid - 2 * low - 2 * high, 1e-6)).clip(-1, 1)
        centre = centre + reach * (_GRID[middle] + vertex * (_GRID[1] - _GRID[0]))
    return np.exp(centre), length_std


@stored
@jax.jit
def _scores(
    vectors: _Vectors, lengths: Float[Array, "bone grid"], length_std: float
) -> Float[Array, "bone grid"]:
    def of_bone(bone: tuple[_Vectors, Array]) -> Float[Array, " grid"]:
        return jax.lax.map(lambda length: _log_likelihood(bone[0], length, length_std), bone[1])

    return jax.lax.map(of_bone, (vectors, lengths))


def _log_likelihood(vectors: _Vectors, length: Array, length_std: float) -> Float[Array, ""]:
    """Marginal over the bone's direction, whose prior is fitted by expectation-maximisation."""
    seen, deep, wide = vectors[:3]
    angles = (np.arange(_ANGLES, dtype=np.float32) + 0.5) * np.float32(np.pi / _ANGLES)
    depth, radius = length * np.cos(angles)[:, None], length * np.sin(angles)[:, None]
    # The sum over angles is smooth only if the noise spans a step of it.
    blur = length_std**2 + (1.5 / _ANGLES) ** 2
    along, across = 1 / (vectors.deep_variance + blur), 1 / (vectors.wide_variance + blur)
    bell = jnp.exp(-((deep - depth) ** 2 * along + (wide - radius) ** 2 * across) / 2)
    # Within 6% of i0e, the mean over the bone's rotation about the axis, and far cheaper.
    rotation = wide * across * radius
    around = jnp.sqrt((1 + rotation) / (1 + rotation * (3 + 2 * jnp.pi * rotation)))
    density = bell * around * (across * jnp.sqrt(along) / (2 * jnp.pi) ** 1.5)
    direction_prior = jnp.asarray(np.sin(angles) / np.sin(angles).sum())
    for _ in range(_EM_STEPS):
        direction_prior *= (
            einsum(
                "af,f->a", density, seen / (einsum("a,af->f", direction_prior, density) + _STRAYS)
            )
            + 1e-9
        )
        direction_prior /= direction_prior.sum()
    return jnp.sum(seen * jnp.log(einsum("a,af->f", direction_prior, density) + _STRAYS))
