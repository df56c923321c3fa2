"""A user's own takes: a folder for each, with videos, a calibration and the motion as labels."""

import dataclasses
import hashlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from jaxtyping import Float, Int

from lof_jax.datasets.layouts.labels import TakeLabels, labels_for
from lof_jax.datasets.layouts.recording import Recording
from lof_jax.detection.rotation import turn_cameras
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration import read_rig
from lof_jax.io.documents import blaming
from lof_jax.io.files import visible_children
from lof_jax.io.inputs import find_sources, open_recordings, source_names
from lof_jax.io.media.video import Video
from lof_jax.io.motion_files import read_motion_file
from lof_jax.io.names import natural_order
from lof_jax.io.pairing import pair_with_cameras, require_image_sizes, rescale_to_images
from lof_jax.models.config import BOX_MARGIN

logger = logging.getLogger(__name__)

_MOTION_NAMES = ("motion.npz", "motion.trc", "motion.c3d")
_TEST_SHARE = 1 / 3
# With fewer of the labelled joints in it, a picture does not show where the person's box is.
_LEAST_SHARE_IN_VIEW = 0.75
_LEAST_BOX_PIXELS = 8


@dataclasses.dataclass(frozen=True)
class TakesPlan:
    """`lof-jax prepare` describes each."""

    root: Path
    split: Literal["take", "time"] | None = None
    test: tuple[str, ...] = ()
    every: int = 1

    def __post_init__(self) -> None:
        if self.every < 1:
            raise InputError(f"--every is {self.every}. Give 1 for every frame, or more.")
        if self.test and self.split == "time":
            raise InputError("--test names whole takes, and --split time cuts each. Give one.")

    def __str__(self) -> str:
        return str(self.root)

    def folders(self) -> list[Path]:
        if (self.root / "videos").is_dir():
            return [self.root.resolve()]
        folders = [path for path in visible_children(self.root) if path.is_dir()]
        takes = [f for f in folders if any((f / n).exists() for n in ("videos", *_MOTION_NAMES))]
        if not takes:
            raise InputError(
                f"{self.root} holds no take. Give each take a folder in it, with videos/, a "
                f"calibration, and one of {', '.join(_MOTION_NAMES)}."
            )
        return sorted(takes, key=lambda folder: natural_order(folder.name))

    def signature(self) -> str:
        """Changes when the dataset would. Videos are too large to read for it."""
        digest = hashlib.sha256(repr((self.split, self.test, self.every)).encode())
        for folder in self.folders():
            for file in sorted(folder.glob("videos/**/*")):
                size = file.stat().st_size if file.is_file() else 0
                digest.update(f"{folder.name}/{file.name} {size}".encode())
            for file in (_motion_file(folder), *_calibration_files(folder, self.root)):
                digest.update(file.read_bytes())
        return digest.hexdigest()


def read_takes(plan: TakesPlan) -> Iterator[Recording]:
    folders = plan.folders()
    tested = _tested_takes(plan, [folder.name for folder in folders])
    takes = [_read_take(folder, plan.root) for folder in folders]
    names = tuple(dict.fromkeys(name for take in takes for name in take.joint_names))
    for take in takes:
        take = _with_joints(take, names)
        if tested is None:
            cut = round(len(take.frames) * (1 - _TEST_SHARE))
            parts = {"train": np.arange(cut), "test": np.arange(cut, len(take.frames))}
        else:
            parts = {"test" if take.trial in tested else "train": np.arange(len(take.frames))}
        for split, instants in parts.items():
            part = dataclasses.replace(take.select(instants[:: plan.every]), split=split)
            if len(part.frames):
                logger.info(
                    "%s: frames %d to %d go to %s.", take.trial, *part.frames[[0, -1]], split
                )
                yield part


def _tested_takes(plan: TakesPlan, names: Sequence[str]) -> Sequence[str] | None:
    """None where every take is cut by time."""
    if unknown := [name for name in plan.test if name not in names]:
        raise InputError(f"--test names {unknown[0]}. Choose from {', '.join(names)}.")
    if plan.split == "time" or (len(names) == 1 and not plan.split and not plan.test):
        return None
    tested = plan.test or names[-max(round(len(names) * _TEST_SHARE), 1) :]
    if set(tested) == set(names):
        raise InputError("That leaves no take to train on. Add a take, or give --split time.")
    return tested


def _motion_file(folder: Path) -> Path:
    """The `.npz` goes first, since it holds the labels' errors and the cameras' lags."""
    for name in _MOTION_NAMES:
        if (folder / name).exists():
            return folder / name
    raise InputError(
        f"{folder} has none of {', '.join(_MOTION_NAMES)}. Put its markers there, or make one "
        f"with `lof-jax reconstruct {folder / 'videos'} --calibration FILE -o {folder}/motion.npz`."
    )


