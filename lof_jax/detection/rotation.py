"""Shows a detector upright pictures from cameras on their side, and turns its results back."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from lof_jax.detections import Detections
from lof_jax.geometry.cameras import Cameras
from lof_jax.take import LimbObservations, Observations

# A clockwise quarter turn of the picture, acting on a camera's axes.
_QUARTER = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])


def _turn(quarters: int, size: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rotation, the shift of pixels after it, and the new size."""
    rotation = np.linalg.matrix_power(_QUARTER, quarters % 4)
    reach = rotation[:2, :2] @ (size - 1)
    return rotation, -reach.clip(max=0), np.abs(reach) + 1


def _turns(quarters: Sequence[int], sizes: np.ndarray) -> list[np.ndarray]:
    return list(map(np.stack, zip(*map(_turn, quarters, sizes), strict=True)))


def turn_cameras(cameras: Cameras, quarters: Sequence[int]) -> Cameras:
    """The cameras of the turned pictures. Skew, prism and tilt, which only place crops, are not."""
    rotations, shifts, sizes = _turns(quarters, np.asarray(cameras.image_size))
    K = rotations @ np.asarray(cameras.K) @ rotations.mT
    K[:, :2, 2] += shifts
    K[:, 1, 0] = 0
    distortion = None if cameras.distortion is None else np.array(cameras.distortion)
    if distortion is not None:
        # The tangential terms (p2, p1) are a vector in the picture.
        turned = np.einsum("vab,vb->va", rotations[:, :2, :2], distortion[:, [3, 2]])
        fisheye = np.zeros(len(K)) if cameras.fisheye is None else np.asarray(cameras.fisheye)
        distortion[:, [3, 2]] = np.where(fisheye[:, None], distortion[:, [3, 2]], turned)
    arrays = {"K": K, "R": rotations @ np.asarray(cameras.R), "image_size": sizes}
    arrays |= {"t": np.einsum("vab,vb->va", rotations, cameras.t), "distortion": distortion}
    dtype = cameras.K.dtype
    changes = {key: jnp.asarray(value, dtype) for key, value in arrays.items() if value is not None}
    return dataclasses.replace(cameras, **changes)


def turn_observations(observations: Observations, quarters: Sequence[int]) -> Observations:
    rotations, shifts, sizes = _turns(quarters, np.asarray(observations.image_sizes))

    def pixels(array: np.ndarray) -> np.ndarray:
        return (array @ rotations[:, :2, :2].mT + shifts[:, None]).astype(array.dtype)

    limbs = observations.limbs and LimbObservations(
        (observations.limbs.directions @ rotations.mT).astype(np.float32),
        observations.limbs.confidences,
        None if observations.limbs.points is None else pixels(observations.limbs.points),
    )
    return dataclasses.replace(
        observations, keypoints=pixels(observations.keypoints), limbs=limbs, image_sizes=sizes
    )


def turn_detections(detections: Detections, quarters: Sequence[int]) -> Detections:
    rotations, shifts, sizes = _turns(quarters, np.asarray(detections.image_sizes))
    views = []
    for view, rotation, shift in zip(detections.views, rotations, shifts, strict=True):
        keypoints = (view.keypoints @ rotation[:2, :2].T + shift).astype(np.float32)
        limbs = view.limb_directions
        limbs = None if limbs is None else (limbs @ rotation.T).astype(np.float32)
        views.append(dataclasses.replace(view, keypoints=keypoints, limb_directions=limbs))
    return dataclasses.replace(detections, views=tuple(views), image_sizes=sizes)
