"""Three takes that OpenCap recorded. Each reference is OpenCap's own markerless result."""

import dataclasses
import io
import tempfile
from pathlib import Path

import numpy as np
from jaxtyping import Float

import lof_jax
from experiments.data.sources import SPRINT, STANDING, WALK, Repository
from lof_jax.io.pickles import load_plain

WALK_FIRST_FRAME, _SPRINT_FIRST_FRAME = 5, 4
"""The frames of the first video at which OpenCap's results start."""
Points = dict[str, Float[np.ndarray, "frame 3"]]

# From OpenCap's world, with Y up, to the frame of its board.
_BOARD_ON_FLOOR = np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]])
_BOARD_ON_WALL = np.array([[0, 0, -1], [0, -1, 0], [-1, 0, 0]])
_PARTS = "shoulder", "elbow", "wrist", "hip", "knee", "ankle", "heel", "big_toe", "small_toe"
_KEYPOINTS = {
    f"{side}_{part}": [side[0].upper() + part.title().replace("_", "")]
    for side in ("left", "right")
    for part in _PARTS
}
# The sprinter's file has only the markers that OpenCap infers, and none on his running blade.
_BETWEEN_MARKERS = {
    joint: [f"{name}_study" for name in markers.split()]
    for joint, markers in {
        "right_knee": "r_knee r_mknee",
        "left_knee": "L_knee L_mknee",
        "right_ankle": "r_ankle r_mankle",
        "right_elbow": "r_lelbow r_melbow",
        "right_wrist": "r_lwrist r_mwrist",
        "left_elbow": "L_lelbow L_melbow",
        "left_wrist": "L_lwrist L_mwrist",
    }.items()
}


def write_walk(clones: Path, folder: Path) -> None:
    _write_cameras(clones, WALK, folder, 2, "cam{}", "cam{}/walk.mov", _BOARD_ON_FLOOR)
    points = _joints(WALK.text(clones, "walk.trc"), _KEYPOINTS, WALK_FIRST_FRAME, 360)
    # For three frames, OpenCap puts the right foot up to half a metre under the floor.
    for part in ("ankle", "heel", "big_toe", "small_toe"):
        points[f"right_{part}"][264:267] = np.nan
    _write_reference(folder, points, 60.0)
    WALK.copy(clones, "walk.mot", folder / "opencap_angles.mot")


def write_sprint(clones: Path, folder: Path) -> None:
    _write_cameras(clones, SPRINT, folder, 2, "cam{}", "cam{}/sprint.mp4", _BOARD_ON_FLOOR)
    points = _joints(SPRINT.text(clones, "sprint.trc"), _BETWEEN_MARKERS, _SPRINT_FIRST_FRAME, 413)
    _write_reference(folder, points, 240.0)


def write_standing(clones: Path, folder: Path) -> None:
    """The videos are OpenCap's copies at half size, and its MMPose keypoints are at full size."""
    videos = "VisualizerVideos/static1/static1_syncd_Cam{}.mp4"
    cameras = _write_cameras(clones, STANDING, folder, 5, "Videos/Cam{}", videos, _BOARD_ON_WALL)
    trc = STANDING.text(clones, "MarkerData/mmpose_0.8/2-cameras/PreAugmentation/static1.trc")
    _write_reference(folder, _joints(trc, _KEYPOINTS, 0, 152), 60.0)

    views = []
    for view in range(cameras.num_views):
        file = f"Videos/Cam{view}/OutputPkl_mmpose_0.8/static1/static1_rotated_pp.pkl"
        frames = load_plain(io.BytesIO(STANDING.read(clones, file)))
        views.append([people[0]["pose_keypoints_2d"] for people in frames])
    found = np.array(list(zip(*views, strict=False))).reshape(-1, len(views), 25, 3)
    seen = lof_jax.Observations(
        found[..., :2],
        found[..., 2].clip(0, 1),
        lof_jax.get_skeleton("body25"),
        cameras.names,
        60.0,
        image_sizes=np.asarray(cameras.image_size, int),
    )
    lof_jax.write_observations(folder / "keypoints_mmpose.npz", seen)


def _write_cameras(
    clones: Path,
    source: Repository,
    folder: Path,
    count: int,
    camera: str,
    video: str,
    to_board: Float[np.ndarray, "3 3"],
) -> lof_jax.Cameras:
    """The calibration, the videos and BlazePose's keypoints. The paths have a gap for the view."""
    videos, pickle = [], "cameraIntrinsicsExtrinsics.pickle"
    with tempfile.TemporaryDirectory() as scratch:
        for view in range(count):
            name = f"cam{view}"
            source.copy(clones, f"{camera.format(view)}/{pickle}", Path(scratch, name, pickle))
            target = folder / "videos" / (name + Path(video).suffix)
            videos.append(source.copy(clones, video.format(view), target))
        cameras = lof_jax.read_calibration(scratch)
    cameras = dataclasses.replace(cameras, R=cameras.R @ to_board)
    lof_jax.write_calibration(calibration := folder / "calibration.toml", cameras)
    lof_jax.write_observations(folder / "keypoints.npz", lof_jax.detect(videos, calibration))
    return cameras


def _joints(trc: str, markers: dict[str, list[str]], first: int, frames: int) -> Points:
    """Each joint is the mean of its markers, on the `frames` of a video."""
    lines = trc.splitlines()
    names, rows = lines[3].split()[2:], np.loadtxt(lines[5:])[: frames - first, 2:]
    points = np.full((frames, len(names), 3), np.nan)
    points[first : first + len(rows)] = rows.reshape(len(rows), -1, 3)
    return {k: points[:, list(map(names.index, own))].mean(axis=1) for k, own in markers.items()}


def _write_reference(folder: Path, points: Points, fps: float) -> None:
    positions, skeleton = np.stack(list(points.values()), 1), lof_jax.skeleton_for(list(points))
    lof_jax.write_motion(folder / "reference.npz", lof_jax.Motion(positions, skeleton, fps))
