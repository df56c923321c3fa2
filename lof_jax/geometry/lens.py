"""OpenCV's standard and fisheye lens models, and their inverse.

Both bend an *ideal* point: (X/Z, Y/Z) for the standard model, and for the fisheye the same
direction scaled to the ray's angle from the axis. One inverse therefore serves both. Coordinates
are separate arrays, and every term broadcasts against them.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from lof_jax.geometry.numerics import inverse_root, quotient, rounding_tolerance
from lof_jax.runtime.xla_fusion import together

Point = tuple[Float[Array, "..."], Float[Array, "..."]]

TERM_COUNTS = (4, 5, 8, 12, 14)
"""k1 k2 p1 p2 [k3 [k4 k5 k6 [s1 s2 s3 s4 [τx τy]]]]; a fisheye has k1 k2 k3 k4."""

# The first are enough but in the corners of a wide lens. The rest are for halving steps there.
_PLAIN_STEPS, _MOST_STEPS = 3, 50
# The x of a pixel that has no ideal point. It passes for 0, where a NaN would spoil gradients.
_NO_POINT = 2.0**-100


class Lens(NamedTuple):
    terms: tuple[Float[Array, "..."], ...]
    fisheye: Bool[Array, "..."] | None

    def ideal_point(self, x: Array, y: Array, z: Array) -> tuple[Point, Bool[Array, "..."]]:
        """The ideal point of a point in the camera's frame, and whether the lens can image it."""
        in_front = z > 0
        scale = 1 / jnp.where(in_front, z, 1)
        if self.fisheye is None:
            return (x * scale, y * scale), in_front
        off_axis = x * x + y * y > 0
        radius = jnp.sqrt(jnp.where(off_axis, x * x + y * y, 1))
        scale = jnp.where(self.fisheye & off_axis, jnp.arctan2(radius, z) / radius, scale)
        return (x * scale, y * scale), in_front | (self.fisheye & off_axis)

    def unit_ray(self, point: Point) -> tuple[Array, Array, Array]:
        """The unit ray through an ideal point, in the camera's frame."""
        x, y = point
        squared = x * x + y * y
        sideways = forward = inverse_root(1 + squared)
        if self.fisheye is not None:
            off_axis = self.fisheye & (squared > 0)
            angle = jnp.sqrt(jnp.where(off_axis, squared, 1))
            sideways = jnp.where(off_axis, jnp.sin(angle) / angle, sideways)
            forward = jnp.where(off_axis, jnp.cos(angle), forward)
        return x * sideways, y * sideways, forward

    def distort(self, point: Point) -> Point:
        if not self.terms:
            return point
        if self.fisheye is None:
            return _distort_standard(point, self.terms)
        x, y = _distort_standard(point, self.terms)
        gain = _series(point[0] ** 2 + point[1] ** 2, self.terms[:4]) + 1
        return (
            jnp.where(self.fisheye, gain * point[0], x),
            jnp.where(self.fisheye, gain * point[1], y),
        )

    def undistort(self, distorted: Point) -> tuple[Point, Bool[Array, "..."]]:
        """The ideal point of a finite distorted one, and whether there is one.

        A pixel beyond the fold of the lens's polynomial has none, and gets the image centre.
        """
        if not self.terms:
            return distorted, jnp.ones_like(distorted[0], dtype=bool)

        def residual(point: Point) -> Point:
            x, y = self.distort(point)
            return x - distorted[0], y - distorted[1]

        distorted = cast(Point, tuple(jnp.broadcast_arrays(*distorted)))
        point = jax.lax.custom_root(
            residual,
            distorted,
            solve=lambda _, __: _invert(self, distorted),
            tangent_solve=lambda linear, right: _Jacobian.of(linear, right[0]).solve(right),
        )
        return point, point[0] != _NO_POINT


def _series(squared_radius: Array, terms: tuple[Array, ...]) -> Array:
    """terms[0] r² + terms[1] r⁴ + ..."""
    total = jnp.zeros_like(squared_radius)
    for term in reversed(terms):
        total = (total + term) * squared_radius
    return total


def _distort_standard(point: Point, terms: tuple[Array, ...]) -> Point:
    x, y = point
    r2 = x * x + y * y
    p1, p2 = terms[2:4]
    gain = (1 + _series(r2, terms[:2] + terms[4:5])) / (1 + _series(r2, terms[5:8]))
    x, y = (
        gain * x + 2 * p1 * x * y + p2 * (r2 + 2 * x * x) + _series(r2, terms[8:10]),
        gain * y + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y + _series(r2, terms[10:12]),
    )
    if len(terms) < 14:
        return x, y
    # The homography of a sensor tilted by τx and then τy.
    sin_x, sin_y = jnp.sin(terms[12]), jnp.sin(terms[13])
    cos_x, cos_y = jnp.cos(terms[12]), jnp.cos(terms[13])
    depth = sin_y * x - cos_y * sin_x * y + cos_y * cos_x
    return cos_x * x / depth, (cos_y * y - sin_x * sin_y * x) / depth


def _size(point: Point) -> Array:
    return jnp.sqrt(point[0] ** 2 + point[1] ** 2)


