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

PARENTS = np.array([("ground", *SEGMENT_NAMES).index(s.parent) - 1 for s in SEGMENTS], np.int32)
"""Each segment's; -1 is the ground."""
_TERMS = 5


class SegmentPoses(NamedTuple):
    rotations: Float[Array, "*batch segment 3 3"]
    """From each segment's axes to the world's."""
    origins: Float[Array, "*batch segment 3"]


class Placement(NamedTuple):
    """The segments' poses, in their parents or in the world."""

    turns: Float[Array, "4 segment frame"]
    origins: Float[Array, "3 segment frame"]


class _Movements:
    """Three for each segment. One that it lacks has a polynomial of zeros."""

    def __init__(self, each: Sequence[tuple[Movement, ...]]) -> None:
        self._coordinates = np.zeros((3, len(each)), np.int32)
        self._polynomials = np.zeros((_TERMS, 3, len(each), 1))
        self.axes = np.zeros((3, 3, len(each), 1))
        for segment, movements in enumerate(each):
            for order, (coordinate, axis, polynomial) in enumerate(movements):
                self._coordinates[order, segment] = COORDINATE_NAMES.index(coordinate)
                self._polynomials[-len(polynomial) :, order, segment, 0] = polynomial
                self.axes[:, order, segment, 0] = np.array(axis) / np.linalg.norm(axis)

    def amounts(self, coordinates: Float[Array, "33 frame"]) -> Float[Array, "3 segment frame"]:
        values, total = coordinates[self._coordinates], jnp.zeros((), coordinates.dtype)
        for term in self._polynomials.astype(coordinates.dtype):
            total = total * values + term
        return total


_TURNS = _Movements([segment.turns for segment in SEGMENTS])
_SLIDES = _Movements([segment.slides for segment in SEGMENTS])
_PLACES = np.array([(segment.in_parent, segment.in_child) for segment in SEGMENTS])


def in_parents(
    coordinates: Float[Array, "33 frame"], scales: Float[Array, "3 segment #frame"]
) -> Placement:
    dtype = coordinates.dtype
    each = quaternions.about(jnp.asarray(_TURNS.axes, dtype), _TURNS.amounts(coordinates))
    first, second, third = jnp.unstack(each, axis=1)
    turns = quaternions.multiply(quaternions.multiply(first, second), third)
    of_parents = jnp.concatenate([scales, jnp.ones_like(scales[:, :1])], axis=1)[:, PARENTS]
    slides = sum(
        jnp.unstack(_SLIDES.amounts(coordinates)[None] * _SLIDES.axes.astype(dtype), axis=1)
    )
    in_parent, in_child = _PLACES.transpose(1, 2, 0)[..., None].astype(dtype)
    # The knee's slide grows with the femur's length.
    origins = of_parents * in_parent + slides * of_parents[1:2]
    return Placement(turns, origins - quaternions.rotate(turns, scales * in_child))


def in_world(placement: Placement) -> Placement:
    """With the ground as a last segment.

    It composes all segments at once, each round with twice as long a chain of ancestors.
    """
    turns, origins = (jnp.pad(each, ((0, 0), (0, 1), (0, 0))) for each in placement)

    def compose(below: Placement, above: Array) -> tuple[Placement, None]:
        turns, origins = jax.lax.optimization_barrier(jax.tree.map(lambda a: a[:, above], below))
        origins += quaternions.rotate(turns, below.origins)
        return Placement(quaternions.multiply(turns, below.turns), origins), None

    ancestors = [np.append(PARENTS, np.int32(-1))]
    while (further := ancestors[-1][ancestors[-1]]).max() >= 0:
        ancestors.append(further)
    return jax.lax.scan(compose, Placement(turns.at[3, -1].set(1), origins), jnp.array(ancestors))[
        0
    ]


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
    dtype, count = jnp.result_type(coordinates, scales), len(COORDINATE_NAMES)
    coordinates = jnp.broadcast_to(coordinates.astype(dtype), (*batch, count)).reshape(-1, count)
    scales = jnp.broadcast_to(scales, (*batch, *size)).reshape(-1, *size)
    turns, origins = (each[:, :-1].T for each in in_world(in_parents(coordinates.T, scales.T)))
    rotations = quaternions.to_matrices(jnp.moveaxis(turns, -1, 0))
    return SegmentPoses(rotations.reshape(*batch, *size, 3), origins.reshape(*batch, *size))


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
