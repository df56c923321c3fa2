"""What the fit solves for in each frame, where that puts the body's points, and their derivatives.

The state is the pose, then the pelvis's origin and its quaternion, and then each shoulder's shift
on the trunk. The model has no shoulder girdle, and without that shift a shrug would bend its spine.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lof_jax.body import pose
from lof_jax.body.forward_kinematics import PARENTS, Placement, in_parents, in_world
from lof_jax.body.landmarks import CARRIERS
from lof_jax.body.rajagopal import SEGMENT_NAMES, SEGMENTS
from lof_jax.geometry import quaternions

POSE, ORIGIN, TURN, GIRDLE, SIZE = slice(0, 23), slice(23, 26), slice(26, 30), slice(30, 36), 36

_HUMERI = np.array([SEGMENT_NAMES.index(f"humerus_{side}") for side in "rl"])
_MOVED = {turn.coordinate: index for index, s in enumerate(SEGMENTS) for turn in s.turns}
_OWNERS = np.array([*(_MOVED[name] for name in pose.POSE_NAMES), *[0] * 7, *_HUMERI.repeat(3)])
"""The segment that each entry of the state moves within its parent."""
_RANKS = np.array([(_OWNERS[:entry] == owner).sum() for entry, owner in enumerate(_OWNERS)])


def _lineage(segment: int) -> list[int]:
    return [] if segment < 0 else [segment, *_lineage(PARENTS[segment])]


_MOVES = np.array([[owner in _lineage(carrier) for carrier in CARRIERS] for owner in _OWNERS])


class Build(NamedTuple):
    scales: Float[Array | np.ndarray, "segment 3"]
    places: Float[Array | np.ndarray, "point 3"]
    """Of `FITTED`, on the scaled segments."""


class Posture(NamedTuple):
    """What a term may depend on."""

    state: Float[Array, "entry frame"]
    points: Float[Array, "3 point frame"]


def ball_turns(state: Float[Array, "entry frame"]) -> Float[Array, "4 3 frame"]:
    """Of the pelvis and of the right and the left humerus, each in its parent."""
    pelvis = state[TURN] / jnp.sqrt(sum(state[TURN] ** 2))[None]
    middle = jnp.asarray(pose.MID_REACH.as_quat(), state.dtype)[:, None, None]
    arms = quaternions.multiply(middle, quaternions.from_stereographic(state[pose.SHOULDERS.T]))
    mirror = np.array([[1, -1], [1, -1], [1, 1], [1, 1]], state.dtype)[..., None]
    return jnp.concatenate([pelvis[:, None], arms * mirror], axis=1)


def _in_parents(state: Float[Array, "entry frame"], build: Build) -> Placement:
    held = pose.STANDING[:, None].astype(state.dtype)
    coordinates = jnp.tile(held, (1, state.shape[1])).at[pose.IN_COORDINATES].set(state[POSE])
    turns, origins = in_parents(coordinates, jnp.asarray(build.scales.T[..., None], state.dtype))
    balls = np.array([0, *_HUMERI])
    shifts = jnp.concatenate([state[ORIGIN], state[GIRDLE]]).reshape(3, 3, -1).swapaxes(0, 1)
    return Placement(turns.at[:, balls].set(ball_turns(state)), origins.at[:, balls].add(shifts))


def linearised(state: Float[Array, "entry frame"], build: Build) -> tuple[Posture, Posture]:
    """The posture, and with a leading axis its derivative by each entry of the state.

    An entry moves one segment, and all below it rigidly. So automatic differentiation is needed
    only within the joints, all at once, which takes 7 passes in place of 36.
    """
    seeds = (np.arange(_RANKS.max() + 1)[:, None] == _RANKS).astype(state.dtype)
    local, slopes = jax.vmap(
        lambda seed: jax.jvp(
            lambda at: _in_parents(at, build),
            (state,),
            (jnp.broadcast_to(seed[:, None], state.shape),),
        ),
        out_axes=(None, 1),
    )(seeds)
    world = in_world(local)
    places = jnp.asarray(build.places.T[..., None], state.dtype)
    points = world.origins[:, CARRIERS] + quaternions.rotate(world.turns[:, CARRIERS], places)

    outer = world.turns[:, PARENTS[_OWNERS]]
    spins = quaternions.multiply(
        slopes.turns[:, _RANKS, _OWNERS], quaternions.inverse(local.turns[:, _OWNERS])
    )
    spins = quaternions.rotate(outer, 2 * spins[:3])
    shifts = quaternions.rotate(outer, slopes.origins[:, _RANKS, _OWNERS])
    levers = points[:, None] - world.origins[:, _OWNERS, None]
    moves = (shifts[:, :, None] + quaternions.cross(spins[:, :, None], levers)) * _MOVES[
        None, ..., None
    ]
    each = jnp.broadcast_to(jnp.eye(SIZE, dtype=state.dtype)[..., None], (SIZE, *state.shape))
    return Posture(state, points), Posture(each, moves.swapaxes(0, 1))
