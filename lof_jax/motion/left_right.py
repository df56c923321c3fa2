"""Finds the frames in which a view confuses left and right.

Other views show *that* two views disagree, but with two cameras not which is wrong. Continuity
in time tells that, with a preference for the labels as detected. Viterbi's algorithm weighs all
three over the whole take, and `swap_review` then holds its answer against the body.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lof_jax.correspondence.swaps import Swaps
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum
from lof_jax.motion import swap_evidence
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.motion.swap_review import Evidence, review
from lof_jax.runtime.batching import pad_frames, padded_length
from lof_jax.runtime.programs import stored
from lof_jax.take import Observations

_MOST_COMBINATIONS = 64
_MOST_SWEEPS = 5


def correct_left_right(
    cameras: Cameras, observations: Observations, options: EstimatorOptions = DEFAULTS
) -> tuple[Observations, Int[np.ndarray, "frame view"]]:
    """The observations with swaps undone, and the hypothesis undone in each; 0 is none."""
    swaps, frames = Swaps.of(observations.skeleton), observations.num_frames
    if len(swaps.exchanged) == 1 or not options.correct_left_right:
        return observations, np.zeros((frames, cameras.num_views), int)
    differs = (swaps.likely[:, None] != swaps.likely[None]).astype(np.float32)
    share = 1 if frames == 1 else min(options.swap_evidence_rate / observations.rate, 1)
    across = share * swap_evidence.across_views(cameras, observations, swaps, options)
    # Each view's own errors are in all of its pairs, so many pairs are not independent.
    across /= np.sqrt(cameras.num_views - 1, dtype=np.float32)
    steps = swap_evidence.over_time(observations, swaps, options)
    sureness = observations.weights.clip(max=1).mean(axis=-1, dtype=np.float32)
    priors = share * options.swap_cost * sureness[..., None] * differs[0].any(axis=-1)

    if len(differs) ** cameras.num_views <= _MOST_COMBINATIONS:
        hypotheses = _search(differs, options.swap_change_cost, priors, steps, across)
    else:
        hypotheses = _search_view_by_view(differs, options.swap_change_cost, priors, steps, across)
    hypotheses = np.where(sureness > 0, hypotheses, 0)
    if hypotheses.any():
        evidence = Evidence(across / share, steps)
        hypotheses = review(cameras, observations, hypotheses, evidence, options)
    return swaps.undo(observations, hypotheses), hypotheses


def _search_view_by_view(
    differs: Float[np.ndarray, "hypothesis hypothesis part"],
    change_cost: float,
    priors: Float[np.ndarray, "frame view hypothesis"],
    steps: Float[np.ndarray, "frame view part"],
    across: Float[np.ndarray, "frame view view part"],
) -> Int[np.ndarray, "frame view"]:
    """Each view by its own continuity first, and then in turn against the others as they stand."""
    hypotheses = np.zeros(priors.shape[:2], int)
    for sweep in range(_MOST_SWEEPS):
        before = hypotheses.copy()
        # The view that needed most correcting is the likeliest to be wrong, so it yields first.
        for view in np.argsort(-(before > 0).sum(axis=0), kind="stable").tolist():
            own, costs = slice(view, view + 1), priors[:, view]
            if sweep:
                costs = costs + np.einsum("fvp,fvhp->fh", across[:, view], differs[hypotheses])
            hypotheses[:, own] = _search(
                differs, change_cost, costs[:, None], steps[:, own], across[:, own, own]
            )
        if sweep and np.array_equal(before, hypotheses):
            break
    return hypotheses


def _search(
    differs: np.ndarray, change_cost: float, *per_frame: np.ndarray
) -> Int[np.ndarray, "frame view"]:
    frames = len(per_frame[0])
    padded = pad_frames(per_frame, padded_length(frames))
    return np.asarray(_best_path(differs, change_cost, frames, *padded))[:frames]


@stored
@jax.jit
def _best_path(
    differs: Float[Array, "hypothesis hypothesis part"],
    change_cost: float,
    frames: int,
    priors: Float[Array, "frame view hypothesis"],
    steps: Float[Array, "frame view part"],
    across: Float[Array, "frame view view part"],
) -> Int[Array, "frame view"]:
    """The cheapest sequence of combinations, of which each gives every view a hypothesis."""
    views = np.arange(priors.shape[1])
    combinations = np.array(list(itertools.product(range(len(differs)), repeat=len(views))))

    mismatches = differs[combinations[:, None], combinations]
    changes = change_cost * mismatches.any(axis=-1).sum(axis=-1)

    def score(combination: Array) -> Float[Array, " frame"]:
        between_views = einsum("fabp,abp->f", across, differs[combination[:, None], combination])
        return priors[:, views, combination].sum(axis=-1) + between_views / 2

    def advance(total: Array, frame: tuple[Array, ...]) -> tuple[Array, Array]:
        index, scores, steps = frame
        # The costs of changing are symmetric, and a minimum down columns is the faster one.
        arriving = total[:, None] + changes + einsum("abvp,vp->ab", mismatches, steps)
        new = arriving.min(axis=0) + scores
        return jnp.where(index < frames, new - new.min(), total), total

    def retreat(at: Array, frame: tuple[Array, ...]) -> tuple[Array, Array]:
        index, total, steps = frame
        arriving = total + changes[at] + einsum("bvp,vp->b", mismatches[at], steps)
        return jnp.where(index < frames, arriving.argmin(), at), at

    start = jnp.zeros(len(combinations), jnp.result_type(priors, steps, across))
    indices, scores = jnp.arange(len(priors)), jax.vmap(score, 0, 1)(jnp.asarray(combinations))
    last, totals = jax.lax.scan(advance, start, (indices, scores, steps))
    path = jax.lax.scan(retreat, last.argmin(), (indices, totals, steps), reverse=True)[1]
    return jnp.asarray(combinations)[path]
