"""OpenCap's pickled cameras, one to a file."""

import os
import pickle
from pathlib import Path

import numpy as np

from lof_jax.errors import InputError
from lof_jax.geometry.lens import TERM_COUNTS
from lof_jax.io.calibration.rig import LENSES_ONLY, CameraEntry, Rig, rotation_matrix
from lof_jax.io.documents import blaming, numbers
from lof_jax.io.files import require_file, visible_children
from lof_jax.io.names import camera_words
from lof_jax.io.pickles import read_pickle

_WITH_POSE, _LENS_ALONE = "cameraIntrinsicsExtrinsics.pickle", "cameraIntrinsics.pickle"


def opencap_files(path: Path) -> list[Path]:
    """Each camera's file, given one, its folder, a folder of those or a session's. Else none."""
    if not path.is_dir():
        require_file(path)
        with path.open("rb") as file:
            return [path] if file.read(1) == pickle.PROTO else []
    videos = path / "Videos"
    for folders in (visible_children(videos if videos.is_dir() else path), [path]):
        if files := list(filter(None, map(_file_in, folders))):
            return files
    return []


def read_opencap(files: list[Path], with_poses: bool) -> Rig:
    """The world is the board's own frame, in which no axis need point up."""
    return Rig([_read_camera(file, with_poses) for file in files], units="mm")


def _file_in(folder: Path) -> Path | None:
    if not (folder.is_dir() and os.access(folder, os.X_OK)):
        return None
    return next(filter(Path.is_file, (folder / _WITH_POSE, folder / _LENS_ALONE)), None)


def _read_camera(path: Path, with_pose: bool) -> CameraEntry:
    table = read_pickle(path)
    with blaming(path):
        if not isinstance(table, dict) or "intrinsicMat" not in table:
            raise InputError(f"this pickle is not a camera of OpenCap's. Give its {_WITH_POSE}.")
        if with_pose and not {"rotation", "translation"} & table.keys():
            raise InputError(LENSES_ONLY)
        folder, size = path.absolute().parent.name, table.get("imageSize")
        is_named_by_folder = path.name == _WITH_POSE or "cam" in camera_words(folder)
        return CameraEntry(
            name=folder if is_named_by_folder else path.stem,
            K=numbers(table["intrinsicMat"], "intrinsicMat", 9).reshape(3, 3),
            R=rotation_matrix(table.get("rotation"), "rotation") if with_pose else np.eye(3),
            t=numbers(table.get("translation"), "translation", 3) if with_pose else np.zeros(3),
            distortion=numbers(table.get("distortion"), "distortion", *TERM_COUNTS),
            size=None if size is None else numbers(size, "imageSize", 2)[::-1],
        )
