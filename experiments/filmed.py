"""Phones of any focal length, set up by eye around motion capture, with a detector's errors."""

import dataclasses

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from experiments.hard_takes import biased_detections
from lof_jax import Cameras, Observations

SIZE = np.array([1920, 1080])


def phones(
    random: np.random.Generator,
    motion: Float[np.ndarray, "frame joint 3"],
    widths: Float[np.ndarray, "2"],
    degrees: float,
    fisheye: bool = False,
) -> Cameras:
    """With focal lengths of so many picture `widths`, each about as near as holds the motion.

    They are aimed a few degrees amiss, and their principal points and distortions are not known.
    """
    middle, points = motion.mean(axis=(0, 1)), motion[::3].reshape(-1, 3)
    K = np.tile(np.eye(3), (2, 1, 1))
    K[:, 0, 0] = K[:, 1, 1] = widths * SIZE[0]
    K[:, :2, 2] = SIZE / 2 + random.normal(0, 8, (2, 2))
    distortion = np.zeros((2, 4))
    distortion[:, 0] = random.normal(0, 0.03 if fisheye else 0.05, 2)
    poses = []
    for width, angle in zip(widths, random.uniform(0, 360) + np.array([0, degrees]), strict=True):
        side = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0])
        height, slack = random.uniform(0.9, 1.7), random.uniform(0.75, 1)
        amiss = Rotation.from_rotvec(random.normal(0, np.radians([1.5, 3, 1.5]))).as_matrix()
        for distance in np.arange(1.5, 30, 0.1):
            centre = middle * [1, 1, 0] + distance * side + [0, 0, height]
            forward = (middle - centre) / np.linalg.norm(middle - centre)
            right = np.cross([0, 0, 1], side)
            R = amiss @ np.stack([right, np.cross(forward, right), forward])
            local = (points - centre) @ R.T
            reach = slack * SIZE / (2 * width * SIZE[0]) * local[:, 2:]
            if (np.abs(local[:, :2]) < reach).all(axis=-1).mean() > 0.99:
                poses.append((R, -R @ centre))
                break
    R, t = map(np.array, zip(*poses, strict=True))
    return Cameras.from_arrays(
        K, R, t, distortion, fisheye=[1, 1] if fisheye else None, image_size=SIZE, names=["a", "b"]
    )


def detections(
    random: np.random.Generator, cameras: Cameras, motion: Float[np.ndarray, "frame joint 3"]
) -> Observations:
    """Biased like BlazePose's, with one keypoint in a hundred wild, and none off the picture."""
    seen = biased_detections(cameras, motion, random)
    is_wild = random.random(seen.keypoints.shape[:-1])[..., None] < 0.01
    keypoints = seen.keypoints + is_wild * random.normal(0, 60, seen.keypoints.shape)
    keypoints[((keypoints < 0) | (keypoints > SIZE)).any(axis=-1)] = np.nan
    sizes = np.tile(SIZE, (cameras.num_views, 1))
    return dataclasses.replace(seen, keypoints=keypoints.astype(np.float32), image_sizes=sizes)
