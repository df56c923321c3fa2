"""Starting poses for a pair of cameras that are far from the body.

Two distant views fix the axis about which one is turned from the other, but neither the angle nor
its sign. That is where the eight-point algorithm goes astray, so every angle gets a start.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from lof_jax.body.proportions import TYPICAL_RADIUS
from lof_jax.calibration.sample import Poses, Sample

_DEGREES = (20, 60, 110, 160)
_REWEIGHTINGS = 10


def affine_starts(sample: Sample) -> list[Poses]:
    """Each has the body about the world's origin, and about 1 tall."""
    rays = np.insert(sample.matches(), 2, 1, axis=-1)
    look_ats = [Rotation.align_vectors([np.median(view, axis=0)], [[0, 0, 1]])[0] for view in rays]
    centred = np.stack(
        [look_at.inv().apply(view) for look_at, view in zip(look_ats, rays, strict=True)]
    )
    scaled = centred[..., :2] / centred[..., 2:].clip(0.1) / sample.sizes[:, None, None]

    # A point is equally far along the axis in both views: a plane in the four coordinates.
    points, weights = np.concatenate(list(scaled), axis=-1), np.ones(rays.shape[1])
    normal = np.zeros(4)
    for _ in range(_REWEIGHTINGS):
        offsets = points - np.average(points, axis=0, weights=weights)
        normal = np.linalg.eigh((offsets.T * weights) @ offsets)[1][:, 0]
        residuals = (offsets @ normal) ** 2
        weights = 1 / (residuals + 4 * np.median(residuals) + 1e-12)
    first, second = (
        look_at * Rotation.from_euler("z", np.arctan2(y, x))
        for look_at, (x, y) in zip(look_ats, (normal[:2], -normal[2:]), strict=True)
    )
    t = (
        np.stack([look_at.apply([0, 0, TYPICAL_RADIUS]) for look_at in look_ats])
        / sample.sizes[:, None]
    )
    rotations = (
        Rotation.from_euler("x", sign * d, degrees=True) for d in _DEGREES for sign in (1, -1)
    )
    return [
        Poses(np.stack([first.as_matrix(), (second * rotation).as_matrix()]), t)
        for rotation in rotations
    ]
