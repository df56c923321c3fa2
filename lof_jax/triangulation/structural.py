"""Structural triangulation (Chen et al. 2022): the best pose whose bones have known lengths."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import as_float, einsum, quotient
from lof_jax.runtime.devices import across_devices, grouped_on_cpu
from lof_jax.triangulation.blocks import Block, Vector, each, invert_regular, minus, plus, scaled
from lof_jax.triangulation.compound import normal_equations, triangulate_compound
from lof_jax.triangulation.step_constraint import constrain_lengths, links_from_joints
from lof_jax.triangulation.terms import JointTerms, joint_terms, limb_terms
from lof_jax.triangulation.tree import TreeMatrix, solve_tree
from lof_jax.triangulation.views import Views, batch_shape

Responses = Float[Array, "pose 3 link 3 limb"]

# A pose's response takes 10 kB. Keeping a few at a time in a CPU's cache doubles the speed.
_POSES_AT_ONCE = 16


@functools.partial(jax.jit, static_argnames="steps")
@across_devices(
    keypoints=3, weights=2, bone_lengths=1, limb_points=3, limb_directions=3, limb_weights=2
)
def triangulate_structural(
    cameras: Cameras,
    skeleton: Skeleton,
    keypoints: Float[ArrayLike, "*#batch view joint 2"],
    weights: Float[ArrayLike, "*#batch view joint"],
    bone_lengths: Float[ArrayLike, "*#batch limb"],
    steps: int = 3,
    *,
    limb_points: Float[ArrayLike, "*#batch view limb 2"] | None = None,
    limb_directions: Float[ArrayLike, "*#batch view limb 3"] | None = None,
    limb_weights: Float[ArrayLike, "*#batch view limb"] | None = None,
) -> Float[Array, "*batch joint 3"]:
    """The pose of least algebraic error with the given bone lengths (Chen et al. 2022, Eq. 4).

    With the three limb arguments, the cost is that of `triangulate_compound`. A joint that the cost
    alone leaves undetermined comes back NaN, since a length would give it two places.

    Args:
        cameras: The views, with any batch axes in front.
        skeleton: The joints and their tree.
        keypoints: (..., view, joint, 2) pixels of the distorted images.
        weights: (..., view, joint), none negative.
        bone_lengths: (..., limb) in the cameras' unit. One that is NaN, or not positive, leaves its
            bone free.
        steps: More meet the lengths more closely; 1 is the plain closed form, and 0 ignores them.
        limb_points: (..., view, limb, 2): any pixel on each limb.
        limb_directions: (..., view, limb, 3) in each camera's frame. Length and sign do not matter.
        limb_weights: (..., view, limb), on the scale of `weights`.

    Returns:
        (..., joint, 3) positions in the cameras' world and unit of length.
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
        pose, determined, cost = _compound_start(views, skeleton, keypoints, weights, *arrays)
    else:
        terms = _algebraic_terms(views, keypoints, weights)
        cost, determined = invert_regular(terms.diagonal, terms.seen.in_stereo)
        pose = cost.times(terms.right)

    def constrain(pose: Vector, cost: Block | TreeMatrix, lengths: Array) -> Array:
        chain = links_from_joints(skeleton)
        links = einsum("kj,ajp->pak", chain, jnp.stack(pose))
        solve = jax.vmap(functools.partial(constrain_lengths, steps=steps))
        moved = solve(links, _responses(skeleton, cost), lengths.T)
        return einsum("jk,pak->paj", np.linalg.inv(chain).round(), moved)

    if steps and lengths.size and determined.size:
        lengths = views.lanes(lengths)[0].astype(pose.x.dtype)
        lengths = jnp.where(determined[skeleton.limbs].all(1) & jnp.isfinite(lengths), lengths, 0)
        pose = Vector(*jnp.moveaxis(_in_groups(constrain, pose, cost, lengths), 0, -1))
    return views.positions(pose, determined)


def _in_groups(function: Callable[..., Array], *arguments: Any) -> Array:
    """On a CPU, takes a few poses at a time. They are last going in, and first coming out."""

    def whole(arguments: Any) -> Array:
        return function(*arguments)

    def in_turn(arguments: Any) -> Array:
        poses = jax.tree.leaves(arguments)[0].shape[-1]
        size = min(poses, _POSES_AT_ONCE)

        def grouped(entry: Array) -> Array:
            padded = jnp.pad(entry, ((0, 0), (0, -poses % size)), mode="edge")
            return padded.reshape(len(entry), -1, size).swapaxes(0, 1)

        results = jax.lax.map(whole, each(grouped, arguments))
        return results.reshape(-1, *results.shape[2:])[:poses]

    return grouped_on_cpu(in_turn, whole, arguments, axis=1)


def _responses(skeleton: Skeleton, cost: Block | TreeMatrix) -> Responses:
    """The links of H⁻¹ Dᵀ, from H⁻¹ where that is one block per joint, or else from H."""
    chain = links_from_joints(skeleton)
    pulls = chain[: skeleton.num_limbs]
    if isinstance(cost, Block):
        blocks = jnp.stack([jnp.stack(row) for row in cost.rows])
        return einsum("abjp,jkl->pakbl", blocks, chain.T[:, :, None] * pulls.T[:, None])

    def respond(axis: Float[Array, "3"], pull: Float[Array, " joint"]) -> Array:
        pull = pull[:, None] * jnp.ones_like(cost.diagonal.xx)
        return jnp.stack(solve_tree(skeleton, cost, Vector(*(pull * a for a in axis)))[0])

    along_each = jax.vmap(jax.vmap(respond, (None, 0)), (0, None))
    return einsum("kj,blajp->pakbl", chain, along_each(jnp.eye(3, dtype="f4"), jnp.asarray(pulls)))


def _compound_start(
    views: Views, skeleton: Skeleton, keypoints: ArrayLike, weights: ArrayLike, *limbs: ArrayLike
) -> tuple[Vector, Bool[Array, "joint pose"], TreeMatrix]:
    pose = triangulate_compound(views.cameras, skeleton, keypoints, weights, *limbs)
    pose = views.lanes(pose - jax.lax.broadcast_to_rank(views.origin, pose.ndim))
    determined = jnp.isfinite(pose[:, 0])
    pose = Vector(*jnp.unstack(jnp.where(determined[:, None], pose, 0), axis=1))
    terms = joint_terms(views, keypoints, weights), limb_terms(views, *limbs)
    return pose, determined, normal_equations(skeleton, *terms)[0]


def _algebraic_terms(views: Views, keypoints: ArrayLike, weights: ArrayLike) -> JointTerms:
    """Eq. 4, on undistorted pixels, with each joint's weights scaled to sum to 1."""
    local, weights = views.local_rays(keypoints, weights)
    weights = jnp.where(local.z > 0, weights, 0)
    depth = jnp.where(local.z > 0, local.z, 1)
    # One factor for the whole rig changes nothing, and keeps the blocks near 1.
    K = views.cameras.K / views.cameras.K[..., :1, :1].mean(axis=-3, keepdims=True)
    fx, skew, fy = (views.per_view(K[..., *entry]) for entry in ((0, 0), (0, 1), (1, 1)))
    x = minus(views.axis(0), scaled(views.axis(2), local.x / depth))
    y = minus(views.axis(1), scaled(views.axis(2), local.y / depth))
    metric = plus(plus(scaled(x, fx), scaled(y, skew)).outer(), scaled(y, fy).outer())
    return JointTerms.of(views, metric, quotient(weights, weights.sum(axis=0, keepdims=True)))
