"""The colours of a person's clothes, by which they are known again after an absence."""

import functools

import numpy as np
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.io.media.video import Image

PARTS = ("trunk", "thighs")

_ALONG = np.linspace(0.2, 0.7, 4)


def clothes_colours(
    image: Image, pixels: Float[np.ndarray, "joint 2"], skeleton: Skeleton
) -> Float[np.ndarray, "part 3"]:
    """The median of a few pixels on each part. NaN for one that is not wholly in the picture."""
    colours, size = np.full((len(PARTS), 3), np.nan), image.shape[1::-1]
    for part, (joints, weights) in enumerate(_samples(skeleton)):
        points = np.rint(weights @ pixels[joints])
        if len(joints) and ((points >= 0) & (points < size)).all():
            columns, rows = points.astype(int).T
            colours[part] = np.median(image[rows, columns], axis=0)
    return colours


@functools.cache
def _samples(skeleton: Skeleton) -> list[tuple[list[int], Float[np.ndarray, "sample corner"]]]:
    """For each part, four joints and the mixtures of them that lie on it."""
    samples = []
    for ends, across in ((("shoulder", "hip"), (0.3, 0.5, 0.7)), (("hip", "knee"), (0, 1))):
        names = [f"{side}_{end}" for end in ends for side in ("left", "right")]
        is_known = set(names) <= set(skeleton.joint_names)
        weights = np.array([np.kron([1 - u, u], [1 - v, v]) for u in _ALONG for v in across])
        joints = [skeleton.joint_names.index(name) for name in names if is_known]
        samples.append((joints, weights[:, : len(joints)]))
    return samples
