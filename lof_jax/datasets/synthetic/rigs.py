"""The cameras that film rendered bodies. Z is up, and they look at hip height over the origin."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

Poses = tuple[Float[np.ndarray, "view 3 3"], Float[np.ndarray, "view 3"]]
"""R and t."""

STUDIO_AZIMUTHS = dict(zip("12345678", (0, 30, 60, 120, 180, 200, 240, 300), strict=True))
"""Degrees. The odd cameras stand in the corners of a room. Total Capture's groups G1, G2 and G3
are then 20°, 60° and 120° apart: a short, a medium and a long baseline, as they are there."""

_STUDIO_ELEVATION, _STUDIO_METRES = 15, 5.0
_LEAST_DEGREES_APART = 12


def random_rig(random: np.random.Generator, views: int) -> Poses:
    gap = min(np.radians(_LEAST_DEGREES_APART), np.pi / views)
    azimuths = np.sort(random.uniform(0, 2 * np.pi - views * gap, views)) + gap * np.arange(views)
    azimuths = random.permutation(azimuths) + random.uniform(0, 2 * np.pi)
    elevations = np.radians(random.uniform(-3, 30, views))
    return _facing_origin(azimuths, elevations, random.uniform(3.5, 7, (views, 1)))


def studio_rig(cameras: Sequence[str]) -> Poses:
    return ring_rig([STUDIO_AZIMUTHS[name] for name in cameras])


def ring_rig(degrees: Sequence[float]) -> Poses:
    """At these azimuths on the circle on which the studio's cameras stand."""
    elevations = np.full(len(degrees), np.radians(_STUDIO_ELEVATION))
    return _facing_origin(np.radians(degrees), elevations, _STUDIO_METRES)


def _facing_origin(
    azimuths: np.ndarray, elevations: np.ndarray, metres: np.ndarray | float
) -> Poses:
    back = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.tan(elevations)])
    back *= np.cos(elevations)[:, None]
    right = np.column_stack([-np.sin(azimuths), np.cos(azimuths), np.zeros(len(azimuths))])
    R = np.stack([right, np.cross(right, back), -back], axis=1)
    return R, -np.einsum("vab,vb->va", R, back * metres + np.array([0, 0, 0.9]))
