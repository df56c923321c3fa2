"""Fits one piece of the skeleton over one window of frames.

Each round solves for the positions and their covariance. From both it judges again which
observations to trust, and how hard each bone accelerates.
Lengths are in body sizes, which for a human are about metres.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from lof_jax.geometry.numerics import inverse_root
from lof_jax.motion.whole_take import terms
from lof_jax.motion.whole_take.banded import Quadratic, solve_banded
from lof_jax.motion.whole_take.terms import IDENTITY, Noise, dot, earlier, later, outer
from lof_jax.triangulation.blocks import Vector, scaled
from lof_jax.triangulation.loops import over_views

_ROUNDS = 4
# The first round forgives misses of this size, and each later one this share of its square.
_FORGIVEN, _COOLING = 0.04, 0.1
_TAIL = 8.0
"""Degrees of freedom of the errors' Student's t."""
_STRETCH_SECONDS, _FRESH_STRETCH = 1.0, 0.1
_AGILITY_SECONDS = 0.1
# Too much smoothing costs more than too little, so the measured variance is raised.
_AGILITY_MARGIN = 2.0
_LEAST_ACCELERATION = 0.3
_SWING_SECONDS = 0.5
"""With nothing seen, a bone's swing dies away in about this time."""
_JITTER_SECONDS, _POSTURE_SECONDS, _POSTURE_CHANGE = 0.045, 0.25, 0.025
_FIRST_FREEDOM = 1.2
"""Of a frame's three coordinates, about how many the steadied start takes from the data."""
_HOLD, _PIN = 0.3, 1e3


class Directions(NamedTuple):
    """Observed unit vectors, in the world's axes."""

    observed: Float[Array, "view frame 3 link"]
    weights: Float[Array, "view frame 1 link"]
    noise: Noise


class Layout(NamedTuple):
    """The links are the joints, and then the bones: first the limbs, then the braces."""

    incidence: Float[Array, "link joint"]
    smoothed: Bool[Array, " link"]
    held: Bool[Array, " bone"]
    """Whether the bone's length constrains the fit."""
    rigid: Bool[Array, " bone"]
    lengths: Float[Array, " bone"]
    slack: Float[Array, " bone"]
    """The deviation of each length over time."""
    pinned: Bool[Array, " joint"]


class Window(NamedTuple):
    frames: Int[Array, ""]
    """How many are real; the rest is padding."""
    fps: Float[Array, ""]
    start: Float[Array, "frame 3 joint"]
    centres: Float[Array, "view 3"]
    rays: Directions
    limbs: Directions | None


class Fit(NamedTuple):
    positions: Float[Array, "frame 3 joint"]
    covariance: Float[Array, "frame 3 3 link"]
    belief: Float[Array, "view frame 1 joint"]
    """Near 0 for a keypoint that was outvoted."""
    agility: Float[Array, "frame 1 link"]
    """The variance of each link's change of velocity, per frame and axis."""