class _Jacobian(NamedTuple):
    """A 2×2 matrix for each point, by columns."""

    by_x: Point
    by_y: Point

    @classmethod
    def of(cls, linear: Callable[[Point], Point], like: Array) -> "_Jacobian":
        one, zero = jnp.ones_like(like), jnp.zeros_like(like)
        return cls(linear((one, zero)), linear((zero, one)))

    @property
    def determinant(self) -> Array:
        return self.by_x[0] * self.by_y[1] - self.by_y[0] * self.by_x[1]

    @property
    def is_unfolded(self) -> Array:
        return (self.determinant > 0) & (self.by_x[0] + self.by_y[1] > 0)

    def solve(self, right: Point) -> Point:
        inverse = quotient(1, self.determinant)
        return (
            (self.by_y[1] * right[0] - self.by_y[0] * right[1]) * inverse,
            (self.by_x[0] * right[1] - self.by_x[1] * right[0]) * inverse,
        )


def _with_jacobian(lens: Lens, point: Point) -> tuple[Point, _Jacobian]:
    """`lens.distort`. For the usual lens it is written out, which takes a quarter of the work."""
    if len(lens.terms) > 5 or lens.fisheye is not None:
        bent, linear = jax.linearize(lens.distort, point)
        return bent, _Jacobian.of(linear, point[0])
    (x, y), (k1, k2, p1, p2, k3) = point, (*lens.terms, 0)[:5]
    r2 = x * x + y * y
    # With p = (p2, p1), the distorted point is gain · point + r² p.
    gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)) + (2 * p2) * x + (2 * p1) * y
    slope = 2 * k1 + r2 * (4 * k2 + r2 * (6 * k3))
    by_x, by_y = slope * x + 4 * p2, slope * y + 4 * p1
    mixed = (slope * y + 2 * p1) * x + (2 * p2) * y
    jacobian = _Jacobian((gain + by_x * x, mixed), (mixed, gain + by_y * y))
    return (gain * x + p2 * r2, gain * y + p1 * r2), jacobian


def _tolerance(distorted: Point) -> Array:
    size = 1 + jnp.abs(distorted[0]) + jnp.abs(distorted[1])
    return rounding_tolerance(size.dtype) * size


def _miss(lens: Lens, point: Point, distorted: Point) -> tuple[Point, _Jacobian]:
    (x, y), jacobian = _with_jacobian(lens, point)
    return (x - distorted[0], y - distorted[1]), jacobian


def _invert(lens: Lens, distorted: Point) -> Point:
    """A few plain steps, which fit in one loop, and a careful search only if they leave a point."""
    point, is_sound = distorted, True
    for _ in range(_PLAIN_STEPS):
        error, jacobian = _miss(lens, point, distorted)
        step, is_sound = jacobian.solve(error), is_sound & jacobian.is_unfolded
        point = point[0] - step[0], point[1] - step[1]
    error, _ = _miss(lens, point, distorted)
    is_sound &= jnp.abs(error[0]) + jnp.abs(error[1]) <= _tolerance(distorted) / 4
    # A point that is left keeps its distorted place, so that the search needs no other array.
    x, y = (jnp.where(is_sound, *both) for both in zip(point, distorted, strict=True))
    x, y, left = together([x, y, (~is_sound).astype(jnp.int8)])

    def search(state: tuple[Array, Point]) -> tuple[Array, Point]:
        _, (x, y) = state
        found = _newton(lens, (x, y), jnp.where(left, _tolerance((x, y)), jnp.inf))
        return ~state[0], (jnp.where(left, found[0], x), jnp.where(left, found[1], y))

    # It runs once or never. Unlike a branch, it then copies nothing.
    return jax.lax.while_loop(lambda state: state[0], search, (left.any(), (x, y)))[1]


class _Search(NamedTuple):
    point: Point
    error: Array
    step: Point


def _newton(lens: Lens, distorted: Point, tolerance: Array) -> Point:
    """Newton's method, halving any step that fails to improve or that crosses the lens's fold.

    The usual fixed-point iteration diverges at the edge of a wide lens, and plain Newton can jump
    to the mirror solution on the far side of the fold.
    """

    def examine(point: Point) -> tuple[_Search, Array]:
        error, jacobian = _miss(lens, point, distorted)
        return _Search(point, _size(error), jacobian.solve(error)), jacobian.is_unfolded

    def advance(state: tuple[Array, _Search]) -> tuple[Array, _Search]:
        count, (point, error, step) = state
        candidate, unfolded = examine((point[0] - step[0], point[1] - step[1]))
        better = unfolded & (candidate.error < error)
        halved = _Search(point, error, (step[0] / 2, step[1] / 2))
        return count + 1, jax.tree.map(lambda a, b: jnp.where(better, a, b), candidate, halved)

    centre = jnp.zeros_like(tolerance)
    _, found = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_STEPS) & jnp.any(state[1].error > tolerance / 4),
        advance,
        (jnp.array(0), examine((centre, centre))[0]),
    )
    converged = found.error <= tolerance
    return jnp.where(converged, found.point[0], _NO_POINT), jnp.where(converged, found.point[1], 0)
