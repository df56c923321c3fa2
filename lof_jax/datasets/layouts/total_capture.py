"""Total Capture, as it is downloaded or as TotalCapture-Toolbox leaves it."""

import collections
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from lof_jax.datasets.layouts.recording import (
    TEST_STRIDE,
    Recording,
    boxes_about,
    expecting,
    find,
)
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.files import read_text
from lof_jax.io.media.video import Video
from lof_jax.io.pickles import read_pickle
from lof_jax.io.units import METRES_PER_UNIT

_CAMERAS = tuple(str(number) for number in range(1, 9))
_TRAINED = "rom1 rom2 rom3 walking1 walking3 acting1 acting2 freestyle1 freestyle2"
_SPLITS = {"train": ((1, 2, 3), _TRAINED), "test": (range(1, 6), "walking2 acting3 freestyle3")}
_ACTIONS = {1: "rom", 2: "walking", 3: "acting", 4: "running", 5: "freestyle"}
# In the order of `totalcapture16`. Each names the bone that starts at the joint.
_JOINTS = """Hips RightUpLeg RightLeg RightFoot LeftUpLeg LeftLeg LeftFoot Spine Neck Head
    LeftArm LeftForeArm LeftHand RightArm RightForeArm RightHand"""
_METRES_PER_INCH = 0.0254
# The toolbox's box: a square about a point just below the hips, in metres.
_BOX = {"side": 2.0, "lowered": 0.1}


def read_total_capture(root: Path) -> Iterator[Recording]:
    from_toolbox = (root / "annot").is_dir() and (root / "images").is_dir()
    for recording in _read_toolbox(root) if from_toolbox else _read_download(root):
        yield recording.thinned(TEST_STRIDE) if recording.split == "test" else recording


def _read_download(root: Path) -> Iterator[Recording]:
    cameras = _read_calibration(root / "calibration.cal")
    for split, (subjects, trials) in _SPLITS.items():
        for subject, trial in itertools.product(subjects, trials.split()):
            for folder in find(root, f"s{subject}/{trial}")[:1]:
                files = [find(folder, f"TC_S{subject}_{trial}_cam{n}.mp4") for n in _CAMERAS]
                videos = [Video.open(found[0]) if found else None for found in files]
                if not any(videos):
                    raise InputError(
                        f"{folder} has no video such as TC_S{subject}_{trial}_cam1.mp4. "
                        "Put the trial's videos beside its labels."
                    )
                joints = _read_joints(folder / "gt_skel_gbl_pos.txt")
                joints = joints[: min(video.num_frames for video in videos if video)]
                boxes = boxes_about(cameras, joints[:, 0], **_BOX)
                boxes[:, [video is None for video in videos]] = np.nan
                frames = np.arange(len(joints))
                yield Recording(split, f"S{subject}", trial, cameras, videos, frames, joints, boxes)


def _read_calibration(path: Path) -> Cameras:
    with expecting(path, "Total Capture's calibration of 8 cameras"):
        _, order, *numbers = map(float, read_text(path).split())
        if order != 1:
            raise ValueError(f"its distortion has order {order:g}, not 1")
        rows = np.reshape(numbers, (len(_CAMERAS), 21))
        distortion = np.pad(rows[:, 8:9], ((0, 0), (0, 3)))
        K, R = [_intrinsics(*row[4:8]) for row in rows], rows[:, 9:18].reshape(-1, 3, 3)
        return Cameras.from_arrays(K, R, rows[:, 18:], distortion, names=_CAMERAS)


def _read_joints(path: Path) -> Float[np.ndarray, "frame joint 3"]:
    with expecting(path, "a line of joint names, and then a line of positions for each frame"):
        header, *lines = read_text(path).strip().splitlines()
        names = header.split()
        # `loadtxt` would skip a blank line, and pair every later pose with the wrong picture.
        inches = np.array([line.split() for line in lines], float)
        inches = inches.reshape(len(lines), len(names), 3)
        return inches[:, [names.index(name) for name in _JOINTS.split()]] * _METRES_PER_INCH


def _read_toolbox(root: Path) -> Iterator[Recording]:
    for split, suffix in (("train", "train"), ("test", "validation")):
        for path in find(root, f"annot/totalcapture_{suffix}.pkl"):
            with expecting(path, "TotalCapture-Toolbox's list of labels"):
                trials = collections.defaultdict(list)
                for row in read_pickle(path):
                    trial = f"{_ACTIONS[row['action']]}{row['subaction']}"
                    trials[f"S{row['subject']}", trial].append(row)
                for (subject, trial), rows in sorted(trials.items()):
                    yield Recording(split, subject, trial, **_gather(root / "images", rows))


def _gather(images: Path, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """A `Recording`'s arrays, from one row for each view of each frame."""
    poses = {row["image_id"]: row["joints_gt"] for row in rows}
    frames = np.array(sorted(poses))
    joints = np.array([poses[frame] for frame in frames]).reshape(len(frames), 16, 3)
    joints = joints * METRES_PER_UNIT["mm"]
    files: list[dict[int, Path]] = [{} for _ in _CAMERAS]
    # A view without rows is absent throughout, so any camera may stand in for it.
    rig = [rows[0]["camera"]] * len(_CAMERAS)
    for row in rows:
        files[row["camera_id"]][row["image_id"]] = images / row["image"]
        rig[row["camera_id"]] = row["camera"]
    cameras = Cameras.from_arrays(
        [_intrinsics(*(np.ravel(c[key])[0] for key in ("fx", "fy", "cx", "cy"))) for c in rig],
        [c["R"] for c in rig],
        [-(c["R"] @ np.ravel(c["T"])) * METRES_PER_UNIT["mm"] for c in rig],
        [np.insert(np.ravel(c["k"]), 2, np.ravel(c["p"])) for c in rig],
        names=_CAMERAS,
    )
    boxes = boxes_about(cameras, joints[:, 0], **_BOX)
    boxes[np.array([[frame not in view for view in files] for frame in frames])] = np.nan
    pictures = [view.__getitem__ for view in files]
    return {
        "cameras": cameras,
        "pictures": pictures,
        "frames": frames,
        "joints": joints,
        "boxes": boxes,
    }


def _intrinsics(fx: float, fy: float, cx: float, cy: float) -> Float[np.ndarray, "3 3"]:
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
