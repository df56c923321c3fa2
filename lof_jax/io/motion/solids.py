"""The body's segments as solid ellipsoids, which give a model file its looks and its inertias."""

import numbers
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.body.forward_kinematics import Body
from lof_jax.body.rajagopal import SEGMENT_NAMES, SEGMENTS, mirrored, on_the_left
from lof_jax.errors import InputError

# Centres and radii in the unscaled segments, in metres. The torso carries the head.
_RIGHT_SOLIDS = {
    "pelvis": [((-0.07, 0, 0), (0.11, 0.12, 0.16))],
    "femur_r": [((0, -0.18, 0), (0.08, 0.24, 0.08))],
    "tibia_r": [((0, -0.185, 0), (0.055, 0.225, 0.055))],
    "talus_r": [((0, 0, 0), (0.03, 0.025, 0.03))],
    "calcn_r": [((0.09, 0.025, 0), (0.11, 0.035, 0.045))],
    "toes_r": [((0.03, 0.006, 0), (0.04, 0.015, 0.045))],
    "torso": [((0, 0.26, 0), (0.11, 0.24, 0.165)), ((0.02, 0.57, 0), (0.1, 0.115, 0.08))],
    "humerus_r": [((0, -0.15, 0), (0.05, 0.17, 0.05))],
    "ulna_r": [((0, -0.115, 0.015), (0.03, 0.145, 0.025))],
    "radius_r": [((0, -0.11, 0.005), (0.03, 0.145, 0.025))],
    "hand_r": [((0, -0.075, 0), (0.018, 0.085, 0.042))],
}
_SOLIDS = {
    on_the_left(name): [(mirrored(centre), radii) for centre, radii in solids]
    for name, solids in _RIGHT_SOLIDS.items()
} | _RIGHT_SOLIDS

# What each segment adds to the unscaled body's 1.70 m, from the sole to the top of the head.
_HEIGHTS = {
    "pelvis": 0.16,
    "torso": 0.685,
    **{f"femur_{side}": 0.406 / 2 for side in "rl"},
    **{f"tibia_{side}": 0.4 / 2 for side in "rl"},
    **{f"talus_{side}": 0.049 / 2 for side in "rl"},
}
# Kilograms over the height cubed. Unlike the body mass index, it is alike in children and adults.
_USUAL_BUILD = 13.5
_HUMAN_MASSES = (5, 500)


class Ellipsoid(NamedTuple):
    centre: Float[np.ndarray, "3"]
    radii: Float[np.ndarray, "3"]


class Solid(NamedTuple):
    """One segment, in its own axes, in kilograms and metres."""

    ellipsoids: tuple[Ellipsoid, ...]
    mass: float
    centre: Float[np.ndarray, "3"]
    inertia: Float[np.ndarray, "3 3"]
    """About the centre."""


def require_mass(mass: float) -> None:
    least, most = _HUMAN_MASSES
    if not (isinstance(mass, numbers.Real) and least <= float(mass) <= most):
        raise InputError(
            f"--mass is {mass!r}. Give the person's mass in kilograms, from {least} to {most}."
        )


def body_height(body: Body) -> float:
    scales = np.asarray(body.scales)
    return float(sum(part * scales[SEGMENT_NAMES.index(n), 1] for n, part in _HEIGHTS.items()))


def usual_mass(body: Body) -> float:
    """From the height alone, since the widths between joints say little of a person's bulk."""
    return round(_USUAL_BUILD * body_height(body) ** 3, 1)


def solids_of(body: Body, mass: float) -> list[Solid]:
    """Each segment keeps its share of the mass, whatever its scale."""
    total = sum(segment.mass for segment in SEGMENTS)
    return [
        _solid(np.array(_SOLIDS[segment.name]) * scale, mass * segment.mass / total)
        for segment, scale in zip(SEGMENTS, np.asarray(body.scales, float), strict=True)
    ]


def _solid(ellipsoids: Float[np.ndarray, "ellipsoid 2 3"], mass: float) -> Solid:
    """Of one density throughout."""
    centres, radii = ellipsoids.swapaxes(0, 1)
    shares = radii.prod(axis=1) / radii.prod(axis=1).sum()
    centre = shares @ centres
    spread = np.diag(shares @ radii**2 / 5) + (centres - centre).T * shares @ (centres - centre)
    inertia = mass * (np.trace(spread) * np.eye(3) - spread)
    return Solid(tuple(map(Ellipsoid, centres, radii)), mass, centre, inertia)
