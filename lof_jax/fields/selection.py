"""Which views take their fix (Chen et al. 2024, Eq. 18 and the three rules after Eq. 20)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from lof_jax.runtime.devices import varying_alike

MOST_VIEWS_TRIED_IN_FULL = 10
EFFECTIVENESS = 0.25
"""The paper's S₀: a fix must cut the score to less than this share."""

PairScores = Float[Array, "view view 2 2"]
"""Entry (a, b, i, j) is what views a and b add to the score, with a fixed if i and b fixed if j.
It is symmetric in the two views, and zero where they are the same."""


def select_fixes(pair_scores: PairScores, necessity: float) -> Bool[Array, " view"]:
    """The subset with the lowest score, if that is both effective and necessary; otherwise none.

    Up to `MOST_VIEWS_TRIED_IN_FULL` views, every subset is scored. With more, two descents compete,
    from no view and from all, each switching the one view that helps most until none does.
    """
    views = len(pair_scores)
    none = jnp.zeros(views, bool)
    if views <= MOST_VIEWS_TRIED_IN_FULL:
        subsets = (jnp.arange(2**views)[:, None] >> jnp.arange(views)[None]) % 2 == 1
    else:
        subsets = jax.vmap(_descend, (None, 0))(pair_scores, jnp.stack([none, ~none]))
    scores = jax.vmap(_score, (None, 0))(pair_scores, subsets)
    best, before = jnp.argmin(scores), _score(pair_scores, none)
    scored = pair_scores.any(axis=(1, 2, 3))
    return subsets[best] & scored & (scores[best] < EFFECTIVENESS * before) & (before > necessity)


def _against_others(pair_scores: PairScores, fixed: Bool[Array, " view"]) -> Float[Array, "view 2"]:
    """Each view's share of the score, unfixed and fixed, while the others stay as they are."""
    return jnp.where(fixed[None, :, None], pair_scores[..., 1], pair_scores[..., 0]).sum(axis=1)


def _score(pair_scores: PairScores, fixed: Bool[Array, " view"]) -> Float[Array, ""]:
    shares = _against_others(pair_scores, fixed)
    return jnp.where(fixed, shares[:, 1], shares[:, 0]).sum()


def _descend(pair_scores: PairScores, start: Bool[Array, " view"]) -> Bool[Array, " view"]:
    def switch_one(_: Array, fixed: Array) -> Array:
        shares = _against_others(pair_scores, fixed)
        gains = jnp.where(fixed, 1, -1) * (shares[:, 1] - shares[:, 0])
        return fixed ^ ((jnp.arange(len(fixed)) == jnp.argmax(gains)) & (gains > 0))

    return jax.lax.fori_loop(0, len(start), switch_one, varying_alike(start, pair_scores))
