"""The bundle adjustment's cost for one frame, and its normal equations without the joints.

A view's unknowns are a rotation, a translation, a tilt of its limb directions, and an offset of
each joint in the picture. The last two stand for errors that a detector repeats in every frame.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lof_jax.geometry.numerics import einsum, safe_norm, safe_unit

ROTATION, TRANSLATION, TILT, OFFSETS = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, None)

# Of Student's t distribution, which all errors are taken to follow.
_DEGREES_OF_FREEDOM = 4
# Radians.
_LIMB_ERROR = 0.3
# In body heights: nothing is nearer to a lens, and no joint is meant to jump farther in one step.
_NEAREST, _STRIDE = 0.05, 0.3
_STEP_SHARES = (1.0, 0.4, 0.0)

Joints = Float[Array, "joint 3"]
Frame = tuple[Array, Array, Array, Array]
"""One frame of `Sample.frame_arrays`."""


class Model(NamedTuple):
    """What all frames share."""

    R: Float[Array, "view 3 3"]
    unknowns: Float[Array, "view unknown"]
    """The rotation is from `R`, and is always 0."""
    log_lengths: Float[Array, " bone"]
    noise: Float[Array, " view"]
    variation: Float[Array, " bone"]
    bones: Int[Array, "bone 2"]
    limbs: Int[Array, "limb 2"]


class Reduced(NamedTuple):
    """Of the views' unknowns and then the bones' lengths, summed over frames."""

    hessian: Float[Array, "shared shared"]
    gradient: Float[Array, " shared"]


class Moves(NamedTuple):
    """How each frame's joints move: by themselves, and with a step of the shared unknowns."""

    own: Float[Array, "frame coordinate"]
    following: Float[Array, "frame coordinate shared"]


Errors = list[tuple[Array, Array]]
"""Groups of (count, dimension) errors in standard deviations, and their (count,) weights."""


def _view_errors(
    model: Model, joints: Joints, unknowns: Array, R: Array, noise: Array, frame: Frame
) -> Errors:
    points, weights, directions, limb_weights = frame
    rotated = einsum("ab,jb->ja", R, joints)
    rotated += jnp.cross(unknowns[ROTATION][None], rotated)
    local = rotated + unknowns[TRANSLATION][None]
    seen = local[:, :2] / jnp.maximum(local[:, 2:], _NEAREST) + unknowns[OFFSETS].reshape(-1, 2)
    limbs = safe_unit(rotated[model.limbs[:, 1]] - rotated[model.limbs[:, 0]])
    limbs += jnp.cross(unknowns[TILT][None], limbs)
    return [((seen - points) / noise, weights), ((limbs - directions) / _LIMB_ERROR, limb_weights)]


def _bone_errors(model: Model, joints: Joints, log_lengths: Array, frame: Frame) -> Errors:
    lengths = safe_norm(joints[model.bones[:, 1]] - joints[model.bones[:, 0]])
    errors = (lengths / jnp.exp(log_lengths) - 1) / model.variation
    seen = (frame[1] > 0).any(axis=0)[model.bones].all(axis=-1)
    return [(errors[:, None], seen.astype(errors.dtype))]


def _spread(errors: Array, weights: Array) -> Array:
    return _DEGREES_OF_FREEDOM + weights * jnp.sum(errors * errors, axis=-1)


def _cost(groups: Errors) -> Array:
    costs = [
        (_DEGREES_OF_FREEDOM + errors.shape[-1])
        / 2
        * jnp.log(_spread(errors, weights) / _DEGREES_OF_FREEDOM).sum()
        for errors, weights in groups
    ]
    return jnp.stack(costs).sum()


