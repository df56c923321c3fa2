"""Virtual rigs and detectors around CMU motion capture, for the triangulation experiments."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import lof_jax
from lof_jax import Cameras
from lof_jax.datasets.synthetic import clips
from lof_jax.geometry.axes import y_up_rotation

H36M = lof_jax.get_skeleton("h36m17")
TEST_CLIPS = ("05_02", "09_12", "14_30", "17_10")
_UNUSED_CLIPS = ("02_09", "135_07")
FOCAL_LENGTH = 1150.0
"""Pixels, as in Human3.6M."""


def clip_names(mocap: Path, *, test: bool) -> tuple[str, ...]:
    with np.load(mocap) as file:
        others = {*TEST_CLIPS, *_UNUSED_CLIPS, "joint_names", "parents"}
        return TEST_CLIPS if test else tuple(sorted(set(file) - others))


def read_clips(mocap: Path, *, test: bool, names: Sequence[str] = ()) -> list[np.ndarray]:
    """The held-out clips or the training ones, as (frame, joint, 3) `h36m17` poses with y up.

    `names` chooses some of them.
    """
    offered = clip_names(mocap, test=test)
    if refused := sorted(set(names) - set(offered)):
        raise ValueError(f"Cannot use {', '.join(refused)}. Choose from {', '.join(offered)}.")
    names = names or offered
    turn = y_up_rotation(np.array([0, 0, 1]))
    return [clip @ turn.T for clip in clips.read_clips(mocap, names).values()]


def centred_poses(motion: list[np.ndarray], count: int | None = None) -> np.ndarray:
    """All poses, or `count` spread over the clips, each with its pelvis at the origin."""
    poses = np.concatenate(motion)
    poses = poses[np.linspace(0, len(poses) - 1, count or len(poses)).round().astype(int)]
    return poses - poses[:, H36M.joint_names.index("pelvis"), None]


def off_centre(poses: np.ndarray, radius: float) -> np.ndarray:
    """Each pose moved to a random place on a level disc of that radius in metres.

    At a rig's very centre, the trunk would always lie on the line between facing cameras.
    """
    share, turn = np.random.default_rng(0).random((2, len(poses), 1))
    angle = 2 * np.pi * turn
    return (
        poses
        + (radius * share**0.5 * np.hstack([np.cos(angle), 0 * angle, np.sin(angle)]))[:, None]
    )


def ring(degrees: Any, distance: Any = 5.0, height: Any = 0.0) -> Cameras:
    """Cameras around the y axis that look at the origin. The arguments are (..., view)."""
    angle, distance, height = np.broadcast_arrays(np.radians(degrees), distance, height)
    centres = np.stack([distance * np.sin(angle), height, distance * np.cos(angle)], axis=-1)
    reach = np.linalg.norm(centres, axis=-1, keepdims=True)
    right = np.stack([np.cos(angle), 0 * angle, -np.sin(angle)], axis=-1)
    R = np.stack([right, np.cross(-centres / reach, right), -centres / reach], axis=-2)
    K = np.array([[FOCAL_LENGTH, 0, 500], [0, FOCAL_LENGTH, 500], [0, 0, 1]])
    leaves: Any = (np.broadcast_to(K, R.shape), R, reach * np.array([0, 0, 1]))
    return Cameras(*(leaf.astype(np.float32) for leaf in leaves))


RIGS = {
    "corners-4": ring([30, 150, 210, 330], 5.0, [0.6, 0.5, 0.7, 0.6]),
    "dome-5": ring([0, 70, 140, 220, 290], [4.5, 4, 5, 3.5, 4.5], [0.2, 1.8, 0.8, 2.2, 1.2]),
    "arc-4": ring([0, 40, 80, 120], 5.5, [0.3, 0.6, 0.3, 0.6]),
    "ring-7": ring(np.arange(7) * 360 / 7, 4.0, np.arange(7) % 3 * 0.7),
}


def detect(
    random: np.random.Generator,
    cameras: Cameras,
    poses: np.ndarray,
    noise: Any,
    wrong: Any = 0.0,
    off_by: tuple[float, float] = (30, 150),
) -> np.ndarray:
    """Keypoints with Gaussian noise, of which the share `wrong` is also `off_by` pixels off."""
    pixels = np.asarray(cameras.project(poses))
    shape = pixels.shape[:-1]
    turn, size = random.uniform(0, 2 * np.pi, shape), random.uniform(*off_by, shape)
    size *= random.random(shape) < wrong
    jitter = np.moveaxis(noise * random.normal(size=(2, *shape)), 0, -1)
    slips = size[..., None] * np.stack([np.cos(turn), np.sin(turn)], axis=-1)
    return (pixels + jitter + slips).astype(np.float32)


def errors_mm(poses: Any, truth: Any) -> np.ndarray:
    return 1000 * np.linalg.norm(np.asarray(poses) - truth, axis=-1)


def print_table(columns: Sequence[Any], rows: Mapping[Any, Any], form: str) -> None:
    print("\n|", " | ".join(map(str, columns)), "|\n" + "|---" * len(columns) + "|")
    for name, values in rows.items():
        print(f"| {name} |", " | ".join(f"{value:{form}}" for value in values), "|", flush=True)
