"""Berkeley MHAD, as rectified stereo pairs."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lof_jax.datasets.layouts.label_table import trials
from lof_jax.datasets.layouts.recording import Recording, expecting, find
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.pickles import read_pickle
from lof_jax.io.units import METRES_PER_UNIT

_TEST_SUBJECTS = ("S08", "S11")
_TEST_ROW_STRIDE = 4
_LEFT_OUT = ("S04", "A08", "R05")
# The labels do spell it so.
_LEVELS = ("subject", "action", "reptition")


def read_mhad(root: Path, baseline: str) -> Iterator[Recording]:
    """`baseline` is s, m or l."""
    name = f"mhad-stereo-{baseline}-labels-GTbboxes.npy"
    if not (found := find(root, name) or find(root, f"*/{name}")):
        raise InputError(f"{root} has no {name}. Put the labels there, or in a folder inside it.")
    labels = read_pickle(found[0])
    with expecting(found[0], "MHAD's stereo labels"):
        table, rigs, names = labels["table"], labels["cameras"], labels["camera_names"]
        keys = [f"{level}_idx" for level in _LEVELS]
        if "group_idx" in table.dtype.names:
            keys.append("group_idx")
        else:
            rigs, names = [rigs], [names]
        tested = np.isin(np.array(labels["subject_names"])[table["subject_idx"]], _TEST_SUBJECTS)
        table = np.concatenate([table[~tested], table[tested][::_TEST_ROW_STRIDE]])

        for index, arrays in trials(table, keys, views=2):
            trial = tuple(
                labels[f"{level}_names"][i] for level, i in zip(_LEVELS, index[:3], strict=True)
            )
            if trial == _LEFT_OUT:
                continue
            group = index[3] if len(index) > 3 else 0
            folder = root / "Cluster01" / "rectificated" / baseline
            if (folder / str(group)).is_dir() or len(rigs) > 1:
                folder /= str(group)
            K, R, t = (np.array([camera[key] for camera in rigs[group]]) for key in "KRt")
            yield Recording(
                "test" if trial[0] in _TEST_SUBJECTS else "train",
                trial[0],
                f"{trial[1]}-{trial[2]}",
                Cameras.from_arrays(K, R, t * METRES_PER_UNIT["mm"], names=("first", "second")),
                [functools.partial(_picture, folder, int(n), trial) for n in names[group]],
                **arrays,
            )


def _picture(folder: Path, camera: int, trial: tuple[str, ...], frame: int) -> Path:
    name = f"img_l01_c{camera:02d}_{'_'.join(trial).lower()}_{frame:05d}.jpg"
    return folder.joinpath(f"Cam{camera:02d}", *trial, name)
