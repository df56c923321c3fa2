"""The terms of the body's fit. To add one, write a function that gives a `Term`, and list it.

A term's residuals are a function of one frame's posture, and JAX takes their derivatives. Its
filter weighs them, and may tie them to the two frames before.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lof_jax.body.landmarks import FITTED_NAMES
from lof_jax.body.pose import POSE_NAMES
from lof_jax.body.rajagopal import RANGES
from lof_jax.geometry.numerics import inverse_root
from lof_jax.kinematics.body_fit.options import BodyOptions
from lof_jax.kinematics.body_fit.state import GIRDLE, ORIGIN, POSE, SIZE, TURN, Build, Posture
from lof_jax.motion.noise import Noise
from lof_jax.motion.whole_take.robust_costs import student_weights
from lof_jax.motion.whole_take.terms import Filter, earlier, gaussian_means, later, whitening

LIMBS = np.array(
    [
        [FITTED_NAMES.index(f"{side}_{end}") for end in limb.split()]
        for side in ("right", "left")
        for limb in ("hip knee", "knee ankle", "shoulder elbow", "elbow wrist")
    ]
)

_LIMITS = np.array([RANGES.get(name, (-np.inf, np.inf)) for name in POSE_NAMES], np.float32)
_GIRDLE_SHARES = np.tile([1.0, 1.5, 0.7], 2)
"""A shoulder rises further than it goes forward, and hardly moves sideways."""
_LEVER = 0.2
"""Metres for each radian, to give lengths and angles one floor of acceleration."""


class BodyWindow(NamedTuple):
    """All that is known of some frames. Points are those of `FITTED`; a weight of 0 hides one."""

    frames: Int[Array, ""]
    """How many are real; the rest is padding."""
    fps: Float[Array, ""]
    build: Build
    start: Float[Array, "frame entry"]
    centres: Float[Array, "view 3"]
    across_rays: Float[Array, "frame 2 3 view point"]
    """Two unit vectors square to each observed ray."""
    ray_weights: Float[Array, "frame view point"]
    ray_noise: Noise
    limbs: Float[Array, "frame 3 limb"]
    limb_weights: Float[Array, "frame limb"]
    limb_noise: Noise
    likely_poses: Float[Array, "frame 23"]
    pose_spreads: Float[Array, "frame 23"]


class Term(NamedTuple):
    residuals: Callable[[Posture], Float[Array, "axis link frame"]]
    filter: Callable[[Float[Array, "frame axis link"]], Filter | Float[Array, "frame #axis link"]]
    """From the present residuals: weights over three frames, or one over a standard deviation."""
    entries: slice | None = None
    """Where each link is a function of one of these entries of the state, which is far cheaper."""


def _last(values: Float[Array, "frame ..."]) -> Float[Array, "... frame"]:
    return jnp.moveaxis(values, 0, -1)


def _robust(noise: Noise, weights: Array, options: BodyOptions) -> Callable[[Array], Filter]:
    """Student's t, by reweighting, on an error that is white noise plus an AR(1) process."""
    weights = weights.reshape(len(weights), 1, -1)
    noise = Noise(
        *(jnp.reshape(part, (1, 1, -1)) if jnp.ndim(part) < 3 else part for part in noise)
    )

    def of(residuals: Array) -> Filter:
        deviations = weights * jnp.sum(residuals**2, axis=1, keepdims=True) / noise.total
        kept = student_weights(deviations, min(residuals.shape[1], 2), options.student_dof)
        return whitening(noise, weights * kept**2)

    return of


def reprojection(window: BodyWindow, options: BodyOptions, _: Array) -> Term:
    """The angle by which each point misses its ray, in every view."""
    across = _last(window.across_rays)

    def residuals(posture: Posture) -> Array:
        x, y, z = posture.points[:, None] - window.centres.T[..., None, None]
        misses = across[:, 0] * x[None] + across[:, 1] * y[None] + across[:, 2] * z[None]
        return (misses * inverse_root(x * x + y * y + z * z)[None]).reshape(2, -1, x.shape[-1])

    noise = window.ray_noise.scaled(jnp.ones(window.ray_weights.shape[1:]))
    return Term(residuals, _robust(noise, options.reprojection * window.ray_weights, options))


