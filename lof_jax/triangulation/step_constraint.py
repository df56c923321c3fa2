"""The step constraint algorithm (Chen et al. 2022, Algorithm 1), with a safeguard.

The paper eliminates the root and works on the bones b = D x, with T = A⁻¹. If H is the cost's
matrix over the joints, then T = D H⁻¹ Dᵀ. Keeping H⁻¹ Dᵀ, the joints' response to a pull along each
bone, gives the same steps with nothing to invert and no root to recover, for a forest too.
Coordinates come first in every array here, which leaves the long axis to the vector units.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from lof_jax.geometry.numerics import einsum, rounding_tolerance
from lof_jax.geometry.skeleton import Skeleton

Joints = Float[Array, "3 joint"]
Response = Float[Array, "3 joint 3 limb"]

# The limits are wide, so that the paper's steps are untouched wherever they converge.
_REACH, _LEAST_REACH = 3.0, 0.3
"""In its own lengths, how far a bone's end may move over all steps, and always in one step."""
_MOST_STIFFENING = 1.2
"""Of 2 λ tr T for one bone. Much beyond 1, T − 2 T Λ T is no longer positive definite."""
_MOST_SOFTENING = 20.0
"""Of a bone's tr T against its first value. It has no bound as A + 2Λ turns singular."""


class _Step(NamedTuple):
    joints: Joints
    response: Response
    multipliers: Float[Array, " limb"]
    shortened: Bool[Array, ""]


def constrain_lengths(
    skeleton: Skeleton,
    joints: Joints,
    response: Response,
    lengths: Float[Array, " limb"],
    steps: int,
) -> Joints:
    """Moves the unconstrained minimum towards the lengths. A length of 0 leaves its bone free.

    A step that would throw a bone too far is shortened. After it, or where the first-order update
    of T leaves its range, T returns to A⁻¹. The next step is then a projection on the linearised
    constraints in the cost's own metric, which is always positive definite.
    """
    parents, children = skeleton.limbs.T
    reach = max(_REACH / steps, _LEAST_REACH)

    def bones_of(per_joint: Array) -> Array:
        return per_joint[:, children] - per_joint[:, parents]

    def traces(response: Response) -> Float[Array, " limb"]:
        limbs = jnp.arange(skeleton.num_limbs)
        own = [response[a, children, a, limbs] - response[a, parents, a, limbs] for a in range(3)]
        return own[0] + own[1] + own[2]

    def step(joints: Joints, response: Response, remaining: Array | int) -> _Step:
        bones = bones_of(joints)
        squared = jnp.sum(bones * bones, axis=0)
        held = (lengths > 0) & (squared > (rounding_tolerance(joints.dtype) * lengths) ** 2)
        bones, current = jnp.where(held[None], bones, 0), jnp.sqrt(jnp.where(held, squared, 1))
        target = current + (lengths - current) / remaining

        moves = _dot(jnp.moveaxis(response, 2, 0), bones[:, None, None])
        matrix = _dot(bones[:, :, None], bones_of(moves))
        excess = jnp.where(held, squared - target**2, 0)
        multipliers = jnp.linalg.solve(matrix + jnp.diag(~held), excess / 4)
        move = -2 * einsum("ajl,l->aj", moves, multipliers)

        thrown = jnp.sum(bones_of(move) ** 2, axis=0) / (reach * jnp.maximum(current, lengths)) ** 2
        farthest = jnp.where(held, thrown, 0).max()
        share = jax.lax.rsqrt(jnp.maximum(farthest, 1))
        return _Step(joints + share * move, response, multipliers, farthest > 1)

    def update(last: _Step) -> Response:
        softness = traces(last.response)
        stiffening = 2 * last.multipliers * softness
        in_range = (softness > 0) & (stiffening <= _MOST_STIFFENING)
        in_range &= softness * (1 - stiffening) <= _MOST_SOFTENING * traces(response)
        trusted = ~last.shortened & (in_range | (lengths <= 0)).all()
        pulled = last.response * (2 * last.multipliers)[None, None, None]
        change = einsum("ajbl,blcm->ajcm", pulled, bones_of(last.response))
        return jnp.where(trusted, last.response - change, response)

    def advance(last: _Step, remaining: Array) -> tuple[_Step, None]:
        return step(last.joints, update(last), remaining), None

    remaining = jnp.arange(steps - 1, 0, -1, dtype=joints.dtype)
    return jax.lax.scan(advance, step(joints, response, steps), remaining)[0].joints


def _dot(first: Array, second: Array) -> Array:
    # Written out, it fuses with its operands; a reduction over three entries does not.
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
