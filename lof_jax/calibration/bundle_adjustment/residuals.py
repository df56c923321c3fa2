"""The bundle adjustment's cost for one frame, and its normal equations without the joints.

A view's unknowns are a rotation, a translation, a lens, a tilt of its limb directions, and an
offset of each joint across the view. The last two stand for errors that a detector repeats in every
frame.

The lens is a zoom, which is the logarithm of a factor on the focal length, and a distortion by the
division model. A camera that zooms also steps back from the origin, so that the body keeps its size
in the picture. The cost's valley is then straight, and a few steps follow it to its end.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lof_jax.geometry.numerics import einsum, safe_norm, safe_unit
from lof_jax.runtime.programs import stored

ROTATION, TRANSLATION, LENS = slice(0, 3), slice(3, 6), slice(6, 8)
TILT, OFFSETS = slice(8, 11), slice(11, None)

# Of Student's t distribution, which all errors are taken to follow.
_DEGREES_OF_FREEDOM = 4
# Radians.
_LIMB_ERROR = 0.3
# In body heights: nothing is nearer to a lens, and no joint is meant to jump farther in one step.
_NEAREST, _STRIDE = 0.05, 0.3
_NEAR_THE_FOLD = 0.01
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
    """How each frame's joints move: with a step of the shared unknowns, and by themselves."""

    factor: Float[Array, "frame coordinate coordinate"]
    """Cholesky's, of the joints' own normal equations."""
    whitened: Float[Array, "frame coordinate shared+1"]
    """The coupling and then the gradient, with the factor solved for."""


class _ErrorTerm(NamedTuple):
    """Errors in standard deviations, each of which depends on one vector in the world."""

    error: Callable[..., Array]
    """Of a vector, its unknowns, and its `constants`."""
    vectors: Float[Array, "*item 3"]
    unknowns: Float[Array, "*item unknown"]
    weights: Float[Array, "*item"]
    constants: tuple[Array, ...]

    def over_items(self, function: Callable[..., Array]) -> Array:
        for _ in self.weights.shape:
            function = jax.vmap(function)
        return function(self.vectors, self.unknowns, self.weights, *self.constants)


def _in_camera(vector: Array, unknowns: Array, R: Array) -> Float[Array, "3"]:
    rotated = jnp.sum(R * vector[None], axis=-1)
    return rotated + jnp.cross(unknowns[ROTATION], rotated)


def _point_error(joint: Array, unknowns: Array, R: Array, point: Array, noise: Array) -> Array:
    rotated, shift = _in_camera(joint, unknowns, R), unknowns[TRANSLATION]
    zoom, distortion = unknowns[LENS]
    depth = jnp.maximum(rotated[2] * jnp.exp(-zoom) + shift[2], _NEAREST)
    ideal = (rotated[:2] + shift[:2] + unknowns[OFFSETS]) / depth
    bending = jnp.maximum(1 - 4 * distortion * jnp.sum(ideal * ideal), _NEAR_THE_FOLD)
    return (2 * ideal / (1 + jnp.sqrt(bending)) - point) / noise


def _limb_error(limb: Array, unknowns: Array, R: Array, direction: Array) -> Array:
    seen = safe_unit(_in_camera(limb, unknowns, R))
    return (seen + jnp.cross(unknowns[TILT], seen) - direction) / _LIMB_ERROR


def _bone_error(bone: Array, log_length: Array, variation: Array) -> Array:
    return (safe_norm(bone) / jnp.exp(log_length) - 1) / variation


def _terms(model: Model, joints: Joints, frame: Frame) -> tuple[_ErrorTerm, _ErrorTerm, _ErrorTerm]:
    """Of (view, joint) points, (view, limb) directions and bones."""
    points, weights, directions, limb_weights = frame

    def each(of_views: Array, items: Array) -> Array:
        return jnp.broadcast_to(of_views[:, None], items.shape + of_views.shape[1:])

    cameras, offsets = jnp.split(model.unknowns, [OFFSETS.start], axis=-1)
    with_offsets = jnp.concatenate([each(cameras, weights), offsets.reshape(points.shape)], -1)
    limbs, bones = (joints[ends[:, 1]] - joints[ends[:, 0]] for ends in (model.limbs, model.bones))
    is_seen = (weights > 0).any(axis=0)[model.bones].all(axis=-1).astype(weights.dtype)
    return (
        _ErrorTerm(
            _point_error,
            jnp.broadcast_to(joints, (*weights.shape, 3)),
            with_offsets,
            weights,
            (each(model.R, weights), points, each(model.noise, weights)),
        ),
        _ErrorTerm(
            _limb_error,
            jnp.broadcast_to(limbs, directions.shape),
            each(cameras, limb_weights),
            limb_weights,
            (each(model.R, limb_weights), directions),
        ),
        _ErrorTerm(_bone_error, bones, model.log_lengths[:, None], is_seen, (model.variation,)),
    )


def _spread(errors: Array, weight: Array) -> Array:
    return _DEGREES_OF_FREEDOM + weight * jnp.sum(errors * errors)


def _cost(term: _ErrorTerm) -> Array:
    def of_item(vector: Array, unknowns: Array, weight: Array, *constants: Array) -> Array:
        errors = term.error(vector, unknowns, *constants)
        share = _spread(errors, weight) / _DEGREES_OF_FREEDOM
        return (_DEGREES_OF_FREEDOM + errors.size) / 2 * jnp.log(share)

    return term.over_items(of_item).sum()


