"""From the body's 33 coordinates to where its segments and markers are, in JAX."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from lof_jax.body.rajagopal import COORDINATE_NAMES, SEGMENT_NAMES, SEGMENTS, Movement
from lof_jax.errors import InputError
from lof_jax.geometry import quaternions
from lof_jax.geometry.numerics import as_float

PARENTS = np.array([("ground", *SEGMENT_NAMES).index(s.parent) - 1 for s in SEGMENTS])
"""Each segment's; -1 is the ground."""
_TERMS = 5


class SegmentPoses(NamedTuple):
    rotations: Float[Array, "*batch segment 3 3"]
    """From each segment's axes to the world's."""
    origins: Float[Array, "*batch segment 3"]


class Frames(NamedTuple):
    """Segments' poses, in their parents or in the world."""

    turns: Float[Array, "*batch segment 4"]
    origins: Float[Array, "*batch segment 3"]


class _Movements(NamedTuple):
    """Three for each segment. One that it lacks has a polynomial of zeros."""

    coordinates: np.ndarray
    axes: np.ndarray
    polynomials: np.ndarray

    @classmethod
    def of(cls, each: Sequence[tuple[Movement, ...]]) -> "_Movements":
        table = cls(
            *(
                np.zeros((3, len(each), *s), t)
                for s, t in (((), int), ((3,), float), ((_TERMS,), float))
            )
        )
        for segment, movements in enumerate(each):
            for order, (coordinate, axis, polynomial) in enumerate(movements):
                table.coordinates[order, segment] = COORDINATE_NAMES.index(coordinate)
                table.axes[order, segment] = axis / np.linalg.norm(axis)
                table.polynomials[order, segment, -len(polynomial) :] = polynomial
        return table

    def amounts(self, coordinates: Float[Array, "coordinate"]) -> Float[Array, "3 segment"]:
        values, total = coordinates[self.coordinates], jnp.zeros((), coordinates.dtype)
        for term in np.moveaxis(self.polynomials, -1, 0).astype(coordinates.dtype):
            total = total * values + term
        return total


_TURNS = _Movements.of([segment.turns for segment in SEGMENTS])
_SLIDES = _Movements.of([segment.slides for segment in SEGMENTS])


def in_parents(
    coordinates: Float[Array, "coordinate"], scales: Float[Array, "segment 3"]
) -> Frames:
    dtype = coordinates.dtype
    first, second, third = quaternions.about(
        jnp.asarray(_TURNS.axes, dtype), _TURNS.amounts(coordinates)
    )
    turns = quaternions.multiply(quaternions.multiply(first, second), third)
    of_parents = jnp.concatenate([scales, jnp.ones_like(scales[:1])])[PARENTS]
    slides = sum(_SLIDES.amounts(coordinates)[..., None] * _SLIDES.axes.astype(dtype))
    in_parent = of_parents * np.array([segment.in_parent for segment in SEGMENTS], dtype)
    in_child = scales * np.array([segment.in_child for segment in SEGMENTS], dtype)
    # The knee's slide grows with the femur's length.
    origins = in_parent + slides * of_parents[:, 1:2] - quaternions.rotate(turns, in_child)
    return Frames(turns, origins)


def in_world(frames: Frames) -> Frames:
    """Composes all segments at once, each round with twice as long a chain of ancestors."""
    turns = jnp.concatenate([frames.turns, jnp.eye(4, dtype=frames.turns.dtype)[3:]])
    origins = jnp.pad(frames.origins, ((0, 1), (0, 0)))
    above = np.append(PARENTS, -1)
    while (above >= 0).any():
        origins = origins[above] + quaternions.rotate(turns[above], origins)
        turns = quaternions.multiply(turns[above], turns)
        above = above[above]
    return Frames(turns[:-1], origins[:-1])


@jax.jit
def forward_kinematics(coordinates: ArrayLike, scales: ArrayLike | None = None) -> SegmentPoses:
    """The poses of the body's 20 segments, in OpenSim's world, where Y is up.

    It works under `jit`, `vmap` and `grad`, with respect to both arguments.

    Args:
        coordinates: (..., 33) radians and metres, in the order of `Body.coordinate_names`.
        scales: (..., 20, 3) factors along each segment's own axes, in the order of
            `Body.segment_names`. By default the body is unscaled.

    Returns:
        `rotations`, (..., 20, 3, 3), from each segment's axes to the world's, and `origins`,
        (..., 20, 3), in metres.
    """
    coordinates, size = as_float(coordinates), (len(SEGMENTS), 3)
    scales = jnp.ones(size, coordinates.dtype) if scales is None else as_float(scales)
    if coordinates.shape[-1:] != (len(COORDINATE_NAMES),) or scales.shape[-2:] != size:
        raise InputError(
            f"The coordinates have shape {coordinates.shape}, and the scales {scales.shape}. "
            f"Give (..., {len(COORDINATE_NAMES)}) and (..., {size[0]}, 3)."
        )
    batch = jnp.broadcast_shapes(coordinates.shape[:-1], scales.shape[:-2])
    turns, origins = jax.vmap(lambda *each: in_world(in_parents(*each)))(
        jnp.broadcast_to(coordinates, (*batch, coordinates.shape[-1])).reshape(
            -1, coordinates.shape[-1]
        ),
        jnp.broadcast_to(scales, (*batch, *size)).reshape(-1, *size),
    )
    rotations = quaternions.to_matrices(turns).reshape(*batch, *size, 3)
    return SegmentPoses(rotations, origins.reshape(*batch, *size))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Body:
    """One person's body: the scaled model, with a detector's points as its markers. It is a pytree.

    Attributes:
        scales: (20, 3) factors along each segment's axes.
        marker_places: (marker, 3) metres, in the axes of each marker's scaled segment.
        marker_names: The joints' names, such as `left_knee`.
        marker_segments: The name of the segment that carries each.
        coordinate_names: The 33 coordinates, the same for every body.
        segment_names: The 20 segments, likewise.
    """

    scales: Float[Array | np.ndarray, "segment 3"]
    marker_places: Float[Array | np.ndarray, "marker 3"]
    marker_names: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    marker_segments: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    coordinate_names = COORDINATE_NAMES
    segment_names = SEGMENT_NAMES

    @jax.jit
    def markers(self, coordinates: ArrayLike) -> Float[Array, "*batch marker 3"]:
        """(..., marker, 3) metres in OpenSim's world, from (..., 33) radians and metres."""
        rotations, origins = forward_kinematics(coordinates, self.scales)
        carriers = np.array([SEGMENT_NAMES.index(name) for name in self.marker_segments], int)
        rotations = rotations[..., carriers, :, :]
        places = jnp.broadcast_to(self.marker_places[:, None], rotations.shape)
        return origins[..., carriers, :] + jnp.sum(rotations * places, axis=-1)
