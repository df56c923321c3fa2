"""The joint and limb terms of the triangulation cost, as parts of its normal equations."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from lof_jax.errors import InputError
from lof_jax.geometry.numerics import quotient, rounding_tolerance
from lof_jax.runtime.xla_fusion import over_views, together
from lof_jax.triangulation.blocks import Block, Entries, Vector, minus, plus, scaled
from lof_jax.triangulation.views import Lanes, Views

JointCost = Literal["perpendicular", "image_plane"]


class Seen(NamedTuple):
    """The lowest and highest viewpoint that observes something; `first > last` if none does.

    Depth needs two viewpoints. With one, noise makes the equations regular all the same, and they
    put every joint at the camera's centre; so this is tracked apart from the numbers.
    """

    first: Int[Array, "*point pose"]
    last: Int[Array, "*point pose"]

    def union(self, other: "Seen") -> "Seen":
        return Seen(jnp.minimum(self.first, other.first), jnp.maximum(self.last, other.last))

    @property
    def at_all(self) -> Bool[Array, "*point pose"]:
        return self.first <= self.last

    @property
    def in_stereo(self) -> Bool[Array, "*point pose"]:
        return self.first < self.last


class JointTerms(NamedTuple):
    """Entries are (joint, pose)."""

    diagonal: Block
    right: Vector
    seen: Seen

    @classmethod
    def of(cls, views: Views, metric: Block, weights: Lanes) -> "JointTerms":
        """Σ w (X − C)ᵀ M (X − C), from each view's M."""
        metric = scaled(metric, weights)
        sums, seen = sum_over_views(views, (metric, metric.times(views.centres)), weights)
        return cls(*sums, seen)


class LimbTerms(NamedTuple):
    """Entries are (limb, pose). Both ends get `diagonal` and `right`; `coupling` joins them."""

    diagonal: Block
    coupling: Block
    right: Vector
    seen: Seen


def sum_over_views(views: Views, entries: Entries, weights: Lanes) -> tuple[Entries, Seen]:
    """The sums, and which viewpoints have weight."""
    negated = jnp.where(weights > 0, -views.viewpoints, -len(weights))
    sums, (first, last) = over_views(
        entries, (negated, jnp.where(weights > 0, views.viewpoints, -1))
    )
    return sums, Seen(-first, last)


def joint_terms(
    views: Views,
    keypoints: Float[ArrayLike, "*#batch view joint 2"],
    weights: Float[ArrayLike, "*#batch view joint"],
    cost: JointCost = "perpendicular",
) -> JointTerms:
    """Each joint's squared distance from its rays.

    The distance is across the ray, or parallel to the image plane (Chen et al. 2024, Eq. 7).
    """
    local, weights = views.local_rays(keypoints, weights)
    if cost == "perpendicular":
        metric = views.to_world_axes(local).across()
    elif cost == "image_plane":
        weights = jnp.where(local.z > 0, weights, 0)
        depth = jnp.where(local.z > 0, local.z, 1)
        horizontal = minus(views.axis(0), scaled(views.axis(2), local.x / depth))
        vertical = minus(views.axis(1), scaled(views.axis(2), local.y / depth))
        metric = plus(horizontal.outer(), vertical.outer())
    else:
        raise InputError(f"`joint_cost` is {cost!r}. Use 'perpendicular' or 'image_plane'.")
    return JointTerms.of(views, metric, weights)


def limb_terms(
    views: Views,
    points: Float[ArrayLike, "*#batch view limb 2"],
    directions: Float[ArrayLike, "*#batch view limb 3"],
    weights: Float[ArrayLike, "*#batch view limb"],
) -> LimbTerms:
    """Both ends' squared distance from the nearest line along n that meets the ray p.

    This is Eq. 8 of Chen et al. (2024).

    With N = I − n nᵀ, the lines differ only along q = unit(N p). Minimising over them leaves
    (Xᵢ − C)ᵀ N (Xᵢ − C) + (Xⱼ − C)ᵀ N (Xⱼ − C) − (Xᵢ + Xⱼ − 2C)ᵀ Q (Xᵢ + Xⱼ − 2C), Q = q qᵀ / 2.
    """
    local, weights = views.local_rays(points, weights)
    ray = views.to_world_axes(local)
    direction, weights = views.directions(directions, weights)

    sideways = minus(ray, scaled(direction, direction.dot(ray)))
    # A limb that points along its ray has one line, not a family, so Q must fade to 0 there.
    squared = jnp.maximum(sideways.dot(sideways), rounding_tolerance(weights.dtype))
    pull = quotient(weights, -2 * squared)
    # The loop over views is vectorised only while it is short, so this much is done before it.
    direction, sideways, pull, weights = together((direction, sideways, pull, weights))
    coupling = scaled(sideways.outer(), pull)
    diagonal = plus(scaled(direction.across(), weights), coupling)
    right = plus(diagonal, coupling).times(views.centres)
    sums, seen = sum_over_views(views, (diagonal, coupling, right), weights)
    return LimbTerms(*sums, seen)
