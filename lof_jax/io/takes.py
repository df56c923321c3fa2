"""Sorts the recordings in a session's folder into takes."""

import dataclasses
import itertools
import os
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from lof_jax.errors import InputError
from lof_jax.io.camera_names import PLAIN, SplitName, as_camera, split_at_last_part, split_names
from lof_jax.io.files import is_folder, visible_children
from lof_jax.io.inputs import KINDS, InputSource, own_sources
from lof_jax.io.keypoints.files import KEYPOINT_SUFFIXES
from lof_jax.io.names import camera_words, natural_order, words
from lof_jax.io.npz import Archive

RECORD_NAME = "batch.json"
"""It marks a folder as a batch's output."""

_DEEPEST = 6
# Folders that say what their files are, and nothing of the take.
_KIND_OF_FILES = re.compile(
    r"(raw.|synchroni[sz]ed.)?videos?(.raw)?|poses?(.2d)?|inputmedia|keypoints|json|images|frames",
    re.IGNORECASE,
)
_KIND_AT_THE_END = re.compile(r"[ _.-](json|keypoints|pose|synchroni[sz]ed)$", re.IGNORECASE)
# Of Anipose, Pose2Sim, FreeMoCap and OpenCap.
_RESULTS = re.compile(
    r"videos-(labeled|3d|combined|2d).*|pose-(2d-.+|3d.*|associated|sync)|annotated_videos"
    r"|output_data|output(media|jsons|pkl).*|visualizer(videos|jsons)|markerdata|opensimdata"
    r"|timestamps",
    re.IGNORECASE,
)
_BOARD_WORD = re.compile(r"calib.*|(checker|chess)board|charuco.*|(in|ex)trinsics?")


class FoundTake(NamedTuple):
    name: str
    """Unique in its session, and fit to be a file's."""
    sources: tuple[InputSource, ...]
    cameras: tuple[str, ...]
    """Empty if the files' names do not tell."""

    @property
    def files(self) -> list[Path]:
        return [file for source in self.sources for file in source.files]

    def require_one_source_per_camera(self) -> None:
        for first, second in itertools.combinations(self.sources, 2):
            if camera_words(first.name) == camera_words(second.name):
                raise InputError(
                    f"{first.path} and {second.path} are both of one camera in the take "
                    f"{self.name}. Remove or rename one."
                )


class Session(NamedTuple):
    takes: tuple[FoundTake, ...]
    strays: tuple[str, ...]
    """A sentence for each recording that belongs to no take."""
    passed_over: tuple[str, ...]
    """A sentence for each folder or file that is plainly no take."""

    def lacking(self, take: FoundTake) -> list[str]:
        """The cameras that other takes have, and this one has not."""
        every = {camera_words(name): name for other in self.takes for name in other.cameras}
        own = set(map(camera_words, take.cameras))
        return [name for spelt, name in every.items() if own and spelt not in own]


def find_takes(folder: Path, cameras: Sequence[str] = (), output: Path | None = None) -> Session:
    """`cameras` are the names that are known from a calibration. Usual ones are found without."""
    if not is_folder(folder):
        raise InputError(f"{folder} is not a folder. Name the one that holds the session's takes.")
    search = _TakeFinder(folder, cameras, output)
    takes, names = [], {"index"}
    for parts, sources in search.by_take().items():
        stem = name = "_".join(parts) or folder.resolve().name
        if _is_of_a_board(name) and parts:
            search.passed_over.append(f"{name} is named as a calibration's recording.")
            continue
        # Some file systems ignore case.
        for count in range(2, len(names) + 2):
            name = f"{stem}_{count}" if name.casefold() in names else name
        names.add(name.casefold())
        chosen = _best_kind(sources)
        takes.append(FoundTake(name, chosen, _cameras_of(chosen)))
    if not takes:
        raise InputError(
            " ".join(
                [
                    f"No take was found in {folder}. Give each take a folder of its videos or "
                    "keypoint files, or name them as in walk_cam1.mp4 and walk_cam2.mp4.",
                    *(search.strays + search.passed_over)[:5],
                ]
            )
        )
    takes.sort(key=lambda take: natural_order(take.name))
    return Session(tuple(takes), tuple(search.strays), tuple(search.passed_over))


