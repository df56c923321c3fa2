"""A seeded stereo rig and 2D detector around recorded motion.

OpenCV projects the points, so that the takes do not rest on the geometry that they test.
"""

import zlib
from pathlib import Path

import cv2
import numpy as np
from jaxtyping import Bool, Float

import lof_jax
from lof_jax import Cameras, LimbObservations, Motion, Observations
from lof_jax.geometry.nanmath import unit

RIGS = {"narrow": 15.0, "wide": 90.0, "facing": 172.0}
"""Degrees between the two cameras."""
DISTANCE, HEIGHTS, AIM = 5.5, (1.3, 1.8), (0, 0, 0.9)
JITTER_PX, DRIFT_PX, DRIFT_SECONDS = 1.5, 3.0, 0.32
_MISSING, _DISPLACED, _WILD, _SWAPPED = 0.015, 0.015, 0.005, 0.025
_DISPLACED_PX, _WILD_PX = 20, 60
_BURST_FRAMES = 5, 20
# On each axis of a unit vector, which makes a mean error of 14°.
_LIMB_DRIFT = 0.2


def generator(seed: int, take: str) -> np.random.Generator:
    """Each take has a stream of its own, so none depends on which others are made."""
    return np.random.default_rng([seed, zlib.crc32(take.encode())])


def stereo_rig(random: np.random.Generator, degrees: float) -> Cameras:
    """Two cameras on tripods, `degrees` apart on a circle about the Z axis, which points up."""
    angles = np.radians(random.uniform(0, 360) + np.array([0, degrees]))
    centres = np.column_stack(
        [DISTANCE * np.cos(angles), DISTANCE * np.sin(angles), random.uniform(*HEIGHTS, 2)]
    )
    forward = unit(np.array(AIM) - centres)
    right = unit(np.cross(forward, [0, 0, 1]))
    R = np.stack([right, np.cross(forward, right), forward], axis=1)
    return Cameras.from_arrays(
        np.tile([[1200.0, 0, 955], [0, 1200, 545], [0, 0, 1]], (2, 1, 1)),
        R,
        -np.einsum("vab,vb->va", R, centres),
        np.tile([-0.08, 0.03, 0, 0, 0], (2, 1)),
        image_size=np.tile([1920.0, 1080], (2, 1)),
        names=["cam1", "cam2"],
    )


def drift(
    random: np.random.Generator, shape: tuple[int, ...], fps: float
) -> Float[np.ndarray, "frame *rest"]:
    """Noise of unit variance, whose correlation falls to 1/e in `DRIFT_SECONDS`."""
    kept, noise = np.exp(-1 / (fps * DRIFT_SECONDS)), random.normal(size=shape)
    for frame in range(1, len(noise)):
        noise[frame] = kept * noise[frame - 1] + np.sqrt(1 - kept**2) * noise[frame]
    return noise


def noisy_detections(random: np.random.Generator, cameras: Cameras, motion: Motion) -> Observations:
    """With jitter and drift alone."""
    pixels = _projected(cameras, motion.positions)
    pixels += JITTER_PX * random.normal(size=pixels.shape)
    pixels += DRIFT_PX * drift(random, pixels.shape, motion.fps)
    confidences = random.uniform(0.7, 0.95, pixels.shape[:-1])
    return Observations(pixels, confidences, motion.skeleton, cameras.names, motion.fps)


def faulty_detections(
    random: np.random.Generator, cameras: Cameras, motion: Motion
) -> Observations:
    """Also with bursts of displaced, missing and swapped joints, outliers, and limb directions."""
    seen, skeleton = noisy_detections(random, cameras, motion), motion.skeleton
    pixels, confidences, shape = seen.keypoints, seen.confidences, seen.confidences.shape
    local = np.einsum("vab,fjb->fvja", np.asarray(cameras.R), motion.positions)

    legs = skeleton.is_part("hip", "knee", "ankle")
    for frames, (view,) in _bursts(random, shape[:2], _SWAPPED):
        swapped: Bool[np.ndarray, " joint"] = legs | (random.random() < 1 / 3)
        order = np.where(swapped, skeleton.mirror, np.arange(skeleton.num_joints))
        for values in (pixels, local):
            values[frames, view] = values[frames, view][:, order]
    for frames, (view, joint) in _bursts(random, shape, _DISPLACED):
        pixels[frames, view, joint] += random.normal(0, _DISPLACED_PX, 2)
        confidences[frames, view, joint] *= 0.4
    pixels += (random.random(shape) < _WILD)[..., None] * random.normal(0, _WILD_PX, pixels.shape)
    for frames, (view, joint) in _bursts(random, shape, _MISSING):
        pixels[frames, view, joint], confidences[frames, view, joint] = np.nan, 0

    directions = unit(np.diff(local[:, :, skeleton.limbs], axis=-2)[..., 0, :])
    directions = unit(directions + _LIMB_DRIFT * drift(random, directions.shape, motion.fps))
    limbs = LimbObservations(directions, confidences[:, :, skeleton.limbs].min(axis=-1))
    return Observations(pixels, confidences, skeleton, cameras.names, motion.fps, limbs)


def write_take(folder: Path, cameras: Cameras, seen: Observations) -> None:
    lof_jax.write_calibration(folder / "calibration.toml", cameras)
    lof_jax.write_observations(folder / "keypoints.npz", seen)


def _projected(
    cameras: Cameras, positions: Float[np.ndarray, "frame joint 3"]
) -> Float[np.ndarray, "frame view joint 2"]:
    points, views = positions.reshape(-1, 3).astype(float), []
    arrays = (np.asarray(a, float) for a in (cameras.R, cameras.t, cameras.K, cameras.distortion))
    for R, t, K, distortion in zip(*arrays, strict=True):
        pixels, _ = cv2.projectPoints(points @ R.T, np.zeros(3), t, K, distortion)
        views.append(pixels.reshape(len(positions), -1, 2))
    return np.stack(views, axis=1)


def _bursts(
    random: np.random.Generator, shape: tuple[int, ...], share: float
) -> list[tuple[slice, list[int]]]:
    """Runs of frames, each with its index on the other axes, that cover about `share` of all."""
    least, most = _BURST_FRAMES
    starts = np.argwhere(random.random(shape) < 2 * share / (least + most)).tolist()
    return [(slice(at, at + random.integers(least, most + 1)), index) for at, *index in starts]
