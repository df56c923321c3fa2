"""Errors of one pose. `jax.vmap` makes them errors of many."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.fields.targets import limb_directions
from lof_jax.geometry.alignment import align

PCK_THRESHOLDS_MM = (50, 100, 150)


class PoseErrors(NamedTuple):
    """Millimetres and degrees. NaN where there is no label, infinite where there is no estimate."""

    absolute: Float[Array, "*batch joint"]
    relative: Float[Array, "*batch joint"]
    """With the roots laid on each other."""
    procrustes: Float[Array, "*batch joint"]
    limb_angles: Float[Array, "*batch limb"]


def pose_errors(
    skeleton: Skeleton, pose: Float[Array, "joint 3"], truth: Float[Array, "joint 3"]
) -> PoseErrors:
    def distances(points: Array, target: Array) -> Array:
        return _marked(1000 * jnp.linalg.norm(points - target, axis=-1), target)

    root = skeleton.roots_first[0]
    directions = limb_directions(skeleton, truth)
    return PoseErrors(
        distances(pose, truth),
        distances(pose - pose[root], truth - truth[root]),
        distances(align(pose, truth), truth),
        _marked(angles_between(limb_directions(skeleton, pose), directions), directions),
    )


def angles_between(
    first: Float[Array, "*batch 3"], second: Float[Array, "*batch 3"]
) -> Float[Array, "*batch"]:
    """Degrees."""
    sine = jnp.linalg.norm(jnp.cross(first, second), axis=-1)
    return jnp.degrees(jnp.arctan2(sine, jnp.sum(first * second, axis=-1)))


def _marked(errors: Array, truth: Array) -> Array:
    return jnp.where(jnp.isnan(errors) & jnp.isfinite(truth).all(axis=-1), jnp.inf, errors)


def mean_error(errors: Float[np.ndarray, "..."]) -> float | None:
    """Over the joints that have both a label and an estimate."""
    finite = errors[np.isfinite(errors)]
    return float(finite.mean(dtype=np.float64)) if finite.size else None


def pck(errors: Float[np.ndarray, "..."], threshold_mm: float) -> float:
    """The percentage of labelled joints within the threshold. A missing estimate is a miss."""
    return float(100 * np.sum(errors < threshold_mm) / max(np.sum(~np.isnan(errors)), 1))
