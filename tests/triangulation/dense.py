"""Compound triangulation as the paper writes it: one 3J×3J system. The reference for the tree."""

import jax.numpy as jnp
from jaxtyping import Array, Float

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
    """One pose, with nothing missing."""

    def outer(vectors: Array) -> Array:
        return vectors[..., :, None] * vectors[..., None, :]

    def unit(vectors: Array) -> Array:
        return vectors / jnp.linalg.norm(vectors, axis=-1, keepdims=True)

    centres, joints = cameras.centres, jnp.arange(skeleton.num_joints)
    M = weights[..., None, None] * (jnp.eye(3) - outer(cameras.rays(keypoints)))
    N = jnp.eye(3) - outer(unit(directions @ cameras.R))
    Q = outer(unit(jnp.einsum("vlab,vlb->vla", N, cameras.rays(points)))) / 2
    N, Q = (limb_weights[..., None, None] * block for block in (N, Q))

    matrix = jnp.zeros((len(joints), len(joints), 3, 3)).at[joints, joints].add(M.sum(axis=0))
    right = jnp.einsum("vjab,vb->ja", M, centres)
    for end, other in (skeleton.limbs.T, skeleton.limbs.T[::-1]):
        matrix = matrix.at[end, end].add((N - Q).sum(axis=0)).at[end, other].add(-Q.sum(axis=0))
        right = right.at[end].add(jnp.einsum("vlab,vb->la", N - 2 * Q, centres))
    matrix = matrix.transpose(0, 2, 1, 3).reshape(right.size, right.size)
    return jnp.linalg.solve(matrix, right.ravel()).reshape(-1, 3)
