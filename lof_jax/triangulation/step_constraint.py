"""The step constraint algorithm (Chen et al. 2022, Algorithm 1), with a safeguard.

A pose is held as links: the bones b = D x, and after them the roots (Eq. 6). If H is the cost's
matrix over the joints, the paper's T = A⁻¹ is D H⁻¹ Dᵀ: how the bones respond to a pull along each
bone. Keeping the roots' response too gives the same steps with nothing to invert and no root to
recover, for a forest as well. Coordinates come first, which leaves a long axis to the vector units.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.numerics import einsum, rounding_tolerance

Links = Float[Array, "3 link"]
Response = Float[Array, "3 link 3 limb"]

# The limits are wide, so that the paper's steps are untouched wherever they converge.
_REACH, _LEAST_REACH = 3.0, 0.3
"""In its own lengths, how far a bone's end may move over all steps, and always in one step."""
_MOST_STIFFENING = 1.2
"""Of 2 λ tr T for one bone. Much beyond 1, T − 2 T Λ T is no longer positive definite."""
_MOST_SOFTENING = 20.0
"""Of a bone's tr T against its first value. It has no bound as A + 2Λ turns singular."""


class _Step(NamedTuple):
    links: Links
    response: Response
    multipliers: Float[Array, " limb"]
    shortened: Bool[Array, ""]


def links_from_joints(skeleton: Skeleton) -> Float[np.ndarray, "link joint"]:
    """The matrix of Eq. 5, for one coordinate."""
    joints = np.eye(skeleton.num_joints, dtype=np.float32)
    bones = joints[skeleton.limbs[:, 1]] - joints[skeleton.limbs[:, 0]]
    return np.concatenate([bones, joints[np.array(skeleton.parents) < 0]])


def constrain_lengths(
    links: Links, response: Response, lengths: Float[Array, " limb"], steps: int
) -> Links:
    """Moves the unconstrained minimum towards the lengths. A length of 0 leaves its bone free.

    A step that would throw a bone too far is shortened. After it, or where the first-order update
    of T leaves its range, T returns to A⁻¹. The next step is then a projection on the linearised
    constraints in the cost's own metric, which is always positive definite.
    """
    limbs, reach = len(lengths), max(_REACH / steps, _LEAST_REACH)

    def traces(response: Response) -> Float[Array, " limb"]:
        return jnp.diagonal(response[0, :, 0] + response[1, :, 1] + response[2, :, 2])

    def step(links: Links, response: Response, remaining: Array | int) -> _Step:
        bones = links[:, :limbs]
        squared = _dot(bones, bones)
        held = (lengths > 0) & (squared > (rounding_tolerance(links.dtype) * lengths) ** 2)
        bones, current = jnp.where(held[None], bones, 0), jnp.sqrt(jnp.where(held, squared, 1))
        target = current + (lengths - current) / remaining

        moves = _dot([response[:, :, axis] for axis in range(3)], bones[:, None, None])
        matrix = _dot(bones[:, :, None], moves[:, :limbs])
        excess = jnp.where(held, squared - target**2, 0)
        multipliers = jnp.linalg.solve(matrix + jnp.diag(~held), excess / 4)
        move = -2 * einsum("akl,l->ak", moves, multipliers)

        thrown = _dot(move, move)[:limbs] / (reach * jnp.maximum(current, lengths)) ** 2
        farthest = jnp.where(held, thrown, 0).max()
        share = jax.lax.rsqrt(jnp.maximum(farthest, 1))
        return _Step(links + share * move, response, multipliers, farthest > 1)

    softest = _MOST_SOFTENING * traces(response)

    def update(last: _Step) -> Response:
        softness = traces(last.response)
        stiffening = 2 * last.multipliers * softness
        in_range = (softness > 0) & (stiffening <= _MOST_STIFFENING)
        in_range &= softness * (1 - stiffening) <= softest
        trusted = ~last.shortened & (in_range | (lengths <= 0)).all()
        pulled = last.response[:, :limbs] * (2 * last.multipliers)[None, :, None, None]
        change = einsum("akbl,blcm->akcm", last.response, pulled)
        return jnp.where(trusted, last.response - change, response)

    def advance(last: _Step, remaining: Array) -> tuple[_Step, None]:
        return step(last.links, update(last), remaining), None

    remaining = jnp.arange(steps - 1, 0, -1, dtype=links.dtype)
    return jax.lax.scan(advance, step(links, response, steps), remaining)[0].links


def _dot(first: Array | list[Array], second: Array) -> Array:
    # Written out, it fuses with its operands; a reduction over three entries does not.
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
