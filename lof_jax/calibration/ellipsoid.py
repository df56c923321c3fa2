"""ElliPose's second stage (Grund et al. 2023, sections 3.2 and 3.3).

As a bone turns, its vector stays on a sphere. Wrong camera poses stretch the world, and make that
an ellipsoid of the same shape for every bone, which shows how to stretch the world back.
"""

import dataclasses
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lof_jax.body.bones import Bones, bone_set, bone_vectors
from lof_jax.body.skeleton import Skeleton
from lof_jax.calibration.registration import resect, triangulate
from lof_jax.calibration.sample import Poses, Sample
from lof_jax.geometry.numerics import einsum
from lof_jax.runtime.batching import BATCH_FRAMES, pad_frames
from lof_jax.runtime.programs import stored

# The paper's settings.
_HYPOTHESES, _ENOUGH_GOOD, _GOOD_SHARE, _INLIER_SHARE, _MOST_ROUNDS = 2500, 100, 0.25, 0.2, 20
_AT_ONCE = 125

# Eq. 10: an ellipsoid with a trace of 3 is the identity, less U, V, M, N and P times these.
BASIS = np.array(
    [
        [[1, 0, 0], [0, 1, 0], [0, 0, -2]],
        [[1, 0, 0], [0, -2, 0], [0, 0, 1]],
        [[0, 2, 0], [2, 0, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
    ],
    np.float32,
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class EllipsoidSettings:
    """The numbers are the paper's, and those that its Table 2 varies."""

    spherical: float = 0.025
    """ε: the squared distance from the identity below which the rounds end."""
    inlier_share: float = _INLIER_SHARE
    """δ: how far an inlier's length may be from its bone's."""
    step: float = 0.2
    """γ: the share of the stretch that one round takes out."""
    bones: Callable[[Skeleton], Bones] = bone_set
    seed: int = 0


def rectify_metric(
    sample: Sample, poses: Poses, settings: EllipsoidSettings | None = None
) -> Poses:
    """The poses of a pair for which the bones' ellipsoid is a sphere, or came nearest to one."""
    rounds = rectifying_rounds(sample, poses, settings or EllipsoidSettings())
    return min(rounds, key=lambda each: each[1], default=(poses, 0))[0]


def rectifying_rounds(
    sample: Sample, poses: Poses, settings: EllipsoidSettings
) -> Iterator[tuple[Poses, float]]:
    """Each round's poses, and the squared distance of their ellipsoid from a sphere."""
    bones, step = settings.bones(sample.skeleton), settings.step
    for attempt in range(_MOST_ROUNDS if len(bones) else 0):
        positions = triangulate(sample, poses)
        vectors = bone_vectors(positions, bones)
        seen = np.isfinite(vectors).all(axis=-1)
        padded = pad_frames((np.nan_to_num(vectors), seen), BATCH_FRAMES)
        key = jax.random.key(settings.seed * _MOST_ROUNDS + attempt)
        ellipsoid = np.asarray(fit_ellipsoid(key, *padded, settings.inlier_share), float)
        if not np.isfinite(ellipsoid).all():
            return
        departure = float(np.sum((ellipsoid - np.eye(3)) ** 2))
        yield poses, departure
        if departure < settings.spherical:
            return
        # Eq. 17. With x'Ax constant, it is the root of A, not its inverse, that makes a sphere.
        values, axes = np.linalg.eigh(ellipsoid)
        stretched = positions @ (axes * (1 - step + step * np.sqrt(values))) @ axes.T
        first, second = (resect(sample, view, stretched, poses) for view in (0, 1))
        if first is None or second is None:
            return
        rotation = second[0] @ first[0].T
        translation = second[1] - rotation @ first[1]
        poses = Poses(
            np.stack([np.eye(3), rotation]),
            np.outer([0, 1], translation / np.linalg.norm(translation)),
        )


@stored
@jax.jit
def fit_ellipsoid(
    key: Array,
    vectors: Float[Array, "frame bone 3"],
    seen: Array,
    inlier_share: float = _INLIER_SHARE,
) -> Float[Array, "3 3"]:
    """The A, with a trace of 3, for which each bone keeps its own v'Av. NaN if there is none.

    Every hypothesis takes one vector of each bone and five more.
    """
    vectors = jnp.where(seen[..., None], vectors, 0)
    # Frames go last, which is the fast axis to count inliers along.
    terms = einsum("fba,kac,fbc->kbf", vectors, BASIS, vectors)
    squares, seen = jnp.sum(vectors * vectors, axis=-1).T, seen.T
    counts, bones = seen.sum(axis=1), jnp.arange(len(seen))

    def hypothesis(drawn: Array, frames: Array) -> tuple[Array, Array]:
        rows, right, again = terms[:, drawn, frames].T, squares[drawn, frames], drawn[-5:]
        # A bone's own scale T drops out of the difference between two of its vectors.
        shape = jnp.linalg.solve(rows[-5:] - rows[again], right[-5:] - right[again])
        scales = (right - einsum("rk,k->r", rows, shape))[:-5, None]
        undistorted = squares - sum(term * s for term, s in zip(terms, shape, strict=True))
        inliers = undistorted > (1 - inlier_share) ** 2 * scales
        inliers &= undistorted < (1 + inlier_share) ** 2 * scales
        return shape, seen & inliers & _is_ellipsoid(shape)

    chances = jax.random.uniform(key, (_HYPOTHESES, len(bones) + 10))
    more = jnp.searchsorted(
        counts.cumsum(), chances[:, :5] * counts.sum(), "right", method="compare_all"
    )
    drawn = jnp.concatenate([jnp.tile(bones, (_HYPOTHESES, 1)), more], axis=-1)
    frames = jnp.argsort(~seen)[drawn, (chances[:, 5:] * counts[drawn]).astype(int)]
    good = jnp.sqrt(_GOOD_SHARE * counts).sum()

    def score_more(state: tuple[Array, Array]) -> tuple[Array, Array]:
        done, scores = state
        some = (jax.lax.dynamic_slice_in_dim(each, done, _AT_ONCE) for each in (drawn, frames))
        inliers = jax.vmap(hypothesis)(*some)[1]
        new = jnp.sqrt(inliers.sum(axis=-1, dtype=terms.dtype)).sum(axis=-1)
        return done + _AT_ONCE, jax.lax.dynamic_update_slice_in_dim(scores, new, done, 0)

    # The paper stops drawing once it has enough good ones, so those after that do not count.
    scores = jax.lax.while_loop(
        lambda state: (state[0] < _HYPOTHESES) & (jnp.sum(state[1] > good) <= _ENOUGH_GOOD),
        score_more,
        (jnp.array(0), jnp.zeros(_HYPOTHESES, terms.dtype)),
    )[1]
    best = jnp.where((scores > good).cumsum() <= _ENOUGH_GOOD, scores, 0).argmax()
    drawn_shape, inliers = hypothesis(drawn[best], frames[best])
    kept = inliers[None]

    # Eq. 12 to 16 on the inliers, with each bone's T eliminated by taking out the bone's mean.
    system = jnp.concatenate([terms, squares[None]]) * kept
    system -= kept * system.sum(axis=-1, keepdims=True) / kept.sum(axis=-1, keepdims=True).clip(1)
    refitted = jnp.linalg.lstsq(system[:5].reshape(5, -1).T, system[5].ravel())[0]
    shape = jnp.where(_is_ellipsoid(refitted), refitted, drawn_shape)
    return jnp.where(kept.any(), _matrix(shape), jnp.nan)


def _matrix(shape: Float[Array, "5"]) -> Float[Array, "3 3"]:
    return jnp.eye(3) - einsum("k,kab->ab", shape, BASIS)


def _is_ellipsoid(shape: Float[Array, "5"]) -> Array:
    return jnp.isfinite(jnp.linalg.cholesky(_matrix(shape))).all()
