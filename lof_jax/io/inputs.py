"""Finds each camera's recording in what a user names as INPUT."""

import dataclasses
import logging
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from lof_jax.errors import InputError
from lof_jax.io.files import PathLike, is_folder, real_path, require_file, visible_children
from lof_jax.io.keypoints.files import KEYPOINT_SUFFIXES, holds_keypoints
from lof_jax.io.keypoints.openpose import is_openpose_frame
from lof_jax.io.media.image_folder import open_image_folders
from lof_jax.io.media.video import Video
from lof_jax.io.sequences import FileSequence, find_sequences
from lof_jax.runtime.threads import parallel_map

logger = logging.getLogger(__name__)

Inputs = PathLike | Sequence[PathLike]
Kind = Literal["keypoints", "video", "images", "npz"]

VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mts", ".mpg", ".wmv")
IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".webp")
# In a folder that holds several kinds, the first that two cameras have is taken.
KINDS: tuple[Kind, ...] = ("keypoints", "video", "images")


@dataclasses.dataclass(frozen=True)
class InputSource:
    """One camera's recording, or one `.npz` of all cameras."""

    kind: Kind
    content: Path | FileSequence
    camera: str | None = None
    """Its camera's name, where the other takes of a session have shown that."""

    @property
    def files(self) -> list[Path]:
        content = self.content
        return [content] if isinstance(content, Path) else list(content.files.values())

    @property
    def path(self) -> Path:
        return self.content if isinstance(self.content, Path) else self.content.path

    @property
    def is_pictures(self) -> bool:
        return self.kind in ("video", "images")

    @property
    def name(self) -> str:
        if self.camera is not None:
            return self.camera
        if isinstance(self.content, FileSequence):
            return Path(os.path.abspath(self.path)).name  # noqa: PTH100, since links keep their names
        # DeepLabCut appends its network's name and iterations, whose numbers name no camera.
        return re.sub(r"(?<=.)(DLC_|DeepCut_).*|\.analysis$", "", self.path.stem)


def find_sources(inputs: Inputs | Sequence[InputSource]) -> list[InputSource]:
    """The files named, with each folder replaced by what it holds, in natural order."""
    sources: list[InputSource] = []
    for given in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        if isinstance(given, InputSource):
            sources.append(given)
        else:
            sources += _sources_in(path) if is_folder(path := Path(given)) else [_named_file(path)]
    if not sources:
        raise InputError("There is no input. Name one video or keypoint file per camera.")
    resolved = [real_path(source.path) for source in sources]
    for source, target in zip(sources, resolved, strict=True):
        if resolved.count(target) > 1:
            raise InputError(f"{source.path} is named twice. Give each camera's own file, once.")
        if source.kind == "npz" and len(sources) > 1:
            raise InputError(f"{source.path} holds the keypoints of all cameras. Give it alone.")
        if source.kind != sources[0].kind and "npz" not in (source.kind, sources[0].kind):
            raise InputError(
                f"{sources[0].path} holds {sources[0].kind} and {source.path} {source.kind}. "
                "Give the same kind for every camera."
            )
    return sources


def open_recordings(sources: Sequence[InputSource], image_fps: float) -> Sequence[Video]:
    """Videos, or folders of images."""
    sequences = [source.content for source in sources if isinstance(source.content, FileSequence)]
    videos = open_image_folders(sequences, image_fps) if sequences else []
    return videos or list(parallel_map(Video.open, [source.path for source in sources]))


def list_inputs(inputs: Inputs) -> list[Path]:
    """The files that an output must not replace: those named, and recordings in named folders."""
    files = []
    for path in as_paths(inputs):
        inside = [*path.glob("*"), *path.glob("*/*")] if is_folder(path) else []
        files += [path, *(file for file in inside if _is_recording(file))]
    return files