def _normal_equations(term: _ErrorTerm) -> Float[Array, "*item column column"]:
    """[J r]' W [J r], with the weights of iteratively reweighted least squares.

    The columns are the vector's, the unknowns' and the error's.
    """

    def of_item(vector: Array, unknowns: Array, weight: Array, *constants: Array) -> Array:
        errors = term.error(vector, unknowns, *constants)
        jacobians = jax.jacfwd(term.error, (0, 1))(vector, unknowns, *constants)
        rows = jnp.concatenate([*jacobians, errors[:, None]], axis=-1)
        robust_weight = weight * (_DEGREES_OF_FREEDOM + errors.size) / _spread(errors, weight)
        return robust_weight * jnp.sum(rows[:, :, None] * rows[:, None], axis=0)

    return term.over_items(of_item)


@stored
@jax.jit
def linearise(
    model: Model, joints: Float[Array, "frame joint 3"], frames: Frame
) -> tuple[Reduced, Moves]:
    """A frame's joints are tied to no other frame's, so a Schur complement takes them out."""
    (length, count, _), views = joints.shape, len(model.R)
    points, limbs, bones = jax.vmap(
        lambda *frame: tuple(map(_normal_equations, _terms(model, *frame)))
    )(joints, frames)
    vector, camera, offset = slice(3), slice(3, 3 + OFFSETS.start), slice(3 + OFFSETS.start, -1)
    each = jnp.eye(count)
    to_limbs, to_bones = (each[e[:, 1]] - each[e[:, 0]] for e in (model.limbs, model.bones))

    # Joints, limbs and bones are all sums of joints, so one product places the blocks of all.
    sums = jnp.concatenate([each, to_limbs, to_bones])
    blocks = [
        points[..., vector, :].sum(axis=1),
        limbs[..., vector, :].sum(axis=1),
        bones[:, :, :3],
    ]
    curvatures, slopes = (
        jnp.concatenate([block[..., part] for block in blocks], axis=1) for part in (vector, -1)
    )
    of_joints = einsum("sjk,fsab->fjakb", sums[:, :, None] * sums[:, None], curvatures)
    of_joints = of_joints.reshape(length, 3 * count, -1) + jnp.eye(3 * count)[None] / _STRIDE**2

    with_cameras = jnp.moveaxis(points[..., vector, camera], 1, 3)
    with_cameras += einsum("lj,fvlac->fjavc", to_limbs, limbs[..., vector, camera])
    with_offsets = jnp.moveaxis(points[..., vector, offset], 1, 3)[..., None, :]
    with_offsets = (with_offsets * each[None, :, None, None, :, None]).reshape(
        length, count, 3, views, -1
    )
    with_views = jnp.concatenate([with_cameras, with_offsets], -1).reshape(length, count, 3, -1)
    with_lengths = to_bones.T[None, :, None] * bones[..., vector, 3].mT[:, None]
    pull = einsum("sj,fsa->fja", sums, slopes)[..., None]
    right = jnp.concatenate([with_views, with_lengths, pull], -1).reshape(length, 3 * count, -1)
    factor = jnp.linalg.cholesky(of_joints)
    whitened = jax.scipy.linalg.solve_triangular(factor, right, lower=True)

    def of_view(points: Array, limbs: Array) -> tuple[Array, Array]:
        own = points[:, camera].sum(axis=0)[:, camera] + limbs[:, camera, camera].sum(axis=0)
        mixed = points[:, offset, camera].reshape(2 * count, -1)
        of_offsets = points[:, offset, None, offset] * each[:, None, :, None]
        slope = points[:, camera, -1].sum(axis=0) + limbs[:, camera, -1].sum(axis=0)
        return (
            jnp.block([[own, mixed.T], [mixed, of_offsets.reshape(2 * count, -1)]]),
            jnp.concatenate([slope, points[:, offset, -1].ravel()]),
        )

    hessians, gradients = jax.vmap(of_view)(points.sum(axis=0), limbs.sum(axis=0))
    of_lengths = bones[:, :, 3].sum(axis=0)
    hessian = jax.scipy.linalg.block_diag(*hessians, jnp.diag(of_lengths[:, 3]))
    gradient = jnp.concatenate([gradients.ravel(), of_lengths[:, -1]])
    removed = einsum("fca,fcb->ab", whitened, whitened)[:-1]
    return Reduced(hessian - removed[:, :-1], gradient - removed[:, -1]), Moves(factor, whitened)


@stored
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
        return jnp.stack(list(map(_cost, _terms(model, joints, frame)))).sum()

    def of_frame(joints: Joints, frame: Frame, moves: Moves) -> tuple[Array, Array]:
        pushes = einsum("cs,s->c", moves.whitened[:, :-1], step), moves.whitened[:, -1]
        both = jax.scipy.linalg.solve_triangular(moves.factor, jnp.stack(pushes, -1), 1, lower=True)
        following, own = -both.T.reshape(2, *joints.shape)
        candidates = jnp.stack([joints + following + share * own for share in _STEP_SHARES])
        costs = jax.vmap(cost, (0, None))(candidates, frame)
        return candidates[costs.argmin()], costs.min()

    joints, costs = jax.vmap(of_frame)(joints, frames, moves)
    return joints, costs.sum()
