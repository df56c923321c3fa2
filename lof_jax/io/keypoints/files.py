"""Reads a keypoint file or folder, whose format is recognised by its content."""

from pathlib import Path

from lof_jax.io.files import opening_text
from lof_jax.io.keypoints.deeplabcut import is_deeplabcut_csv, read_deeplabcut_csv
from lof_jax.io.keypoints.detections import KeypointFile
from lof_jax.io.keypoints.openpose import read_openpose
from lof_jax.io.keypoints.results import is_results, read_results
from lof_jax.io.sequences import FileSequence

_HDF5_SUFFIXES = (".h5", ".hdf5", ".slp")
KEYPOINT_SUFFIXES = (".csv", ".tsv", ".txt", ".json", *_HDF5_SUFFIXES)


def holds_keypoints(path: Path) -> bool:
    """Whether a file that was found in a folder is one camera's keypoints, and not a stray."""
    if path.suffix.lower() in _HDF5_SUFFIXES:
        # Imported here, so that the other formats do not wait for h5py.
        from lof_jax.io.keypoints.hdf5_files import is_hdf5_of_keypoints

        return is_hdf5_of_keypoints(path)
    return path.suffix.lower() in KEYPOINT_SUFFIXES and (
        is_results(path) or is_deeplabcut_csv(path)
    )


def read_detections(source: Path | FileSequence) -> KeypointFile:
    if isinstance(source, FileSequence):
        return read_openpose(source)
    opening = opening_text(source).lstrip()
    if opening[1:4] == "HDF" or source.suffix.lower() in _HDF5_SUFFIXES:
        from lof_jax.io.keypoints.hdf5_files import read_hdf5

        return read_hdf5(source)
    is_json = opening.startswith(("[", "{")) or source.suffix.lower() == ".json"
    return read_results(source) if is_json else read_deeplabcut_csv(source)
