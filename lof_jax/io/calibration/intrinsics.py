"""Reads the lenses from a calibration that may have no poses."""

import dataclasses
from pathlib import Path

import numpy as np

from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration import read_rig
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike


def read_intrinsics(path: PathLike) -> Cameras:
    """The lenses of a calibration, as cameras at the origin.

    Args:
        path: What `read_calibration` takes, or the same without poses: a file of `lof-jax
            intrinsics`, Anipose, Caliscope, OpenCap, OpenCV or EasyMocap.
    """
    rig = read_rig(Path(path), with_poses=False)
    entries = [dataclasses.replace(entry, R=np.eye(3), t=np.zeros(3)) for entry in rig.entries]
    with blaming(Path(path)):
        return dataclasses.replace(rig, entries=entries).cameras("m")