def source_names(sources: Sequence[InputSource]) -> tuple[str, ...]:
    """The files' names, with their folders' if that is what tells them apart."""
    names = tuple(source.name for source in sources)
    if len(set(names)) == len(names):
        return names
    paths = [source.path.absolute().parts for source in sources]
    depth = next((d for d in range(2, 5) if len({path[-d:] for path in paths}) == len(paths)), 2)
    return tuple("/".join(path[-depth:]) for path in paths)


def as_paths(inputs: Inputs) -> list[Path]:
    return list(map(Path, [inputs] if isinstance(inputs, str | os.PathLike) else inputs))


def _is_recording(file: Path) -> bool:
    # A folder may hold a million frames, which are not opened to see what they are.
    suffix = file.suffix.lower()
    return suffix in (".json", *VIDEO_SUFFIXES, *IMAGE_SUFFIXES) or holds_keypoints(file)


def _named_file(path: Path) -> InputSource:
    require_file(path)
    if (suffix := path.suffix.lower()) == ".npz":
        return InputSource("npz", path)
    return InputSource("keypoints" if suffix in KEYPOINT_SUFFIXES else "video", path)


def _sources_in(folder: Path) -> list[InputSource]:
    own = own_sources(folder)
    below = [own_sources(child) for child in _folders_in(folder)]
    # A folder below stands for one camera if it holds one recording of a kind.
    nested = [[s for one in below if len(one[kind]) == 1 for s in one[kind]] for kind in KINDS]
    options = [found for pair in zip(own.values(), nested, strict=True) for found in pair if found]
    if not options:
        raise InputError(
            f"The folder {folder} holds no video ({', '.join(VIDEO_SUFFIXES)}), keypoint files or "
            "numbered images. Name the folder that does, or the files themselves."
        )
    chosen = next((found for found in options if len(found) >= 2), options[0])
    are_files = chosen[0].kind == "keypoints" and isinstance(chosen[0].content, Path)
    for path in visible_children(folder) if are_files else ():
        if path.suffix == chosen[0].path.suffix and path not in [s.path for s in chosen]:
            logger.info("Passing over %s, in which no keypoints were recognised.", path)
    if len(options) > 1:
        names = ", ".join(str(source.path.relative_to(folder)) for source in chosen)
        logger.info("Of what %s holds, taking the %s in %s.", folder, chosen[0].kind, names)
    return chosen


def _folders_in(folder: Path) -> list[Path]:
    """Those that may be entered. What is locked may be a camera's, and so is warned of."""
    folders = []
    for child in visible_children(folder):
        try:
            if is_folder(child):
                if not os.access(child, os.R_OK | os.X_OK):
                    raise InputError(f"{child} cannot be entered. Check its permissions.")
                folders.append(child)
            elif child.suffix.lower() in KEYPOINT_SUFFIXES and not os.access(child, os.R_OK):
                require_file(child)
        except InputError as error:
            logger.warning("Passing over: %s", error)
    return folders


def own_sources(folder: Path) -> dict[Kind, list[InputSource]]:
    """What lies in the folder itself, and not in those below it."""
    children = visible_children(folder)

    def ending_in(*suffixes: str) -> list[Path]:
        return [path for path in children if path.suffix.lower() in suffixes]

    frames = [
        sequence
        for sequence in find_sequences(folder, ending_in(".json"))
        if any(map(is_openpose_frame, list(sequence.files.values())[:10]))
    ]
    keypoints = frames or _one_per_video(filter(holds_keypoints, ending_in(*KEYPOINT_SUFFIXES)))
    images = find_sequences(folder, ending_in(*IMAGE_SUFFIXES))
    return {
        "keypoints": [InputSource("keypoints", content) for content in keypoints],
        "video": [InputSource("video", path) for path in ending_in(*VIDEO_SUFFIXES)],
        "images": [
            InputSource("images", sequence) for sequence in images if len(sequence.files) > 1
        ],
    }


def _one_per_video(files: Iterable[Path]) -> list[Path]:
    """DeepLabCut saves the same table as `.csv` and as `.h5`."""
    by_stem: dict[str, Path] = {}
    for file in files:
        by_stem.setdefault(file.stem, file)
    return list(by_stem.values())
