"""The pose of one camera relative to another, from the points that both see.

Points are normalised: undistorted, with the intrinsics taken out, on the plane at depth 1.
Each function handles one pair of views; `jax.vmap` makes hypotheses of it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum, rounding_tolerance
from lof_jax.runtime.programs import stored

Points = Float[Array, "point 2"]


class RelativePose(NamedTuple):
    """Takes the first camera's frame to the second's, as `R @ X + t`."""

    R: Float[Array, "3 3"]
    t: Float[Array, "3"]

    @property
    def essential(self) -> Float[Array, "3 3"]:
        return jnp.cross(self.t[:, None], self.R, axis=0)


@stored
@jax.jit
def normalised_points(
    cameras: Cameras, pixels: Float[ArrayLike, "*batch view point 2"]
) -> Float[Array, "*batch view point 2"]:
    """Uses the cameras' lenses only. NaN for a pixel that is missing or has no such point."""
    pixels = jnp.asarray(pixels)
    (x, y, z), valid = cameras.local_rays(pixels[..., 0], pixels[..., 1])
    valid &= z > 0
    points = jnp.stack([x, y], axis=-1) / jnp.where(valid, z, 1)[..., None]
    return jnp.where(valid[..., None], points, jnp.nan)


def eight_point(first: Points, second: Points, weights: Float[Array, " point"]) -> RelativePose:
    """Hartley's normalised eight-point algorithm. The translation has length 1.

    It needs eight points or more of positive weight; the others may be NaN. Of the four poses
    that the essential matrix allows, it returns the one with most weight in front of both cameras.
    """
    first, second = (jnp.where(weights[:, None] > 0, points, 0) for points in (first, second))
    (a, condition_a), (b, condition_b) = _conditioned(first, weights), _conditioned(second, weights)
    rows = (b[:, :, None] * a[:, None, :]).reshape(-1, 9) * jnp.sqrt(weights)[:, None]
    # With exactly eight rows, a thin decomposition would leave out the null vector.
    rows = jnp.pad(rows, ((0, max(9 - len(rows), 0)), (0, 0)))
    conditioned = jnp.linalg.svd(rows, full_matrices=False)[2][-1].reshape(3, 3)
    u, s, vt = jnp.linalg.svd(conditioned)
    essential = einsum("ba,bk,k,kc,cd->ad", condition_b, u[:, :2], s[:2], vt[:2], condition_a)

    poses = _decompose(essential)
    in_front = jax.vmap(lambda pose: (ray_depths(pose, first, second) > 0).all(axis=-1))(poses)
    best = jnp.sum(in_front * weights, axis=-1).argmax()
    return RelativePose(poses.R[best], poses.t[best])


def sampson_errors(pose: RelativePose, first: Points, second: Points) -> Float[Array, " point"]:
    """How far each pair of points must move to fit the pose, to first order, with a sign."""
    a, b, essential = _homogeneous(first), _homogeneous(second), pose.essential
    in_second, in_first = einsum("ab,pb->pa", essential, a), einsum("ab,pa->pb", essential, b)
    steepness = jnp.sum(in_second[:, :2] ** 2 + in_first[:, :2] ** 2, axis=-1)
    return jnp.sum(b * in_second, axis=-1) / jnp.sqrt(jnp.where(steepness == 0, 1, steepness))


def ray_depths(pose: RelativePose, first: Points, second: Points) -> Float[Array, "point 2"]:
    """The depth in each camera at which the two rays pass closest. 0 for parallel rays."""
    a, b = einsum("ab,pb->pa", pose.R, _homogeneous(first)), _homogeneous(second)
    normal = jnp.cross(a, b)
    area = jnp.sum(normal * normal, axis=-1, keepdims=True)
    reaches = jnp.stack([jnp.sum(jnp.cross(ray, pose.t[None]) * normal, -1) for ray in (b, a)], -1)
    return reaches / jnp.where(area == 0, 1, area)


def _homogeneous(points: Points) -> Float[Array, "point 3"]:
    return jnp.concatenate([points, jnp.ones_like(points[:, :1])], axis=-1)


def _conditioned(
    points: Points, weights: Float[Array, " point"]
) -> tuple[Float[Array, "point 3"], Float[Array, "3 3"]]:
    """The points centred and scaled to a spread of 1 on each axis, and the matrix that does it."""
    shares = (weights / weights.sum())[:, None]
    centre = jnp.sum(shares * points, axis=0)
    variance = jnp.sum(shares * (points - centre[None]) ** 2) / 2
    scale = jax.lax.rsqrt(variance + rounding_tolerance(points.dtype) ** 2)
    matrix = jnp.diag(jnp.stack([scale, scale, jnp.ones_like(scale)]))
    return _homogeneous(scale * (points - centre[None])), matrix.at[:2, 2].set(-scale * centre)


def _decompose(essential: Float[Array, "3 3"]) -> RelativePose:
    """The four poses, stacked."""
    u, _, vt = jnp.linalg.svd(essential)
    quarter_turn = jnp.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]], essential.dtype)
    turns = jnp.stack([quarter_turn, quarter_turn, quarter_turn.T, quarter_turn.T])
    handedness = jnp.sign(jnp.linalg.det(u) * jnp.linalg.det(vt))
    rotations = handedness * einsum("ab,hbc,cd->had", u, turns, vt)
    return RelativePose(rotations, jnp.stack([u[:, 2], -u[:, 2]] * 2))
