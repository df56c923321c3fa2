"""Short texts that change whenever what a result was made from does."""

import hashlib
import os
import secrets
from pathlib import Path

import jax
import numpy as np

from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration import read_rig
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike
from lof_jax.io.takes import FoundTake
from lof_jax.pipeline.stages import SceneOptions


def signature(*values: object) -> str:
    """Of values whose `repr` is whole, which an array's is not."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]


def of_cameras(cameras: Cameras | None) -> str:
    arrays = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(cameras)]
    return signature(arrays, cameras and cameras.labels)


def of_calibration(calibration: PathLike | Cameras) -> str:
    """By what it says, since it may be a folder that holds the takes too."""
    if isinstance(calibration, Cameras):
        return of_cameras(calibration)
    rig = read_rig(path := Path(calibration))
    with blaming(path):
        cameras = rig.cameras("m")
    return signature(of_cameras(cameras), rig.units, [e.quarter_turns for e in rig.entries])


def of_named(value: object) -> str:
    """Of an option that is a name, a file or an object."""
    if not isinstance(value, str | os.PathLike):
        return signature(value)
    path = Path(value)
    return signature(path.read_bytes() if path.is_file() else str(value))


class TakeSigner:
    """Signs a take's inputs, with the options that its keypoints depend on."""

    def __init__(self, options: SceneOptions) -> None:
        chosen = options.inputs
        self._options = signature(
            chosen.cameras and list(chosen.cameras),
            of_named(chosen.skeleton),
            chosen.fps,
            chosen.units,
            chosen.image_size,
            options.sync,
        )
        if isinstance(chosen.model, str | os.PathLike):
            self._model = of_named(chosen.model)
        else:
            # Nothing shows that a detector with no digest is the last run's.
            self._model = getattr(chosen.model, "digest", None) or secrets.token_hex()

    def __call__(self, take: FoundTake) -> str:
        files = [(file.name, *_state(file)) for file in take.files]
        model = self._model if take.sources[0].is_pictures else None
        return signature(files, take.cameras, self._options, model)


def _state(file: Path) -> tuple[int, ...]:
    """Reading all of a session's videos would take longer than a run that skips them."""
    try:
        status = file.stat()
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns
