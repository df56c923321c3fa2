"""Structural triangulation (Chen et al. 2022): the best pose whose bones have known lengths."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import as_float
from lof_jax.geometry.skeleton import Skeleton
from lof_jax.triangulation.blocks import Vector, minus, plus, scaled
from lof_jax.triangulation.compound import normal_equations, triangulate_compound
from lof_jax.triangulation.regular import invert_regular
from lof_jax.triangulation.step_constraint import constrain_lengths
from lof_jax.triangulation.terms import JointTerms, Seen, joint_terms, limb_terms, sum_over_views
from lof_jax.triangulation.tree import solve_tree
from lof_jax.triangulation.views import Views, batch_shape

# The unconstrained pose, which of its joints are determined, and H⁻¹ Dᵀ.
Start = tuple[Vector, Bool[Array, "joint pose"], Float[Array, "pose 3 joint 3 limb"]]


@functools.partial(jax.jit, static_argnames="steps")
def triangulate_structural(
    cameras: Cameras,
    skeleton: Skeleton,
    keypoints: Float[ArrayLike, "*batch view joint 2"],
    weights: Float[ArrayLike, "*batch view joint"],
    bone_lengths: Float[ArrayLike, "*batch limb"],
    steps: int = 3,
    *,
    limb_points: Float[ArrayLike, "*batch view limb 2"] | None = None,
    limb_directions: Float[ArrayLike, "*batch view limb 3"] | None = None,
    limb_weights: Float[ArrayLike, "*batch view limb"] | None = None,
) -> Float[Array, "*batch joint 3"]:
    """The pose of least algebraic error (Eq. 4) with the given bone lengths, in `steps` steps.

    More steps meet the lengths more closely; 1 is the plain closed form, and 0 ignores them.
    A length that is NaN, or not positive, leaves its bone free. With the three limb arguments,
    the cost is that of `triangulate_compound`. A joint that the cost alone leaves undetermined
    comes back NaN, since a length would give it two places.
    """
    joints, limbs = skeleton.num_joints, skeleton.num_limbs
    of_limbs = {
        "limb_points": (limb_points, (limbs, 2)),
        "limb_directions": (limb_directions, (limbs, 3)),
        "limb_weights": (limb_weights, (limbs,)),
    }
    given = {name: (array, axes) for name, (array, axes) in of_limbs.items() if array is not None}
    if 0 < len(given) < len(of_limbs):
        raise InputError(f"Only {', '.join(given)} given. Give {', '.join(of_limbs)}, or none.")
    if steps < 0:
        raise InputError(f"`steps` is {steps}. Give 0 or more.")
    lengths = as_float(bone_lengths)
    if lengths.shape[-1:] != (limbs,):
        raise InputError(
            f"`bone_lengths` has shape {lengths.shape}. Skeleton {skeleton.name} has {limbs} "
            f"limbs, so it must be (..., {limbs})."
        )
    lengths = lengths[..., None, :]
    batch = batch_shape(
        cameras,
        keypoints=(keypoints, (joints, 2)),
        weights=(weights, (joints,)),
        bone_lengths=(jnp.repeat(lengths, cameras.num_views, axis=-2), (limbs,)),
        **given,
    )
    views = Views(cameras, batch)
    if given:
        arrays = [array for array, _ in given.values()]
        pose, determined, response = _start_with_limbs(views, skeleton, keypoints, weights, *arrays)
    else:
        pose, determined, response = _start(views, skeleton, keypoints, weights)
    if steps and limbs:
        lengths = views.lanes(lengths)[0].astype(response.dtype)
        lengths = jnp.where(determined[skeleton.limbs].all(1) & jnp.isfinite(lengths), lengths, 0)
        constrain = jax.vmap(functools.partial(constrain_lengths, skeleton, steps=steps))
        moved = constrain(jnp.moveaxis(jnp.stack(pose), -1, 0), response, lengths.T)
        pose = Vector(*jnp.moveaxis(moved, 0, -1))
    return views.positions(pose, determined)


def _start(views: Views, skeleton: Skeleton, keypoints: ArrayLike, weights: ArrayLike) -> Start:
    terms = _algebraic_terms(views, keypoints, weights)
    inverse, determined = invert_regular(terms.diagonal, terms.seen.in_stereo)
    blocks = jnp.stack([jnp.stack(row, axis=-1) for row in inverse.rows]).transpose(2, 0, 1, 3)
    response = blocks[..., None] * _incidence(skeleton)[None, None, :, None, :]
    return inverse.times(terms.right), determined, response


def _start_with_limbs(
    views: Views, skeleton: Skeleton, keypoints: ArrayLike, weights: ArrayLike, *limbs: ArrayLike
) -> Start:
    pose = triangulate_compound(views.cameras, skeleton, keypoints, weights, *limbs)
    pose = views.lanes(pose - views.origin)
    determined = jnp.isfinite(pose[:, 0])
    pose = Vector(*jnp.unstack(jnp.where(determined[:, None], pose, 0), axis=1))

    terms = joint_terms(views, keypoints, weights), limb_terms(views, *limbs)
    matrix, right = normal_equations(skeleton, *terms)

    def respond(axis: Float[Array, "3"], pull: Float[ArrayLike, " joint"]) -> Array:
        pulls = jnp.broadcast_to(jnp.asarray(pull, right.x.dtype)[:, None], right.x.shape)
        return jnp.stack(solve_tree(skeleton, matrix, Vector(*(pulls * a for a in axis)))[0])

    axes = jnp.eye(3, dtype=right.x.dtype)
    response = jax.vmap(jax.vmap(respond, (None, 1)), (0, None))(axes, _incidence(skeleton))
    return pose, determined, response.transpose(4, 2, 3, 0, 1)


def _algebraic_terms(views: Views, keypoints: ArrayLike, weights: ArrayLike) -> JointTerms:
    """Eq. 4, on undistorted pixels, with each joint's weights scaled to sum to 1."""
    local, weights = views.local_rays(keypoints, weights)
    weights = jnp.where(local.z > 0, weights, 0)
    depth, total = jnp.where(local.z > 0, local.z, 1), sum_over_views(weights)
    # One factor for the whole rig changes nothing, and keeps the blocks near 1.
    K = views.cameras.K / views.cameras.K[..., :1, :1].mean(axis=-3, keepdims=True)
    fx, skew, fy = (views.lanes(K[..., *entry, None]) for entry in ((0, 0), (0, 1), (1, 1)))
    x = minus(views.axis(0), scaled(views.axis(2), local.x / depth))
    y = minus(views.axis(1), scaled(views.axis(2), local.y / depth))
    metric = plus(plus(scaled(x, fx), scaled(y, skew)).outer(), scaled(y, fy).outer())
    metric = scaled(metric, weights / jnp.where(total > 0, total, 1)[None])
    return JointTerms(
        *sum_over_views((metric, metric.times(views.centres))), Seen.by(views, weights)
    )


def _incidence(skeleton: Skeleton) -> Float[np.ndarray, "joint limb"]:
    """Dᵀ, for one coordinate."""
    ends = np.eye(skeleton.num_joints, dtype=np.float32)[skeleton.limbs]
    return (ends[:, 1] - ends[:, 0]).T
