"""Pools of hypotheses, and the ways to choose from one (Bartol et al. 2022, section 3)."""

from typing import Literal, get_args

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.triangulation.linear import triangulate_linear

Strategy = Literal["weighted", "average", "most", "least", "stochastic", "random", "best", "worst"]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)

Pool = Float[Array, "hypothesis joint 3"]
PerHypothesis = Float[Array, "*batch hypothesis"]


def draw_subsets(
    key: PRNGKeyArray, weights: Float[Array, "view joint"], count: int
) -> Float[Array, "hypothesis view joint"]:
    """The weights, kept in a random subset of two or more of the views that see each joint.

    Of n views, a pair has a chance of 3 in n + 1, and each larger size of 1 in n + 1. With four,
    that is near the authors' program, which draws evenly among all subsets: 60% are pairs, against
    its 55%. Subsets are drawn, never listed, so the cost is linear in the views.
    """
    draws = jax.random.uniform(key, (count, len(weights) + 1, weights.shape[1]), weights.dtype)
    cut, ranks = draws[:, :1], jnp.where(weights[None] > 0, draws[:, 1:], 2)
    first = ranks.min(axis=1, keepdims=True)
    second = jnp.where(ranks > first, ranks, 2).min(axis=1, keepdims=True)
    return jnp.where(ranks <= jnp.maximum(cut, second), weights[None], 0)


def triangulate_subsets(
    cameras: Cameras,
    keypoints: Float[Array, "view joint 2"],
    subsets: Float[Array, "hypothesis view joint"],
    fallback: Float[Array, "joint 3"],
) -> Pool:
    """One pose for each set of weights. `fallback` stands in where the rays do not cross."""
    pool = jax.vmap(triangulate_linear, (None, None, 0))(cameras, keypoints, subsets)
    return jnp.where(jnp.isfinite(pool), pool, fallback[None])


def resample_joints(
    key: PRNGKeyArray, pool: Pool, shares: Float[Array, "joint hypothesis"]
) -> Pool:
    """A pool in which each joint's hypotheses occur in the given shares, mixed afresh."""
    count = len(pool)
    levels = jnp.broadcast_to((jnp.arange(count) + 0.5) / count, shares.shape)
    levels = jax.random.permutation(key, levels, axis=1, independent=True)
    chosen = jax.vmap(jnp.searchsorted)(shares.cumsum(axis=1), levels)
    return jnp.take_along_axis(pool, chosen.T[..., None], axis=0, mode="clip")


def gumbel_softmax(
    scores: PerHypothesis, temperature: float, key: PRNGKeyArray | None = None
) -> PerHypothesis:
    """Eq. 3, for scores that are logarithms. Without a key there is no noise."""
    if key is not None:
        scores = scores + jax.random.gumbel(key, scores.shape, scores.dtype)
    return jax.nn.softmax(scores / temperature)


def selection_weights(
    strategy: Strategy,
    probabilities: PerHypothesis,
    key: PRNGKeyArray,
    errors: PerHypothesis | None = None,
) -> PerHypothesis:
    """Each hypothesis's share in the answer. `best` and `worst` need the true `errors`."""
    count = probabilities.shape[-1]
    match strategy:
        case "weighted":
            return probabilities
        case "average":
            return jnp.full_like(probabilities, 1 / count)
        case "most":
            chosen = probabilities.argmax(axis=-1)
        case "least":
            chosen = probabilities.argmin(axis=-1)
        case "stochastic":
            chosen = jax.random.categorical(key, jnp.log(probabilities))
        case "random":
            chosen = jax.random.randint(key, probabilities.shape[:-1], 0, count)
        case "best" | "worst" if errors is not None:
            chosen = (errors if strategy == "best" else -errors).argmin(axis=-1)
        case _:
            raise InputError(
                f"Cannot select by {strategy!r}. Choose from {', '.join(STRATEGIES[:-2])}; "
                "best and worst need the true errors."
            )
    return jax.nn.one_hot(chosen, count, dtype=probabilities.dtype)
