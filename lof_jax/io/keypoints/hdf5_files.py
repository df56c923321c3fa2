"""Tells SLEAP's HDF5 from DeepLabCut's."""

from pathlib import Path

from lof_jax.errors import InputError
from lof_jax.io.keypoints.deeplabcut_hdf5 import data_frame, parse_deeplabcut_hdf5
from lof_jax.io.keypoints.detections import KeypointFile
from lof_jax.io.keypoints.hdf5 import open_hdf5
from lof_jax.io.keypoints.sleap import is_sleap, parse_sleap


def is_hdf5_of_keypoints(path: Path) -> bool:
    try:
        with open_hdf5(path) as file:
            return is_sleap(file) or data_frame(file) is not None
    except InputError:
        # A damaged file is reported when it is read, and not passed over in silence.
        return True


def read_hdf5(path: Path) -> KeypointFile:
    with open_hdf5(path) as file:
        if is_sleap(file):
            return parse_sleap(path, file)
        if (group := data_frame(file)) is not None:
            return parse_deeplabcut_hdf5(path, group)
        raise InputError(
            "it is neither SLEAP's analysis file nor DeepLabCut's table. From a SLEAP project "
            "(.slp), export the analysis HDF5 first."
        )
