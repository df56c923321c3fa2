"""CMU Panoptic's HD cameras. Each person in a sequence is a recording."""

import collections
import functools
import json
import re
import tarfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from lof_jax.datasets.layouts.recording import Pictures, Recording, boxes_about, expecting
from lof_jax.errors import InputError
from lof_jax.io.calibration.panoptic import parse_panoptic
from lof_jax.io.files import read_text
from lof_jax.io.media.video import Video
from lof_jax.io.units import METRES_PER_UNIT

# There is no official protocol. These are VoxelPose's cameras, test sequences and thresholds.
_PREFERRED = ("00_12", "00_06", "00_23", "00_13", "00_03")
_TESTED = ("160906_pizza1", "160422_haggling1", "160906_ian5", "160906_band4")
_TEST_FILE_STRIDE = 12
_LEAST_CONFIDENCE = 0.1

_POSES = "hdPose3d_stage1_coco19"
_PELVIS = 2
# A square about the pelvis that holds a standing person with raised arms, in metres.
_BOX_SIDE = 2.4


def read_panoptic(root: Path) -> Iterator[Recording]:
    """`root` holds the sequences' folders, or is one."""
    files = sorted(root.glob("*/calibration_*.json")) or sorted(root.glob("calibration_*.json"))
    counts = collections.Counter(name for file in files for name in _views_in(file.parent))
    if len(counts) < 2:
        raise InputError(
            f"{root} has no sequence with a calibration_<sequence>.json and two HD cameras in "
            "hdImgs or hdVideos. Give the folder that the sequences were downloaded to."
        )
    names = sorted(counts, key=lambda name: (name not in _PREFERRED, -counts[name], name))
    for file in files:
        yield from _read_sequence(file, sorted(names[: len(_PREFERRED)]))


def _views_in(folder: Path) -> dict[str, Path]:
    videos = {path.stem.removeprefix("hd_"): path for path in folder.glob("hdVideos/hd_*.mp4")}
    return videos | {path.name: path for path in folder.glob("hdImgs/00_*") if path.is_dir()}


def _read_sequence(calibration: Path, names: Sequence[str]) -> Iterator[Recording]:
    folder, sequence = calibration.parent, calibration.stem.removeprefix("calibration_")
    split = "test" if sequence in _TESTED else "train"
    with expecting(calibration, f"a Panoptic calibration with cameras {', '.join(names)}"):
        listed = {c["name"]: c for c in json.loads(read_text(calibration))["cameras"]}
        cameras = parse_panoptic([listed[name] for name in names]).cameras("cm")
    sizes = np.asarray(cameras.image_size)
    views = _views_in(folder)
    pictures, filmed = zip(*(_open_view(views.get(name)) for name in names), strict=True)

    for person, poses in _read_people(folder, _TEST_FILE_STRIDE if split == "test" else 1).items():
        frames, joints = np.array(list(poses)), np.array(list(poses.values()))
        boxes = boxes_about(cameras, joints[:, _PELVIS], _BOX_SIDE)
        centres = (boxes[..., :2] + boxes[..., 2:]) / 2
        present = ((centres >= 0) & (centres < sizes)).all(axis=-1)
        present &= np.stack([np.isin(frames, numbers) for numbers in filmed], axis=-1)
        boxes[~present] = np.nan
        yield Recording(split, f"body{person}", sequence, cameras, pictures, frames, joints, boxes)


def _open_view(path: Path | None) -> tuple[Pictures | None, Sequence[int]]:
    """A view's pictures, and the numbers of the frames that it has."""
    if path is None:
        return None, []
    if not path.is_dir():
        video = Video.open(path)
        return video, range(video.num_frames)
    files = path.glob(f"{path.name}_{'[0-9]' * 8}.jpg")
    return functools.partial(_picture, path), [int(file.stem[-8:]) for file in files]


def _picture(folder: Path, frame: int) -> Path:
    return folder / f"{folder.name}_{frame:08d}.jpg"


def _read_people(folder: Path, stride: int) -> dict[int, dict[int, np.ndarray]]:
    """Each body's joints, by frame number."""
    people = collections.defaultdict(dict)
    for frame, (path, text) in sorted(_pose_files(folder).items())[::stride]:
        with expecting(path, "a Panoptic pose file"):
            for body in json.loads(text)["bodies"]:
                joints = np.array(body["joints19"], float).reshape(19, 4)
                sure = joints[:, 3:] > _LEAST_CONFIDENCE
                metres = np.where(sure, joints[:, :3], np.nan) * METRES_PER_UNIT["cm"]
                people[body["id"]][frame] = metres
    return people


def _pose_files(folder: Path) -> dict[int, tuple[Path, bytes]]:
    """By frame number, from the folder of poses or else from the archive that it arrives in."""
    files = {path: path.read_bytes() for path in (folder / _POSES).rglob("*.json")}
    if not files and (archive := folder / f"{_POSES}.tar").is_file():
        try:
            with tarfile.open(archive) as tar:
                for member in tar:
                    if member.isfile() and (file := tar.extractfile(member)):
                        files[archive / member.name] = file.read()
        except (tarfile.TarError, EOFError) as error:
            raise InputError(f"{archive} is damaged ({error}). Download it again.") from None
    named = {path: re.fullmatch(r"body3DScene_(\d+)\.json", path.name) for path in files}
    if not any(named.values()):
        raise InputError(f"{folder} has no poses in {_POSES} or {_POSES}.tar. Download them.")
    return {int(match[1]): (path, files[path]) for path, match in named.items() if match}
