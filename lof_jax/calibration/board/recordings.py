"""Finds each camera's video or pictures of a board, and reads a sample of them."""

import collections
import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from lof_jax.calibration.board.corners import Grey
from lof_jax.errors import InputError
from lof_jax.io.files import require_file, visible_children
from lof_jax.io.inputs import IMAGE_SUFFIXES, VIDEO_SUFFIXES, Inputs, as_paths
from lof_jax.io.media.image_folder import read_image
from lof_jax.io.media.video import Image, Video
from lof_jax.io.names import distinct_names
from lof_jax.io.sequences import find_sequences

# A project's folder, its calibration folder, the intrinsics folder in that, and a camera's.
_DEEPEST = 3
# Seeking decodes from the last key frame, which is seldom further back than this.
_FRAMES_WORTH_A_SEEK = 100


@dataclasses.dataclass(frozen=True, eq=False)
class BoardRecording:
    path: Path
    """What stands for the camera: its video or its folder."""
    files: Sequence[Path]
    """One video, or pictures."""

    def open(self) -> "Video | Sequence[Path]":
        return self.files if _is_picture(self.files[0]) else Video.open(self.files[0])


def find_recordings(inputs: Inputs) -> dict[str, BoardRecording]:
    """By the cameras' names."""
    recordings, loose = [], collections.defaultdict(list)
    for path in as_paths(inputs):
        if path.is_dir():
            recordings += _recordings_in(path, _DEEPEST) or _refuse_folder(path)
            continue
        require_file(path)
        if _is_picture(path):
            loose[path.parent].append(path)
        else:
            recordings.append(BoardRecording(path, [path]))
    for folder, pictures in loose.items():
        recordings += _by_camera(folder, pictures)
    if not recordings:
        raise InputError("There is no input. Name a video or a folder of pictures per camera.")
    firsts = [recording.files[0].resolve() for recording in recordings]
    for recording, first in zip(recordings, firsts, strict=True):
        if firsts.count(first) > 1:
            raise InputError(f"{recording.path} is named twice. Give each camera's own, once.")
    return dict(zip(_camera_names(recordings), recordings, strict=True))


def sample(source: Video | Sequence[Path], count: int) -> Iterator[Grey]:
    """`count` pictures, evenly spread."""
    indices = np.linspace(0, num_pictures(source) - 1, count).round().astype(int).tolist()
    if isinstance(source, Video) and source.num_frames < count * _FRAMES_WORTH_A_SEEK:
        return map(_grey, source.frames(indices))
    return (_picture(source, index) for index in indices)


def glimpses(source: Video | Sequence[Path], count: int) -> Iterator[Grey]:
    """Up to `count` pictures, in an order that covers the recording coarsely first."""
    golden_section = (5**0.5 - 1) / 2
    indices = np.unique(((np.arange(count) + 0.5) / count * num_pictures(source)).astype(int))
    order = np.argsort((np.arange(len(indices)) + 1) * golden_section % 1)
    return (_picture(source, index) for index in indices[order].tolist())


def num_pictures(source: Video | Sequence[Path]) -> int:
    return source.num_frames if isinstance(source, Video) else len(source)


def _picture(source: Video | Sequence[Path], index: int) -> Grey:
    return _grey(source.frame(index) if isinstance(source, Video) else read_image(source[index]))


def _grey(image: Image) -> Grey:
    return np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), np.uint8)


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_SUFFIXES


def _recordings_in(folder: Path, depth: int) -> list[BoardRecording]:
    children = visible_children(folder)
    folders = [path for path in children if path.is_dir() and depth]
    # Pose2Sim and Caliscope keep the pictures for the cameras' poses beside these.
    for names in (("intrinsic", "intrinsics"), ("calibration",)):
        for child in (path for path in folders if path.name.lower() in names):
            if found := _recordings_in(child, depth - 1):
                return found
    videos = [path for path in children if path.suffix.lower() in VIDEO_SUFFIXES]
    if videos:
        return [BoardRecording(video, [video]) for video in videos]
    own = _by_camera(folder, list(filter(_is_picture, children)))
    below = []
    for child in folders:
        found = _recordings_in(child, 0)
        below += [dataclasses.replace(found[0], path=child)] if len(found) == 1 else found
    return below if len(below) > 1 or not own else own


def _by_camera(folder: Path, pictures: Sequence[Path]) -> list[BoardRecording]:
    """One camera's, unless they are numbered alike under several names, as left01 and right01."""
    try:
        runs = find_sequences(folder, pictures)
    except InputError:
        # Two pictures share a number, which matters only to a take.
        runs = []
    if len(runs) > 1 and all(run.files.keys() & runs[0].files.keys() for run in runs):
        return [BoardRecording(run.path, list(run.files.values())) for run in runs]
    return [BoardRecording(folder, pictures)] if pictures else []


def _refuse_folder(folder: Path) -> list[BoardRecording]:
    raise InputError(
        f"The folder {folder} holds no video ({', '.join(VIDEO_SUFFIXES)}) and no pictures "
        f"({', '.join(IMAGE_SUFFIXES)}). Name the folder that does, or convert them."
    )


def _camera_names(recordings: Sequence[BoardRecording]) -> tuple[str, ...]:
    paths = [Path(os.path.abspath(r.path)) for r in recordings]  # noqa: PTH100, links keep names
    names = [path.stem if path.is_file() else path.name for path in paths]
    for longer in ([f"{path.parent.name}/{path.name}" for path in paths], map(str, paths)):
        if len(set(names)) < len(names):
            names = list(longer)
    return distinct_names(names)
