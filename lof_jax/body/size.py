"""The one measure of a body's size, against which errors and movements are judged."""

import numpy as np
from jaxtyping import Float

from lof_jax.geometry.nanmath import median


def body_radius(points: Float[np.ndarray, "*batch point axis"]) -> Float[np.ndarray, "*batch"]:
    """The root-mean-square distance of the points that are not NaN from their middle.

    It is in the points' unit, whether pixels, radians or metres, and needs no skeleton. For a
    standing adult it is about half a metre.
    """
    present = np.isfinite(points[..., :1])
    count = present.sum(axis=-2, keepdims=True).clip(1).astype(points.dtype)
    middle = np.where(present, points, 0).sum(axis=-2, keepdims=True) / count
    return np.sqrt((np.where(present, points - middle, 0) ** 2 / count).sum(axis=(-1, -2)))


def usual_radius(points: Float[np.ndarray, "frame point axis"]) -> float:
    """The median `body_radius` of the frames that show a body. NaN if none does."""
    radii = body_radius(points)
    return median(radii[radii > 0])


def movement(points: Float[np.ndarray, "frame point axis"]) -> float:
    """In body radii: how far a point usually is from its own usual place."""
    distances = np.linalg.norm(points - median(points, axis=0), axis=-1)
    return float(np.nan_to_num(median(distances) / usual_radius(points), nan=np.inf))