@jax.jit
def fit_window(layout: Layout, window: Window) -> Fit:
    (links, joints), length = layout.incidence.shape, len(window.start)
    frame = jnp.arange(length)[:, None, None]
    real, has_two_more = frame < window.frames, frame < window.frames - 2
    kept_speed = jnp.exp(
        -(jnp.arange(links) >= joints).astype(float) / (_SWING_SECONDS * window.fps)
    )
    nearby = terms.gaussian_means(length, _AGILITY_SECONDS * window.fps)

    def of_links(positions: Array) -> Float[Array, "frame 3 link"]:
        return (positions.reshape(-1, joints) @ layout.incidence.T).reshape(length, 3, links)

    def agility(positions: Array, freedom: Array) -> Float[Array, "frame 1 link"]:
        """MacKay's update: squared accelerations, over the number that the data determine."""
        steps = later(of_links(positions), 1) - of_links(positions)
        change = later(steps, 1) - kept_speed * steps
        squared, freedom = (jnp.where(has_two_more, v, 0) for v in (dot(change, change), freedom))
        # Where nothing is seen, the link's mean over the window stands in.
        overall, prior = squared.sum(axis=0) / (freedom.sum(axis=0) + 1e-9), 1 / window.fps
        squared, freedom = ((nearby @ v[:, 0])[:, None] for v in (squared, freedom))
        variance = _AGILITY_MARGIN * (squared + prior * overall) / (freedom + prior)
        return variance + (_LEAST_ACCELERATION / window.fps**2) ** 2

    def advance(count: Array, fit: Fit) -> Fit:
        heat, vectors = _COOLING**count, of_links(fit.positions)
        offsets = fit.positions - window.centres[:, None, :, None]
        forgiven = heat * _FORGIVEN**2 / dot(offsets, offsets)
        of_rays, belief = _direction_term(offsets, 1e-3, window.rays, forgiven)
        bones = vectors[..., joints:], fit.covariance[..., joints:]
        stiffness = earlier(has_two_more * layout.smoothed * inverse_root(fit.agility), 2)
        changes = (stiffness, -(1 + kept_speed) * stiffness, kept_speed * stiffness)
        hold = real * jnp.where(layout.pinned, _PIN, _HOLD)
        held = terms.vector_term(jnp.zeros_like(fit.positions), (hold, 0 * hold, 0 * hold))
        parts = [
            (0, of_rays),
            (0, held),
            (0, terms.vector_term(vectors, changes)),
            (joints, _length_term(*bones, layout, real, window.fps, heat)),
        ]
        if window.limbs is not None:
            count_of_limbs = window.limbs.weights.shape[-1]
            limbs = vectors[None, ..., joints : joints + count_of_limbs]
            shortest = 0.7 * layout.lengths[:count_of_limbs]
            observed = _with_noise_of_each_limb(limbs, window.limbs)
            parts.append((joints, _direction_term(limbs, shortest, observed, heat)[0]))
        posterior = solve_banded(layout.incidence, _total(parts, links), window.frames)

        positions = fit.positions + posterior.step
        freedom = jnp.clip(3 - kept_speed * posterior.acceleration_variance / fit.agility, 0.003, 3)
        measured = agility(positions, freedom)
        # The update creeps towards its fixed point, so it is taken half as far again.
        further = jnp.sqrt(jnp.clip(measured / fit.agility, 1 / 4, 4))
        return Fit(positions, posterior.covariance, belief, measured * further)

    # A bone whose direction is unknown constrains nothing yet, so the first round is free of them.
    unknown = jnp.pad(1.5 * layout.lengths, (joints, 0)) ** 2 * IDENTITY
    start = jnp.where(layout.pinned, window.start, _steadied(window))
    first = Fit(
        start,
        jnp.broadcast_to(unknown, (length, 3, 3, links)),
        jnp.ones_like(window.rays.weights),
        agility(start, jnp.full((length, 1, links), _FIRST_FREEDOM)),
    )
    return jax.lax.fori_loop(0, _ROUNDS, advance, first)


def _steadied(window: Window) -> Float[Array, "frame 3 joint"]:
    """The start without its jitter, which the rounds would take for agility and be slow to lose.

    In a direction that its rays hardly fix, a joint takes its mean place in the body.
    """
    length = len(window.start)

    def mean(values: Array, seconds: float) -> Array:
        shares = terms.gaussian_means(length, seconds * window.fps)
        shares *= jnp.arange(length) < window.frames
        sums = shares @ values.reshape(length, -1)
        return (sums / shares.sum(axis=1, keepdims=True)).reshape(values.shape)

    near = mean(window.start, _JITTER_SECONDS)
    middle = near.mean(axis=-1, keepdims=True)
    usual = middle + mean(window.start - middle, _POSTURE_SECONDS)
    offsets = near - window.centres[:, None, :, None]
    squared = dot(offsets, offsets)
    certainty = _POSTURE_CHANGE**2 * window.rays.weights / (window.rays.noise.total * squared**2)
    across = Vector(*jnp.split(offsets, 3, axis=-2)).across()
    firmness = over_views(scaled(across, certainty))[0].shifted(1)
    change = firmness.inverse().times(Vector(*jnp.split(usual - near, 3, axis=-2)))
    # With one ray or none, the start has its place from the bones, which know better.
    return near + jnp.concatenate(change, axis=-2) * ((window.rays.weights > 0).sum(axis=0) > 1)


