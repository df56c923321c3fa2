"""What the scorers of stochastic triangulation see. None of it depends on the world's frame."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from lof_jax.body.anatomy import skeleton_for
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum, safe_norm, safe_unit
from lof_jax.triangulation.blocks import Block, Vector, minus, scaled
from lof_jax.triangulation.hypotheses import Pool

_PARTS = ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
MAIN_JOINTS = skeleton_for([f"{side}_{part}" for side in ("left", "right") for part in _PARTS])

_SHOULDERS, _HIPS = np.array([0, 6]), np.array([3, 9])
# Four limbs, the trunk's side and its diagonal; the same on the right; then the two widths.
_LEFT_SPANS = np.array([(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (0, 9)])
_SPANS = np.concatenate([_LEFT_SPANS, (_LEFT_SPANS + 6) % 12, [_SHOULDERS, _HIPS]])
POSE_FEATURES = 3 * MAIN_JOINTS.num_joints + len(_SPANS) + len(_LEFT_SPANS)

_TOLERANCES = (1.0, 2.0, 4.0, 8.0)
"""In units of the frame's own noise."""
RAY_FEATURES = 6 + 4 * len(_TOLERANCES)
_LEAST_NOISE = 1e-4
"""Radians: a tenth of a pixel, which no detector reaches, and well above rounding."""


def normalise_poses(poses: Pool) -> Pool:
    """The main joints about the middle of the hips, with the shoulders in the plane z = 0.

    Bartol et al. (2022) leave the rotation in that plane to the world. Here x runs along the
    shoulders.
    """
    poses = poses - poses[:, _HIPS].mean(axis=1, keepdims=True)
    left, right = poses[:, _SHOULDERS[0]], poses[:, _SHOULDERS[1]]
    x, z = safe_unit(left - right), safe_unit(jnp.cross(left, right))
    return einsum("hja,hba->hjb", poses, jnp.stack([x, jnp.cross(z, x), z], axis=1))


def pose_features(poses: Pool, placed: Bool[Array, " joint"]) -> Float[Array, "hypothesis feature"]:
    """Normalised coordinates, part lengths, and how far left and right lengths differ.

    The unit is the pool's own size, so a child scores as an adult does. What is missing is 0.
    """
    known = placed[_SPANS].all(axis=-1)[None]
    lengths = jnp.where(known, safe_norm(poses[:, _SPANS[:, 0]] - poses[:, _SPANS[:, 1]]), 0)
    # A mean of roots, which one wild hypothesis hardly moves.
    roots = jnp.sqrt(jnp.where(lengths > 0, lengths, 1)) * (lengths > 0)
    size = (roots.sum() / (len(poses) * jnp.maximum(known.sum(), 1))) ** 2
    size = jnp.where(size > 0, size, 1)

    oriented = placed & placed[_SHOULDERS].all() & placed[_HIPS].all()
    coordinates = jnp.where(oriented[None, :, None], normalise_poses(poses) / size, 0)
    logs = jnp.where(known, jnp.log(lengths / size + 0.01), 0)
    side = len(_LEFT_SPANS)
    left, right = np.s_[:, :side], np.s_[:, side : 2 * side]
    asymmetry = jnp.abs(logs[left] - logs[right]) * (known[left] & known[right])
    # The factors give each group a like say at the start of training.
    groups = [coordinates.reshape(len(poses), -1) / 2, 2 * logs, 10 * asymmetry]
    return jnp.concatenate(groups, axis=-1)


def ray_features(
    cameras: Cameras,
    rays: Float[Array, "view joint 3"],
    subsets: Float[Array, "hypothesis view joint"],
    seen: Bool[Array, "view joint"],
    pool: Pool,
) -> Float[Array, "feature joint hypothesis"]:
    """How well the views inside and outside its subset agree with each joint's hypothesis.

    Everything is pooled over the views, so their number and order do not matter.
    """
    ray = Vector(*jnp.moveaxis(jnp.where(seen[..., None], rays, 0), -1, 0)[..., None])
    offset = Vector(*(pool.T[:, None] - cameras.centres.T[:, :, None, None]))
    chord = minus(scaled(offset, jax.lax.rsqrt(offset.dot(offset) + 1e-12)), ray)
    squared = chord.dot(chord)
    inside, seen = jnp.moveaxis(subsets > 0, 0, -1), seen[..., None]
    outside = seen & ~inside

    used, left_out = jnp.maximum(inside.sum(axis=0), 1), outside.sum(axis=0)
    views = used + left_out
    residuals = (jnp.sum(seen * jnp.sqrt(jnp.sqrt(squared)), axis=0) / views).min(axis=-1) ** 2
    noise = jnp.nan_to_num(jnp.nanmedian(jnp.where(views[:, 0] > 2, residuals, jnp.nan)))
    squared = squared / jnp.maximum(noise, _LEAST_NOISE) ** 2

    block = Block(*einsum("evj,vjh->ejh", jnp.stack(ray.across())[..., 0], inside))
    adjugate = block.adjugate()
    firmness = block.rows[0].dot(adjugate.rows[0]) / jnp.maximum(adjugate.trace, 1e-6)
    farthest_in = jnp.where(inside, squared, 0).max(axis=0)
    nearest_out = jnp.where(outside, squared, 1e4).min(axis=0).clip(max=1e4)
    overall = [used, views, 1 + left_out, jnp.maximum(firmness, 1e-4)]
    overall = jnp.log(jnp.stack([*overall, (1 + farthest_in) ** 0.5, (1 + nearest_out) ** 0.25]))

    def at_tolerance(tolerance: Array) -> Array:
        agreement = 1 / (1 + squared / tolerance**2)
        within, without = (jnp.sum(where * agreement, axis=0) for where in (inside, outside))
        behind_best = (within + without).max(axis=-1, keepdims=True) - within - without
        counts = jnp.log1p(jnp.stack([used - within, without, behind_best]))
        return jnp.stack([counts[0], within / used, *counts[1:]])

    by_tolerance = jax.vmap(at_tolerance)(jnp.array(_TOLERANCES, squared.dtype))
    return jnp.concatenate([overall, by_tolerance.reshape(-1, *used.shape)])
