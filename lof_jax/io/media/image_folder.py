"""A folder of numbered images, read as a video."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Self

import cv2
import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.documents import blaming
from lof_jax.io.files import require_file
from lof_jax.io.media.display import Image, turned_image
from lof_jax.io.media.video import Video
from lof_jax.io.sequences import FileSequence, common_span, require_frame_numbers


@dataclasses.dataclass(frozen=True, eq=False)
class ImageFolder(Video):
    files: Sequence[Path] = ()

    def _files(self) -> Sequence[Path]:
        return self.files

    def at_rate(self, fps: float) -> Self:
        """An absent number still leaves a gap."""
        return dataclasses.replace(self, fps=fps, times=self.times * self.fps / fps)

    def frames(self, indices: Iterable[int] | None = None) -> Iterator[Image]:
        return map(self.frame, range(self.num_frames) if indices is None else indices)

    def frame(self, index: int) -> Image:
        image = turned_image(read_image(self.files[index]), self.quarter_turns)
        if image.shape[1::-1] != self.size:
            raise InputError(
                f"{self.files[index]} is {image.shape[1]}×{image.shape[0]}, and the first image is "
                f"{self.size[0]}×{self.size[1]}. Keep one camera's frames only in the folder."
            )
        return image


def open_image_folders(sequences: Sequence[FileSequence], fps: float) -> list[Video]:
    """Each image is placed in time by its number, so an absent one leaves a gap."""
    spans = []
    for sequence in sequences:
        with blaming(sequence.path):
            spans.append(require_frame_numbers(list(sequence.files)))
    start = common_span(spans, [sequence.path for sequence in sequences]).start
    folders: list[Video] = []
    for sequence in sequences:
        files = list(sequence.files.values())
        height, width = read_image(files[0]).shape[:2]
        times = (np.array(list(sequence.files)) - start) / fps
        folders.append(ImageFolder(sequence.path, (width, height), fps, times, files))
    return folders


def read_image(path: Path) -> Image:
    """Turned and mirrored as its EXIF orientation asks."""
    require_file(path)
    try:
        image = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)
    except cv2.error:
        image = None
    if image is None:
        raise InputError(f"{path} cannot be read as an image. Copy it again, or remove it.")
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB).astype(np.uint8, copy=False)
