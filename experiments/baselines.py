"""The papers' solvers as they write them, with dense matrices, to compare ours with.

Each takes one pose, with nothing missing. The structural ones take a pinhole rig and `h36m17`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from experiments.virtual import H36M
from lof_jax import Cameras, Skeleton


def dense_compound(
    cameras: Cameras,
    skeleton: Skeleton,
    keypoints: Float[Array, "view joint 2"],
    weights: Float[Array, "view joint"],
    points: Float[Array, "view limb 2"],
    directions: Float[Array, "view limb 3"],
    limb_weights: Float[Array, "view limb"],
) -> Float[Array, "joint 3"]:
    """Eq. 9 of Chen et al. (2024) as one 3J×3J system."""

    def outer(vectors: Array) -> Array:
        return vectors[..., :, None] * vectors[..., None, :]

    def unit(vectors: Array) -> Array:
        return vectors / jnp.linalg.norm(vectors, axis=-1, keepdims=True)

    centres, joints = cameras.centres, jnp.arange(skeleton.num_joints)
    M = weights[..., None, None] * (jnp.eye(3)[None, None] - outer(cameras.rays(keypoints)))
    N = jnp.eye(3)[None, None] - outer(unit(directions @ cameras.R))
    Q = outer(unit(jnp.einsum("vlab,vlb->vla", N, cameras.rays(points)))) / 2
    N, Q = (limb_weights[..., None, None] * block for block in (N, Q))

    matrix = jnp.zeros((len(joints), len(joints), 3, 3)).at[joints, joints].add(M.sum(axis=0))
    right = jnp.einsum("vjab,vb->ja", M, centres)
    for end, other in (skeleton.limbs.T, skeleton.limbs.T[::-1]):
        matrix = matrix.at[end, end].add((N - Q).sum(axis=0)).at[end, other].add(-Q.sum(axis=0))
        right = right.at[end].add(jnp.einsum("vlab,vb->la", N - 2 * Q, centres))
    matrix = matrix.transpose(0, 2, 1, 3).reshape(right.size, right.size)
    return jnp.linalg.solve(matrix, right.ravel()).reshape(-1, 3)


def _joints_from_bones() -> np.ndarray:
    """The inverse of Eq. 5 of Chen et al. (2022), for one coordinate, with the root first."""
    joints = np.eye(H36M.num_joints, dtype=np.float32)
    bones = joints[H36M.limbs[:, 1]] - joints[H36M.limbs[:, 0]]
    return np.linalg.inv(np.concatenate([joints[H36M.roots_first[:1],], bones]))


def quadratic(
    cameras: Cameras, keypoints: Array, weights: Array
) -> tuple[Array, Array, Callable[[Array], Array]]:
    """A and β of Chen et al. (2022, Eq. 8), in pixels over focal length, and the bones' pose."""
    P = cameras.K @ jnp.concatenate([cameras.R, cameras.t[..., None]], axis=-1)
    rows = (keypoints[..., None] * P[:, None, 2:] - P[:, None, :2]) / cameras.K[0, 0, 0]
    gram = jnp.einsum("vj,vjra,vjrb->jab", weights / weights.sum(axis=0), rows, rows)
    chain = _joints_from_bones()
    full = jnp.einsum("jkl,jab->kalb", chain[:, :, None] * chain[:, None], gram[:, :3, :3])
    full, right = full.reshape(3 * len(chain), -1), -(chain.T @ gram[:, :3, 3]).ravel()
    root = jnp.linalg.inv(full[:3, :3])
    Q, p = -root @ full[:3, 3:], root @ right[:3]

    def pose(bones: Array) -> Array:
        return jnp.asarray(chain) @ jnp.concatenate([Q @ bones + p, bones]).reshape(-1, 3)

    return full[3:, 3:] + full[3:, :3] @ Q, right[3:] - full[3:, :3] @ p, pose


def dense_structural(
    cameras: Cameras, keypoints: Array, weights: Array, lengths: Array, steps: int = 3
) -> Array:
    """Algorithm 1, with no safeguard."""
    A, beta, pose = quadratic(cameras, keypoints, weights)
    T, n = jnp.linalg.inv(A), len(lengths)
    for remaining in range(steps, 0, -1):
        bones = (T @ beta).reshape(n, 3)
        current = jnp.linalg.norm(bones, axis=-1)
        target = current + (lengths - current) / remaining
        matrix = jnp.einsum("ka,kalb,lb->kl", bones, T.reshape(n, 3, n, 3), bones)
        multipliers = jnp.linalg.solve(matrix, (current**2 - target**2) / 4)
        T = T - 2 * (T * jnp.repeat(multipliers, 3)) @ T
    return pose(T @ beta)


def lagrangian(
    cameras: Cameras, keypoints: Array, weights: Array, lengths: Array, rates: Array
) -> Array:
    """500 steps down the Lagrangian in the bones and up it in the multipliers, at two `rates`."""
    A, beta, pose = quadratic(cameras, keypoints, weights)

    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        bones, multipliers = state
        slope = (A * bones).sum(axis=-1) - beta + 2 * jnp.repeat(multipliers, 3) * bones
        excess = jnp.sum(bones.reshape(-1, 3) ** 2, axis=-1) - lengths**2
        return bones - rates[0] * slope, multipliers + rates[1] * excess

    start = (jnp.linalg.solve(A, beta), jnp.zeros_like(lengths))
    return pose(jax.lax.fori_loop(0, 500, step, start)[0])
