"""Opens what a user names as INPUT."""

import os
from collections.abc import Sequence
from pathlib import Path

from lof_jax.errors import InputError
from lof_jax.io.files import PathLike
from lof_jax.io.names import natural_order
from lof_jax.io.npz import read_observations
from lof_jax.io.video import Video
from lof_jax.take import Observations

Inputs = PathLike | Sequence[PathLike]

_VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mts", ".mpg", ".wmv")


def list_inputs(inputs: Inputs) -> list[Path]:
    """The files named, with each folder replaced by its videos in natural order."""
    files: list[Path] = []
    for path in map(Path, [inputs] if isinstance(inputs, str | os.PathLike) else inputs):
        files += _videos_in(path) if path.is_dir() else [path]
    if not files:
        raise InputError("There is no input. Name one video per camera, or a keypoints file.")
    resolved = [file.resolve() for file in files]
    for file, target in zip(files, resolved, strict=True):
        if resolved.count(target) > 1:
            raise InputError(f"{file} is named twice. Give each camera's own video, once.")
    return files


def open_inputs(inputs: Inputs) -> Observations | list[Video]:
    """The observations in one keypoints `.npz`, or else the videos."""
    files = list_inputs(inputs)
    keypoint_files = [file for file in files if file.suffix.lower() == ".npz"]
    if not keypoint_files:
        return [Video.open(file) for file in files]
    if len(files) > 1:
        raise InputError(
            f"{keypoint_files[0]} is a keypoints file, which holds all cameras. "
            "Give it alone, or give videos only."
        )
    return read_observations(files[0])


def _videos_in(folder: Path) -> list[Path]:
    # macOS leaves a hidden "._" twin beside each file that it copies to a memory card.
    videos = [path for path in folder.glob("[!.]*") if path.suffix.lower() in _VIDEO_SUFFIXES]
    if not videos:
        raise InputError(
            f"The folder {folder} holds no video ({', '.join(_VIDEO_SUFFIXES)}). "
            "Name the folder of the videos, or the files themselves."
        )
    return sorted(videos, key=lambda path: natural_order(path.name))
