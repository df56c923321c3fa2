"""Pose2Sim's demo take, with a reference triangulated from OpenPose's keypoints in all views."""

import json
import shutil
from pathlib import Path

import numpy as np
from jaxtyping import Float
from scipy.signal import butter, sosfiltfilt

import lof_jax
from experiments.data.sources import POSE2SIM
from lof_jax.cli.demo import fetch_footage
from lof_jax.geometry.nanmath import unit
from lof_jax.io.npz import write_arrays

_CAMERAS, _FRAMES, _FPS = ("cam01", "cam02", "cam03", "cam04"), 100, 60.0
# Of BODY_25B: the shoulders, elbows, wrists, hips, knees and ankles.
_LIMB_JOINTS = slice(5, 17)
_CAUCHY_METRES, _ROUNDS, _CUTOFF_HZ = 0.04, 10, 6


def write_balancing(clones: Path, folder: Path) -> None:
    """Its reference.npz is both a keypoints file and a motion file."""
    found = np.array([[_subject(clones, v, f) for v in range(4)] for f in range(_FRAMES)])
    confidences = found[..., 2]
    keypoints = np.where(confidences[..., None] > 0, found[..., :2], np.nan)

    calibration, *videos = fetch_footage(*_CAMERAS)
    cameras = lof_jax.read_calibration(calibration)
    lof_jax.write_calibration(folder / "calibration.toml", cameras)
    (folder / "videos").mkdir(exist_ok=True)
    for video in videos:
        shutil.copy(video, folder / "videos")

    positions = _triangulated(cameras, keypoints, confidences)
    positions = sosfiltfilt(butter(2, _CUTOFF_HZ, fs=_FPS, output="sos"), positions, axis=0)
    numbers = {"keypoints": keypoints, "confidences": confidences, "positions": positions}
    arrays = {key: values.astype(np.float32) for key, values in numbers.items()}
    names = lof_jax.get_skeleton("body25b").joint_names[_LIMB_JOINTS]
    labels = {"joint_names": names, "camera_names": _CAMERAS, "fps": _FPS, "units": "m"}
    write_arrays(folder / "reference.npz", arrays | {k: np.array(v) for k, v in labels.items()})


def _subject(clones: Path, view: int, frame: int) -> Float[np.ndarray, "joint 3"]:
    """Pixels and confidences. Two cameras also see a bystander, always with less confidence."""
    file = f"cam{view + 1}_json/{_CAMERAS[view]}.{frame:04}.json"
    people = [
        each["pose_keypoints_2d"] for each in json.loads(POSE2SIM.read(clones, file))["people"]
    ]
    joints = np.reshape(people, (len(people), -1, 3))[:, _LIMB_JOINTS]
    return joints[joints[..., 2].sum(axis=1).argmax()]


def _triangulated(
    cameras: lof_jax.Cameras,
    keypoints: Float[np.ndarray, "frame view joint 2"],
    confidences: Float[np.ndarray, "frame view joint"],
) -> Float[np.ndarray, "frame joint 3"]:
    """The points nearest to the rays under a Cauchy loss, by none of the methods under test."""
    rays = unit(np.asarray(cameras.rays(np.nan_to_num(keypoints)), float))
    across, centres = np.eye(3) - rays[..., None] * rays[..., None, :], np.asarray(cameras.centres)

    def nearest(weights: Float[np.ndarray, "frame view joint"]) -> np.ndarray:
        normal = np.einsum("fvj,fvjab->fjab", weights, across)
        sums = np.einsum("fvj,fvjab,vb->fja", weights, across, centres)
        return np.linalg.solve(normal, sums[..., None])[..., 0]

    points = nearest(confidences)
    for _ in range(_ROUNDS - 1):
        misses = np.einsum("fvjab,fvjb->fvja", across, points[:, None] - centres[:, None])
        points = nearest(confidences / (1 + np.sum((misses / _CAUCHY_METRES) ** 2, axis=-1)))
    return points