def _calibration_files(folder: Path, root: Path) -> list[Path]:
    """The files beside the motion that could be the calibration; failing any, the session's."""
    for place in (folder, root):
        files = [path for path in visible_children(place) if path.is_file()]
        named = [path for path in files if path.name.lower().startswith("calib")]
        kinds = (".toml", ".yml", ".yaml", ".xml", ".pickle")
        if found := named or [path for path in files if path.name.endswith((*kinds, ".qca.txt"))]:
            return found
    raise InputError(
        f"{folder} holds no calibration. Put it there as calibration.toml, or in {root} if it "
        "serves all takes."
    )


def _read_take(folder: Path, root: Path) -> Recording:
    """With the instants that two cameras see, and its views in the order of their names."""
    motion = read_motion_file(motion_file := _motion_file(folder))
    files = _calibration_files(folder, root)
    ours = [path for path in files if path.name == "calibration.toml"]
    rig = read_rig(
        calibration := (ours or files)[0] if ours or len(files) == 1 else files[0].parent
    )
    with blaming(calibration):
        cameras = rig.cameras("m")
    sources = find_sources(folder / "videos")
    if not sources[0].is_pictures:
        raise InputError(f"{folder / 'videos'} holds {sources[0].kind}. Put the videos there.")
    with blaming(folder):
        pairs = pair_with_cameras(source_names(sources), cameras.labels, None, rig.left_out)
    pairs.sort(key=lambda pair: (natural_order(cameras.labels[pair[1]]), cameras.labels[pair[1]]))
    videos = open_recordings([sources[index] for index, _ in pairs], motion.motion.fps)
    sizes, paths = np.array([v.size for v in videos]), [str(video.path) for video in videos]
    cameras = cameras.select([view for _, view in pairs])
    cameras = rescale_to_images(cameras, sizes, paths, [video.stored_size for video in videos])
    require_image_sizes(cameras, sizes, paths)
    # A detector is shown upright pictures, so the network learns on those.
    turns = [rig.entries[view].quarter_turns for _, view in pairs]
    if any(turns):
        cameras = turn_cameras(cameras, turns)
        videos = [video.turned(quarters) for video, quarters in zip(videos, turns, strict=True)]
    with blaming(motion_file):
        labels = labels_for(motion, cameras, rig.units, videos)
        return _recording(folder.name, labels, videos)


def _recording(name: str, labels: TakeLabels, videos: Sequence[Video]) -> Recording:
    boxes = _boxes(labels.cameras, labels.joints, labels.video_frames)
    recording = Recording(
        "train",
        "",
        name,
        labels.cameras,
        videos,
        np.arange(len(boxes)),
        labels.joints,
        boxes,
        sigma=labels.sigma,
        video_frames=labels.video_frames,
        joint_names=labels.joint_names,
    )
    if not (stereo := recording.present.sum(axis=1) >= 2).any():
        raise InputError(
            "at no instant do two cameras see its joints. Check that it belongs to these videos, "
            "and is in the calibration's world."
        )
    return recording.select(stereo)


def _boxes(
    cameras: Cameras,
    joints: Float[np.ndarray, "instant joint 3"],
    video_frames: Int[np.ndarray, "instant view"],
) -> Float[np.ndarray, "instant view 4"]:
    """As a network's crop is placed in `reconstruct`, in pixels of the distorted pictures."""
    pixels = np.asarray(cameras.project(joints))
    inside = ((pixels >= 0) & (pixels < np.asarray(cameras.image_size)[:, None])).all(axis=-1)
    labelled = np.isfinite(joints[..., 0]).sum(axis=-1)[:, None]
    low, high = np.fmin.reduce(pixels, axis=-2), np.fmax.reduce(pixels, axis=-2)
    centres, sides = (low + high) / 2, BOX_MARGIN * (high - low).max(axis=-1, keepdims=True)
    # The box about a few joints would be a crop of a limb, and not of the person.
    shown = inside.sum(axis=-1) >= _LEAST_SHARE_IN_VIEW * np.maximum(labelled, np.median(labelled))
    shown &= (video_frames >= 0) & (sides[..., 0] >= _LEAST_BOX_PIXELS)
    corners = np.concatenate([centres - sides / 2, centres + sides / 2], axis=-1)
    return np.where(shown[..., None], corners, np.nan)


def _with_joints(take: Recording, names: tuple[str, ...]) -> Recording:
    assert take.sigma is not None
    columns = [names.index(name) for name in take.joint_names]
    joints = np.full((len(take.frames), len(names), 3), np.nan)
    sigma = np.zeros(joints.shape[:2])
    joints[:, columns], sigma[:, columns] = take.joints, take.sigma
    return dataclasses.replace(take, joints=joints, sigma=sigma, joint_names=names)