def _total(parts: list[tuple[int, Quadratic]], links: int) -> Quadratic:
    """Adds terms, each given with the first of the consecutive links on which it acts."""

    def widen(first: int, array: Array) -> Array:
        after = links - first - array.shape[-1]
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(first, after)])

    widened = [Quadratic(*(widen(first, array) for array in term)) for first, term in parts]
    return jax.tree.map(lambda *each: sum(each), *widened)


def _belief(squared_deviations: Array, freedom: int) -> Array:
    return jnp.minimum((_TAIL + freedom) / (_TAIL + squared_deviations), 1)


def _misses(vectors: Array, data: Directions) -> tuple[Array, Array, Array]:
    """The vectors' directions and lengths, and their weighted squared angles from the observed."""
    length = jnp.sqrt(dot(vectors, vectors))
    unit = jnp.broadcast_to(vectors * (1 / jnp.maximum(length, 1e-9)), data.observed.shape)
    return unit, length, data.weights * dot(unit - data.observed, unit - data.observed)


def _direction_term(
    vectors: Array, shortest: Array | float, data: Directions, forgiven: Array
) -> tuple[Quadratic, Array]:
    unit, length, miss = _misses(vectors, data)
    # Squared, so that the pull of a gross error falls to nothing.
    belief = _belief(miss / (data.noise.total + forgiven), 2) ** 2
    length = jnp.broadcast_to(jnp.maximum(length, shortest), belief.shape)
    weights = terms.whitening(data.noise, data.weights * belief)
    return terms.direction_term(unit, length, data.observed, weights), belief


def _with_noise_of_each_limb(vectors: Array, data: Directions) -> Directions:
    """Some limbs are far worse than others, and views can share an error that they do not show."""
    ratio = _misses(vectors, data)[2] / (2 * data.noise.total)
    seen = data.weights > 0
    # The geometric mean resists outliers; for a Gaussian miss it is exp(-γ) of the mean.
    logs = jnp.sum(seen * jnp.log(ratio + 0.01), axis=(0, 1)) / (seen.sum(axis=(0, 1)) + 1)
    scale = jnp.maximum(jnp.exp(logs + jnp.euler_gamma), 1)
    fresh, lasting, persistence = data.noise
    return data._replace(noise=Noise(fresh * scale, lasting * scale, persistence))


def _length_term(
    bones: Float[Array, "frame 3 bone"],
    covariance: Float[Array, "frame 3 3 bone"],
    layout: Layout,
    real: Bool[Array, "frame 1 1"],
    fps: Array,
    heat: Array,
) -> Quadratic:
    """Holds each bone's *expected* squared length, |mean|² + tr(covariance), to its own.

    Holding the mean alone would turn any bone that looks a little short by a wide angle in depth.
    """
    lengths, slope = layout.lengths, bones / layout.lengths
    squared = dot(bones, bones) + _inner(covariance, IDENTITY)
    residual = (squared - lengths**2) / (2 * lengths)
    curvature = _inner(covariance, covariance) / (2 * lengths**2)
    variance = layout.slack**2 + curvature + heat * (_FORGIVEN * lengths) ** 2
    doubt = _inner(covariance, outer(slope, slope))
    # Where a rigid bone and a keypoint disagree, the keypoint must be the one to yield.
    belief = _belief(residual**2 / (variance + doubt), 1)
    trust = real * layout.held * jnp.where(layout.rigid, jnp.sqrt(jnp.sqrt(belief)), belief)
    persistence = jnp.exp(-1 / (_STRETCH_SECONDS * fps))
    noise = Noise(_FRESH_STRETCH * variance, (1 - _FRESH_STRETCH) * variance, persistence)
    return terms.scalar_term(residual, slope, terms.whitening(noise, trust))


def _inner(first: Float[Array, "frame 3 3 bone"], second: Any) -> Float[Array, "frame 1 bone"]:
    return dot(dot(first, second)[:, :, 0], 1)
