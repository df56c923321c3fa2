"""The whole-take fit's normal equations, as blocks for `block_banded`.

Every term of the objective acts on a *link*: one joint's position, or the vector between two.
Arrays have their links last, which is the axis that XLA vectorises. A block is between two frames'
coordinates: every joint's x, then every y, then every z.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lof_jax.motion import block_banded
from lof_jax.motion.block_banded import Factors, Square, read, take


class Quadratic(NamedTuple):
    """A cost in each link's step s: `gradient · s + s · H s / 2`."""

    gradient: Float[Array, "frame 3 link"]
    bands: Float[Array, "frame lag 3 3 link"]
    """H's block between each frame and the one 0, 1 and 2 after it."""


class Posterior(NamedTuple):
    step: Float[Array, "frame 3 joint"]
    covariance: Float[Array, "frame 3 3 link"]
    acceleration_variance: Float[Array, "frame 1 link"]
    """Of the second difference that starts at each frame, summed over the three axes."""


def eliminate(
    incidence: Float[Array, "link joint"], cost: Quadratic, frames: Int[Array, ""]
) -> Factors:
    """The first links are the joints themselves."""
    length, (links, joints) = len(cost.bands), incidence.shape
    size = 3 * joints
    # A frame's entries: each joint's own block, minus each bone's, and a zero for all other pairs.
    mixing = jnp.concatenate([incidence**2, -jnp.eye(links, links + 1)[:, joints:]], axis=1)
    entries = (cost.bands.reshape(-1, links) @ mixing).reshape(length, -1)
    right = -(cost.gradient.reshape(-1, links) @ incidence).reshape(length, size)
    joins = incidence[:, :, None] * incidence[:, None, :] < 0
    source = jnp.where(joins.any(axis=0), joins.argmax(axis=0), links)
    source = jnp.where(jnp.eye(joints, dtype=bool), jnp.arange(joints), source)
    block = jnp.arange(27).reshape(3, 3, 3).mT[:, :, None, :, None] * (links + 1)
    places = list((block + source[:, None, :]).reshape(3, size, size).astype(jnp.uint32))
    return block_banded.eliminate(
        lambda frame: (take(read(entries, frame), at) for at in places), right, frames
    )


def steps(factors: Factors, frames: Int[Array, ""]) -> Float[Array, "frame 3 joint"]:
    return block_banded.steps(factors, frames).reshape(len(factors.offset), 3, -1)


def posterior(
    incidence: Float[Array, "link joint"], factors: Factors, frames: Int[Array, ""]
) -> Posterior:
    """The same steps, with each link's covariance."""
    length, joints = len(factors.offset), incidence.shape[1]
    size = 3 * joints
    ends = [(incidence.argmax(axis=1), 1.0), (incidence.argmin(axis=1), incidence.min(axis=1))]
    axes = jnp.arange(3)[:, None] * joints
    corners = [
        (u * v, ((axes[:, None] + i) * size + axes + j).astype(jnp.uint32))
        for i, u in ends
        for j, v in ends
    ]
    diagonals = [(sign, jnp.diagonal(at).T) for sign, at in corners]

    def of_links(covariance: Square, places: list[tuple[Any, Array]]) -> Array:
        return jnp.asarray(sum(sign * take(covariance.ravel(), at) for sign, at in places))

    step, (covariance, change) = block_banded.posterior(
        factors, frames, lambda own, change: (of_links(own, corners), of_links(change, diagonals))
    )
    return Posterior(step.reshape(length, 3, joints), covariance, change.sum(axis=1, keepdims=True))