def limb_directions(window: BodyWindow, options: BodyOptions, _: Array) -> Term:
    def residuals(posture: Posture) -> Array:
        bones = posture.points[:, LIMBS[:, 1]] - posture.points[:, LIMBS[:, 0]]
        return bones * inverse_root(jnp.sum(bones * bones, axis=0, keepdims=True)) - _last(
            window.limbs
        )

    weights = options.limb_directions * window.limb_weights
    return Term(residuals, _robust(window.limb_noise, weights, options))


def prior(window: BodyWindow, options: BodyOptions, _: Array) -> Term:
    variance = (options.prior_factor * window.pose_spreads) ** 2 + options.least_prior_std**2
    white, kept = options.prior_white_share, jnp.exp(-1 / (options.prior_seconds * window.fps))
    # White noise must grow with the rate to weigh the same in each second.
    noise = Noise(white * window.fps / 60, 1 - white, kept)
    return Term(
        lambda posture: ((posture.state[POSE] - window.likely_poses.T) * inverse_root(variance.T))[
            None
        ],
        _robust(noise, options.prior * jnp.ones_like(variance), options),
        POSE,
    )


def limits(window: BodyWindow, options: BodyOptions, _: Array) -> Term:
    def residuals(posture: Posture) -> Array:
        return (posture.state[POSE] - posture.state[POSE].clip(_LIMITS[:, :1], _LIMITS[:, 1:]))[
            None
        ]

    weight = jnp.sqrt(options.limits / (0.1 * window.fps)) / options.limit_std
    return Term(residuals, lambda residuals: weight * jnp.ones_like(residuals), POSE)


def shoulder_girdle(window: BodyWindow, options: BodyOptions, _: Array) -> Term:
    variance = (options.girdle_std * jnp.asarray(_GIRDLE_SHARES, jnp.float32)) ** 2
    kept = jnp.exp(-1 / (options.prior_seconds * window.fps))
    noise = Noise(0.02 * variance, 0.98 * variance, kept)
    weights = jnp.ones((len(window.start), len(variance)), jnp.float32)
    return Term(
        lambda posture: posture.state[None, GIRDLE], _robust(noise, weights, options), GIRDLE
    )


def unit_quaternion(window: BodyWindow, options: BodyOptions, _: Array) -> Term:
    return Term(
        lambda posture: (jnp.sum(posture.state[TURN] ** 2, axis=0) - 1)[None, None],
        lambda residuals: 100 * jnp.ones_like(residuals),
    )


def smoothness(window: BodyWindow, options: BodyOptions, round_: Array) -> Term:
    """Each entry may accelerate about as much as it did nearby in the last round."""
    length = len(window.start)
    has_two_more = (jnp.arange(length) < window.frames - 2)[:, None, None]
    nearby = gaussian_means(length, options.process_noise_seconds * window.fps)
    units = np.ones((1, 1, SIZE))
    units[..., ORIGIN], units[..., GIRDLE], units[..., TURN] = _LEVER, _LEVER / 2, 0.5
    least = jnp.where(round_ == 0, options.first_acceleration, options.least_acceleration)

    def weigh(state: Array) -> Filter:
        changes = jnp.where(has_two_more, later(state, 2) - 2 * later(state, 1) + state, 0)
        changes = jnp.minimum(jnp.abs(changes), options.most_acceleration * units / window.fps**2)
        power = nearby @ changes[:, 0] ** 2 / (nearby @ has_two_more[:, 0].astype(float) + 1e-9)
        variance = power[:, None] * jnp.maximum(window.fps / options.bandwidth, 1)
        variance += (least * units / window.fps**2) ** 2
        stiffness = earlier(has_two_more * jnp.sqrt(options.smoothness / variance), 2)
        return stiffness, -2 * stiffness, stiffness

    return Term(lambda posture: posture.state[None], weigh, slice(0, SIZE))


TERMS = (reprojection, limb_directions, prior, limits, shoulder_girdle, unit_quaternion, smoothness)
