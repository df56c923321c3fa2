"""Observations in the solvers' layout: (view, point, pose), with the whole batch last."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax.lax import broadcast_to_rank
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, Shaped

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import as_float, inverse_root, rounding_tolerance
from lof_jax.runtime.xla_fusion import gradients_together, together
from lof_jax.triangulation.blocks import Vector, each, scaled

Lanes = Float[Array, "view _ _"]
"""(view, point, pose), or (view, pose, point) where `Views.poses_last` is false."""


def batch_shape(
    cameras: Cameras, **arguments: tuple[ArrayLike, tuple[int, ...]]
) -> tuple[int, ...]:
    """The batch axes that the cameras and arguments broadcast to.

    Each argument comes with the axes that must follow its view axis.
    """
    leading = {"cameras": cameras.batch_shape}
    for name, (array, after_view) in arguments.items():
        shape, wanted = jnp.shape(array), (cameras.num_views, *after_view)
        if shape[-len(wanted) :] != wanted:
            raise InputError(
                f"`{name}` has shape {shape}. With {cameras.num_views} cameras it must be "
                f"(..., {', '.join(map(str, wanted))}): views first, then joints or limbs."
            )
        leading[name] = shape[: -len(wanted)]
    try:
        return np.broadcast_shapes(*leading.values())
    except ValueError:
        raise InputError(f"The batch axes differ: {leading}. Make them equal, or 1.") from None


def keypoint_batch_shape(
    cameras: Cameras, keypoints: ArrayLike, weights: ArrayLike
) -> tuple[int, ...]:
    """`batch_shape` for a solver that has no skeleton to tell it the number of joints."""
    joints = jnp.shape(keypoints)[-2:-1]
    return batch_shape(cameras, keypoints=(keypoints, (*joints, 2)), weights=(weights, joints))


@dataclasses.dataclass(frozen=True)
class Views:
    """A rig and a batch shape, which convert arguments to the solvers' layout and back.

    Positions are relative to the middle of the rig, so that a far world origin costs no precision.
    """

    cameras: Cameras
    batch: tuple[int, ...]
    poses_last: bool = True
    """False keeps them before the points, which saves a transpose if no point needs another."""

    def lanes(self, values: Shaped[ArrayLike, "*#batch view point"]) -> Shaped[Array, "view _ _"]:
        values = jnp.asarray(values)
        values = jnp.broadcast_to(values, self.batch + values.shape[-2:])
        values = values.reshape(math.prod(self.batch), *values.shape[-2:])
        return jnp.moveaxis(values, 0, -1 if self.poses_last else 1)

    def per_view(self, values: Shaped[Array, "*batch view"]) -> Shaped[Array, "view _ _"]:
        """A number for each camera, ready to broadcast against lanes."""
        return self.lanes(values[..., None]) if values.ndim > 1 else values[:, None, None]

    @property
    def origin(self) -> Float[Array, "*batch 1 3"]:
        return self.cameras.centres.mean(axis=-2, keepdims=True)

    @property
    def centres(self) -> Vector:
        return Vector(*map(self.per_view, jnp.unstack(self.cameras.centres - self.origin, axis=-1)))

    def axis(self, row: int) -> Vector:
        """Each camera's x, y or z axis in the world."""
        return Vector(*map(self.per_view, jnp.unstack(self.cameras.R[..., row, :], axis=-1)))

    @property
    def viewpoints(self) -> Int[Array, "view _ _"]:
        """A number for each view, shared by views whose centres coincide."""
        centres = self.cameras.centres
        apart = jnp.abs(centres[..., :, None, :] - centres[..., None, :, :]).max(axis=-1)
        reach = jnp.abs(centres).max(axis=(-1, -2), keepdims=True)
        first_same = jnp.argmax(apart <= rounding_tolerance(centres.dtype) * reach, axis=-1)
        return self.per_view(first_same.astype(jnp.int32))

    def to_world_axes(self, local: Vector) -> Vector:
        axes = [self.axis(row) for row in range(3)]
        return each(lambda x, y, z: x * local.x + y * local.y + z * local.z, *axes)

    def local_rays(
        self,
        pixels: Float[ArrayLike, "*#batch view point 2"],
        weights: Float[ArrayLike, "*#batch view point"],
    ) -> tuple[Vector, Lanes]:
        """Unit rays in each camera's frame, and weights that are 0 wherever a ray is missing."""
        u, v, weights = self._read(*jnp.unstack(as_float(pixels), axis=-1), as_float(weights))
        rays, valid = self.cameras.local_rays(u, v, self.per_view)
        return Vector(*rays), jnp.where(valid & (weights > 0) & (weights < jnp.inf), weights, 0)

    def directions(
        self, directions: Float[ArrayLike, "*#batch view limb 3"], weights: Lanes
    ) -> tuple[Vector, Lanes]:
        """Unit directions in the world's axes, and weights that are 0 wherever there is none."""
        local = Vector(*self._read(*jnp.unstack(as_float(directions), axis=-1)))
        squared = local.dot(local)
        usable = (weights > 0) & (squared > jnp.finfo(squared.dtype).tiny ** 0.5)
        usable &= squared < jnp.inf
        local = each(lambda entry: jnp.where(usable, entry, 1), local)
        unit = scaled(local, inverse_root(local.dot(local)))
        return self.to_world_axes(unit), jnp.where(usable, weights, 0)

    def _read(self, *arrays: Float[Array, "*batch view point"]) -> list[Lanes]:
        return gradients_together([self.lanes(array) for array in arrays])

    def positions(
        self, joints: Vector, determined: Bool[Array, "_ _"]
    ) -> Float[Array, "*batch joint 3"]:
        """A solution in the world's frame and the caller's layout, NaN where undetermined."""
        entries = together([jnp.where(determined, entry, jnp.nan) for entry in joints])
        x, y, z = ((e.T if self.poses_last else e)[..., None] for e in entries)
        # Choosing vectorises, where stacking along the last axis does not.
        axis = jnp.arange(3)
        stacked = jnp.where(axis == 0, x, jnp.where(axis == 1, y, z))
        stacked = stacked.reshape(*self.batch, *stacked.shape[1:])
        return stacked + broadcast_to_rank(self.origin, stacked.ndim)
