"""ElliPose's third stage (Grund et al. 2023, Eq. 19): poses whose bones keep their lengths."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lof_jax.body.bones import Bones, Positions, bone_set, median_lengths
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum, safe_unit
from lof_jax.motion.per_frame import by_joints
from lof_jax.runtime.batching import in_batches
from lof_jax.take import Observations
from lof_jax.triangulation.dlt import triangulate_dlt

_BONE_WEIGHT, _ITERATIONS = 20, 5


def ellipose_poses(
    cameras: Cameras,
    observations: Observations,
    *,
    iterations: int = _ITERATIONS,
    bones: Bones | None = None,
) -> Positions:
    """Triangulates, and then pulls each bone towards its usual length, keeping its direction.

    The usual length is the median over the take: one wild point would spoil the paper's mean.
    The `bones` are by default the skeleton's `bone_set`.
    """
    positions = by_joints(triangulate_dlt, cameras, observations)
    bones = bone_set(observations.skeleton) if bones is None else bones
    if not len(bones):
        return positions
    correct = jax.vmap(
        functools.partial(_correct, iterations, cameras, bones, median_lengths(positions, bones))
    )
    return in_batches(correct, positions, observations.keypoints, observations.weights > 0)


@jax.jit
def _correct(
    iterations: int,
    cameras: Cameras,
    bones: Int[Array, "bone 2"],
    lengths: Float[Array, " bone"],
    start: Float[Array, "joint 3"],
    keypoints: Float[Array, "view joint 2"],
    seen: Array,
) -> Float[Array, "joint 3"]:
    """The projection error is a joint's distance from its ray, so both terms are lengths."""
    placed, count = jnp.isfinite(start).all(axis=-1), len(start)
    start, rays = jnp.nan_to_num(start), cameras.rays(keypoints)
    seen = seen & placed & jnp.isfinite(rays[..., 0])
    across = jnp.eye(3) - rays[..., :, None] * rays[..., None, :]
    across = jnp.where(seen[..., None, None], across, 0)
    ends = jax.nn.one_hot(bones, count) * placed[bones].all(axis=-1)[:, None, None]
    incidence = ends[:, 1] - ends[:, 0]

    diagonal = across.sum(axis=0) + ~placed[:, None, None] * jnp.eye(3)
    matrix = einsum("jk,jab->jakb", jnp.eye(count), diagonal).reshape(3 * count, -1)
    matrix += _BONE_WEIGHT * jnp.kron(einsum("bj,bk->jk", incidence, incidence), jnp.eye(3))
    factor = jax.scipy.linalg.cho_factor(matrix)
    # Solving for the move from the start keeps float32 precise far from the world's origin.
    to_rays = einsum("vjab,vjb->ja", across, cameras.centres[:, None] - start)
    vectors = einsum("bj,ja->ba", incidence, start)

    def improve(_: int, move: Array) -> Array:
        directions = safe_unit(vectors + einsum("bj,ja->ba", incidence, move))
        residuals = jnp.nan_to_num(lengths)[:, None] * directions - vectors
        right = to_rays + _BONE_WEIGHT * einsum("bj,ba->ja", incidence, residuals)
        return jax.scipy.linalg.cho_solve(factor, right.ravel()).reshape(count, 3)

    move = jax.lax.fori_loop(0, iterations, improve, jnp.zeros_like(to_rays))
    return jnp.where(placed[:, None], start + move, jnp.nan)
