"""Human3.6M, as Learnable Triangulation's preprocessing leaves it."""

import functools
from collections.abc import Iterator
from pathlib import Path

from lof_jax.datasets.layouts.label_table import trials
from lof_jax.datasets.layouts.recording import TEST_STRIDE, Recording, expecting
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.pickles import read_pickle
from lof_jax.io.units import METRES_PER_UNIT

_TEST_SUBJECTS = ("S9", "S11")


def read_human36m(root: Path) -> Iterator[Recording]:
    path = root / "extra" / "human36m-multiview-labels-GTbboxes.npy"
    labels = read_pickle(path)
    with expecting(path, "Human3.6M's multi-view labels"):
        names = list(map(str, labels["camera_names"]))
        for index, arrays in trials(labels["table"], ("subject_idx", "action_idx"), len(names)):
            subject, trial = labels["subject_names"][index[0]], labels["action_names"][index[1]]
            rig = labels["cameras"][index[0]]
            folder = root / "processed" / subject / trial / "imageSequence"
            # The originals are preferred: the undistorted copies were compressed a second time.
            if not (distorted := folder.is_dir()):
                folder = folder.with_name("imageSequence-undistorted")
            t, distortion = rig["t"] * METRES_PER_UNIT["mm"], rig["dist"] if distorted else None
            recording = Recording(
                "test" if subject in _TEST_SUBJECTS else "train",
                subject,
                trial,
                Cameras.from_arrays(rig["K"], rig["R"], t, distortion, names=names),
                [functools.partial(_picture, folder / name) for name in names],
                **arrays,
            )
            yield recording.thinned(TEST_STRIDE) if recording.split == "test" else recording


def _picture(folder: Path, frame: int) -> Path:
    return folder / f"img_{frame + 1:06d}.jpg"