class _TakeFinder:
    def __init__(self, root: Path, known: Sequence[str], output: Path | None) -> None:
        self._root, self._known, self._output = root, known, output and output.resolve()
        self.strays: list[str] = []
        self.passed_over: list[str] = []

    def by_take(self) -> dict[tuple[str, ...], list[InputSource]]:
        """Each take's recordings of all kinds, by the parts of its name."""
        groups: dict[tuple[Path, str], list[InputSource]] = defaultdict(list)
        for source in self._sources_below(self._root):
            groups[source.path.parent, source.kind].append(source)
        takes: dict[tuple[str, ...], list[InputSource]] = defaultdict(list)
        for (folder, kind), sources in groups.items():
            inside = folder.relative_to(self._root).parts if folder != self._root.parent else ()
            above = [part for part in inside if not _KIND_OF_FILES.fullmatch(part)]
            place = self._place_whole_takes if kind == "npz" else self._place
            for parts, source in place(above, sources):
                takes[tuple(dict.fromkeys(filter(None, parts)))].append(source)
        return takes

    def _sources_below(self, folder: Path) -> list[InputSource]:
        try:
            children = visible_children(folder)
            sources = [source for each in own_sources(folder).values() for source in each]
        except InputError as error:
            self.strays.append(str(error))
            return []
        stems = {file.stem for source in sources for file in source.files}
        for path in children:
            if os.path.isdir(path):  # noqa: PTH112, so that one locked take stops no other
                sources += self._sources_in_child(path)
            elif path.suffix.lower() == ".npz":
                if _may_hold_keypoints(path):
                    sources.append(InputSource("npz", path))
                else:
                    self.passed_over.append(f"{path} holds no keypoints.")
            elif path.suffix.lower() in KEYPOINT_SUFFIXES and path.stem not in stems:
                (split,) = split_names([path.stem], self._known)
                if split.sureness >= PLAIN:
                    self.strays.append(f"No keypoints were recognised in {path}.")
        return sources

    def _sources_in_child(self, folder: Path) -> list[InputSource]:
        is_raw = folder.name == "raw_videos" and folder.with_name("synchronized_videos").is_dir()
        if _is_of_a_board(folder.name):
            reason = "is named as a calibration's folder"
        elif is_raw or _RESULTS.fullmatch(folder.name):
            reason = "holds another program's working files"
        elif folder.resolve() == self._output or any(folder.glob(RECORD_NAME)):
            reason = "holds a batch's output"
        elif folder.resolve() in (parent.resolve() for parent in folder.parents):
            reason = "is a link to a folder above it"
        elif len(folder.relative_to(self._root).parts) > _DEEPEST:
            reason = f"lies more than {_DEEPEST} folders deep"
        else:
            found = self._sources_below(folder)
            if not found and folder.parent == self._root:
                self.strays.append(f"{folder} holds no video, keypoints or numbered images.")
            return found
        self.passed_over.append(f"{folder} {reason}.")
        return []

    def _place_whole_takes(
        self, above: list[str], sources: list[InputSource]
    ) -> Iterator[tuple[list[str], InputSource]]:
        for source in sources:
            yield (above if above and len(sources) == 1 else [*above, _name(source)]), source

    def _place(
        self, above: list[str], sources: list[InputSource]
    ) -> Iterator[tuple[list[str], InputSource]]:
        """`sources` are of one kind and in one folder, to which the names in `above` lead."""
        names = list(map(_name, sources))
        splits = split_names(names, self._known)
        if (level := self._level_of_camera(above, splits)) is not None:
            yield from self._place_one_camera(above, level, sources)
            return
        if not any(split.camera for split in splits):
            splits = split_at_last_part(names)
            if len({split.camera for split in splits} - {None}) < 2:
                if above and len(sources) > 1:
                    yield from ((above, source) for source in sources)
                    return
                splits = list(map(SplitName, names))
        named = [split for split in splits if split.camera]
        # Cameras number and date their own files, so those of one take may differ in numbers.
        is_one_take = (
            above
            and len({split.camera for split in named}) == len(named)
            and len({re.sub(r"\d", "", split.take) for split in named}) == 1
        )
        for source, (take, camera, _) in zip(sources, splits, strict=True):
            if camera is None:
                self.strays.append(f"{source.path} is in no take, as its name holds no camera's.")
            else:
                parts = above if is_one_take else [*above, take]
                yield parts, dataclasses.replace(source, camera=camera)

    def _level_of_camera(self, above: list[str], splits: list[SplitName]) -> int | None:
        """Which folder is named after a camera, unless the files in it are named after several."""
        sureness = [as_camera(part, self._known).sureness for part in above]
        if not any(sureness):
            return None
        rivals = Counter(split.camera for split in splits if split.sureness >= max(sureness))
        is_outdone = all(split.sureness > max(sureness) for split in splits) and len(splits) == 1
        if is_outdone or (len(rivals) > 1 and rivals.total() == len(splits)):
            return None
        return max(range(len(above)), key=lambda level: (sureness[level], level))

    def _place_one_camera(
        self, above: list[str], level: int, sources: list[InputSource]
    ) -> Iterator[tuple[list[str], InputSource]]:
        camera = as_camera(above[level], self._known).camera
        outer, inner = above[:level], above[level + 1 :]
        # OpenCap leaves TAKE_sync.mp4 and TAKE_rotated.avi beside TAKE/TAKE.mov.
        originals = [source for source in sources if [_name(source)] == inner[-1:]]
        splits = split_names(list(map(_name, sources)), [str(camera)])
        repeats_camera = all(split.camera == camera for split in splits)
        for source, split in zip(sources, splits, strict=True):
            if originals and source not in originals:
                self.passed_over.append(f"{source.path} lies beside {originals[0].path.name}.")
                continue
            name = split.take if repeats_camera else _name(source)
            is_alone = len(sources) == 1 and (outer or inner)
            parts = [*outer, *inner, "" if is_alone else name]
            yield parts, dataclasses.replace(source, camera=camera)


def _name(source: InputSource) -> str:
    return "" if _KIND_OF_FILES.fullmatch(source.name) else _KIND_AT_THE_END.sub("", source.name)


def _is_of_a_board(name: str) -> bool:
    letters = [word for word in words(name) if isinstance(word, str)]
    return letters == ["board"] or any(map(_BOARD_WORD.fullmatch, letters))


def _may_hold_keypoints(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "keypoints.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        # A damaged file fails as a take, and is not passed over.
        return True


def _best_kind(sources: list[InputSource]) -> tuple[InputSource, ...]:
    """That of the most cameras. Keypoints go first, since they need no detecting."""
    by_kind = [[source for source in sources if source.kind == kind] for kind in ("npz", *KINDS)]
    best = by_kind[0] or max(by_kind, key=lambda each: len({source.name for source in each}))
    return tuple(sorted(best, key=lambda source: natural_order(source.name)))


def _cameras_of(sources: tuple[InputSource, ...]) -> tuple[str, ...]:
    if sources[0].kind != "npz":
        return tuple(source.camera for source in sources if source.camera)
    try:
        with Archive.open(sources[0].path, "keypoints") as archive:
            return archive.names("camera_names", "view")
    except InputError:
        return ()