def _normal_equations(
    errors_of: Callable[[Joints, Array], Errors], joints: Joints, shared: Array
) -> Array:
    """[J r]' W [J r], with the weights of iteratively reweighted least squares."""

    def weighted(unknowns: Array) -> tuple[Array, Array]:
        groups = errors_of(unknowns[: joints.size].reshape(-1, 3), unknowns[joints.size :])
        rows = []
        for errors, weights in groups:
            robust_weights = (
                weights * (_DEGREES_OF_FREEDOM + errors.shape[-1]) / _spread(errors, weights)
            )
            rows.append((errors * jax.lax.stop_gradient(jnp.sqrt(robust_weights))[:, None]).ravel())
        return jnp.concatenate(rows), jnp.concatenate(rows)

    jacobian, errors = jax.jacfwd(weighted, has_aux=True)(jnp.concatenate([joints.ravel(), shared]))
    both = jnp.concatenate([jacobian, errors[:, None]], axis=-1)
    return einsum("ra,rb->ab", both, both)


@jax.jit
def linearise(
    model: Model, joints: Float[Array, "frame joint 3"], frames: Frame
) -> tuple[Reduced, Moves]:
    """A frame's joints are tied to no other frame's, so a Schur complement takes them out."""
    size = joints[0].size

    def of_frame(joints: Joints, frame: Frame) -> tuple[Array, Array]:
        def of_view(unknowns: Array, R: Array, noise: Array, view: Frame) -> Array:
            return _normal_equations(
                lambda x, u: _view_errors(model, x, u, R, noise, view), joints, unknowns
            )

        return (
            jax.vmap(of_view)(model.unknowns, model.R, model.noise, frame),
            _normal_equations(
                lambda x, lengths: _bone_errors(model, x, lengths, frame), joints, model.log_lengths
            ),
        )

    views, bones = jax.vmap(of_frame)(joints, frames)
    blocks = [*jnp.unstack(views, axis=1), bones]
    of_joints = sum((block[:, :size, :size] for block in blocks), jnp.eye(size)[None] / _STRIDE**2)
    coupling = jnp.concatenate([block[:, :size, size:-1] for block in blocks], axis=-1)
    pull = jnp.stack([block[:, :size, -1:] for block in blocks]).sum(axis=0)
    right = jnp.concatenate([coupling, pull], axis=-1)
    moves = -jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(of_joints), True), right)

    totals = [block[:, size:-1, size:].sum(axis=0) for block in blocks]
    removed = einsum("fca,fcb->ab", coupling, moves)
    hessian = jax.scipy.linalg.block_diag(*(total[:, :-1] for total in totals)) + removed[:, :-1]
    gradient = jnp.concatenate([total[:, -1] for total in totals]) + removed[:, -1]
    return Reduced(hessian, gradient), Moves(moves[..., -1], moves[..., :-1])


@jax.jit
def update_joints(
    model: Model,
    step: Float[Array, " shared"],
    joints: Float[Array, "frame joint 3"],
    frames: Frame,
    moves: Moves,
) -> tuple[Float[Array, "frame joint 3"], Float[Array, ""]]:
    """The joints for a `model` that has taken `step`, and their cost.

    Each frame takes as much of its own move as suits it, so that a wild one holds up no other.
    """

    def cost(joints: Joints, frame: Frame) -> Array:
        of_views = jax.vmap(lambda *view: _cost(_view_errors(model, joints, *view)))
        of_bones = _cost(_bone_errors(model, joints, model.log_lengths, frame))
        return of_views(model.unknowns, model.R, model.noise, frame).sum() + of_bones

    def of_frame(joints: Joints, frame: Frame, moves: Moves) -> tuple[Array, Array]:
        followed = joints + einsum("cs,s->c", moves.following, step).reshape(-1, 3)
        candidates = followed[None] + jnp.outer(jnp.array(_STEP_SHARES), moves.own).reshape(
            -1, *joints.shape
        )
        costs = jax.vmap(cost, (0, None))(candidates, frame)
        return candidates[costs.argmin()], costs.min()

    joints, costs = jax.vmap(of_frame)(joints, frames, moves)
    return joints, costs.sum()
