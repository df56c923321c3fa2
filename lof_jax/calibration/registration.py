"""Joints from posed cameras, and a camera from placed joints."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.body.bones import Positions
from lof_jax.calibration.sample import Poses, Sample
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.runtime.batching import in_batches
from lof_jax.triangulation.dlt import triangulate_dlt

# Of the body's size. Wider than a detector's error, since the joints' positions have errors too.
_INLIER_DISTANCE = 0.15
_LEAST_POINTS = 6


def triangulate(sample: Sample, poses: Poses) -> Positions:
    cameras = Cameras.from_arrays(np.eye(3), *poses)
    return in_batches(
        lambda *batch: triangulate_dlt(cameras, *batch), sample.points, sample.weights
    )


def resect(
    sample: Sample, view: int, positions: Positions, guess: Poses | None = None
) -> tuple[Float[np.ndarray, "3 3"], Float[np.ndarray, "3"]] | None:
    """The pose from which `view` sees `positions`, by PnP with RANSAC. None if there is none."""
    usable = (sample.weights[:, view] > 0) & np.isfinite(positions).all(axis=-1)
    if usable.sum() < _LEAST_POINTS:
        return None
    rotation, translation = np.zeros(3), np.zeros(3)
    if guess is not None:
        rotation = Rotation.from_matrix(guess.R[view]).as_rotvec()
        translation = guess.t[view].copy()
    found, rotation, translation, _ = cv2.solvePnPRansac(
        *(positions[usable].astype(float), sample.points[:, view][usable], np.eye(3), np.zeros(4)),
        # Columns, since OpenCV 5 starts from uninitialised memory if the guess is flat.
        *(rotation[:, None], translation[:, None]),
        useExtrinsicGuess=guess is not None,
        iterationsCount=300,
        reprojectionError=_INLIER_DISTANCE * sample.sizes[view],
        flags=cv2.SOLVEPNP_SQPNP if guess is None else cv2.SOLVEPNP_ITERATIVE,
    )
    if not (found and np.isfinite([rotation, translation]).all()):
        return None
    return Rotation.from_rotvec(rotation.ravel()).as_matrix(), translation.ravel()


def add_cameras(sample: Sample, pair: Sequence[int], poses: Poses, names: Sequence[str]) -> Poses:
    """All cameras, from the poses of a pair. Each is placed by the joints that those before saw."""
    seen, posed = sample.weights > 0, np.isin(range(len(names)), pair)
    slots = (np.arange(len(names)) == pair[1]).astype(int)
    poses = Poses(poses.R[slots], poses.t[slots])
    while not posed.all():
        so_far = dataclasses.replace(sample, weights=sample.weights * posed[:, None])
        positions = triangulate(so_far, poses)
        counts = (seen & np.isfinite(positions[:, None, :, 0])).sum(axis=(0, 2))
        view = int(np.where(posed, -1, counts).argmax())
        if (pose := resect(sample, view, positions)) is None:
            raise InputError(
                f"Camera {names[view]} cannot be placed: it shares too few joints with two other "
                "cameras at once. Record the person where they overlap, or leave it out with "
                "--cameras."
            )
        (poses.R[view], poses.t[view]), posed[view] = pose, True
    return poses
