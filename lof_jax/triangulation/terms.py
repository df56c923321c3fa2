"""The joint and limb terms of the triangulation cost, as parts of its normal equations."""

import functools
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from lof_jax.errors import InputError
from lof_jax.geometry.numerics import rounding_tolerance
from lof_jax.triangulation.blocks import Block, Entries, Vector, each, minus, plus, scaled, stored
from lof_jax.triangulation.views import Lanes, Views

JointCost = Literal["perpendicular", "image_plane"]

_LONGEST_CHAIN = 6


class Seen(NamedTuple):
    """The lowest and highest viewpoint that observes something; `first > last` if none does.

    Depth needs two viewpoints. With one, noise makes the equations regular all the same, and they
    put every joint at the camera's centre; so this is tracked apart from the numbers.
    """

    first: Int[Array, "point pose"]
    last: Int[Array, "point pose"]

    @classmethod
    def by(cls, views: Views, weights: Lanes) -> "Seen":
        first = jnp.where(weights > 0, views.viewpoints, len(weights))
        last = jnp.where(weights > 0, views.viewpoints, -1)
        return cls(_over_views(jnp.minimum, first), _over_views(jnp.maximum, last))

    def union(self, other: "Seen") -> "Seen":
        return Seen(jnp.minimum(self.first, other.first), jnp.maximum(self.last, other.last))

    @property
    def at_all(self) -> Bool[Array, "point pose"]:
        return self.first <= self.last

    @property
    def in_stereo(self) -> Bool[Array, "point pose"]:
        return self.first < self.last


class JointTerms(NamedTuple):
    """Entries are (joint, pose)."""

    diagonal: Block
    right: Vector
    seen: Seen


class LimbTerms(NamedTuple):
    """Entries are (limb, pose). Both ends get `diagonal` and `right`; `coupling` joins them."""

    diagonal: Block
    coupling: Block
    right: Vector
    seen: Seen


def _over_views(operation: Any, entry: Array) -> Array:
    """A short chain of operations fuses with the terms, and on a CPU beats XLA's reduction.

    A long one repeats the terms' code for every view, and is slow to compile.
    """
    if len(entry) > _LONGEST_CHAIN:
        return operation.reduce(entry, axis=0)
    return functools.reduce(operation, entry)


def sum_over_views(entries: Entries) -> Entries:
    return stored(each(functools.partial(_over_views, jnp.add), entries))


def joint_terms(
    views: Views,
    keypoints: Float[ArrayLike, "*batch view joint 2"],
    weights: Float[ArrayLike, "*batch view joint"],
    cost: JointCost = "perpendicular",
) -> JointTerms:
    """Σ w (X − C)ᵀ M (X − C): each joint's squared distance from its rays.

    The distance is perpendicular to the ray, or parallel to the image plane as in Eq. 7.
    """
    local, weights = views.local_rays(keypoints, weights)
    if cost == "perpendicular":
        ray, weights = stored((views.to_world_axes(local), weights))
        metric = ray.across()
    elif cost == "image_plane":
        weights = jnp.where(local.z > 0, weights, 0)
        depth = jnp.where(local.z > 0, local.z, 1)
        horizontal = minus(views.axis(0), scaled(views.axis(2), local.x / depth))
        vertical = minus(views.axis(1), scaled(views.axis(2), local.y / depth))
        metric = plus(horizontal.outer(), vertical.outer())
    else:
        raise InputError(f"`joint_cost` is {cost!r}. Use 'perpendicular' or 'image_plane'.")
    metric = scaled(metric, weights)
    return JointTerms(
        *sum_over_views((metric, metric.times(views.centres))), Seen.by(views, weights)
    )


def limb_terms(
    views: Views,
    points: Float[ArrayLike, "*batch view limb 2"],
    directions: Float[ArrayLike, "*batch view limb 3"],
    weights: Float[ArrayLike, "*batch view limb"],
) -> LimbTerms:
    """Eq. 8: both ends' squared distance from the nearest line along n that meets the ray p.

    With N = I − n nᵀ, the lines differ only along q = unit(N p). Minimising over them leaves
    (Xᵢ − C)ᵀ N (Xᵢ − C) + (Xⱼ − C)ᵀ N (Xⱼ − C) − (Xᵢ + Xⱼ − 2C)ᵀ Q (Xᵢ + Xⱼ − 2C), Q = q qᵀ / 2.
    """
    local, weights = views.local_rays(points, weights)
    ray = views.to_world_axes(local)
    direction, weights = views.directions(directions, weights)

    sideways = stored(minus(ray, scaled(direction, direction.dot(ray))))
    # A limb that points along its ray has one line, not a family, so Q must fade to 0 there.
    squared = jnp.maximum(sideways.dot(sideways), rounding_tolerance(weights.dtype))
    coupling = scaled(sideways.outer(), -weights / (2 * squared))
    diagonal = plus(scaled(direction.across(), weights), coupling)
    right = plus(diagonal, coupling).times(views.centres)
    return LimbTerms(*sum_over_views((diagonal, coupling, right)), Seen.by(views, weights))
