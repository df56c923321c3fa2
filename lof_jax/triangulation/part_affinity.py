"""Triangulation with 2D limbs, for the part affinity ablation of Chen et al. (2024)."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum, safe_unit
from lof_jax.runtime.devices import across_devices

# Far enough for float32 to tell the two rays apart, and near enough that a lens does not bend it.
_STEP_PIXELS = 8.0


@jax.jit
@across_devices(keypoints=3, weights=2, limb_points=3, limb_directions=3, limb_weights=2)
def triangulate_with_affinity(
    cameras: Cameras,
    skeleton: Skeleton,
    keypoints: Float[ArrayLike, "*batch view joint 2"],
    weights: Float[Array, "*batch view joint"],
    limb_points: Float[Array, "*batch view limb 2"],
    limb_directions: Float[Array, "*batch view limb 2"],
    limb_weights: Float[Array, "*batch view limb"],
) -> Float[Array, "*batch joint 3"]:
    """Adds each limb end's distance from the plane through the camera and the 2D limb.

    Nothing ties two joints together, so each is solved alone. All input must be finite, as a
    network's is, and every joint needs weight in two views.
    """
    rays, ahead = cameras.rays(keypoints), limb_points + _STEP_PIXELS * limb_directions
    normals = safe_unit(jnp.cross(cameras.rays(limb_points), cameras.rays(ahead)))
    touches = jax.nn.one_hot(skeleton.limbs, skeleton.num_joints, dtype=rays.dtype).sum(axis=1)
    identity = jax.lax.broadcast_to_rank(jnp.eye(3), rays.ndim + 1)
    blocks = weights[..., None, None] * (identity - rays[..., :, None] * rays[..., None, :])
    blocks += einsum("lj,...l,...la,...lb->...jab", touches, limb_weights, normals, normals)
    origin = cameras.centres.mean(axis=-2, keepdims=True)
    right = einsum("...vjab,...vb->...ja", blocks, cameras.centres - origin)
    return jnp.linalg.solve(blocks.sum(axis=-4), right[..., None])[..., 0] + origin
