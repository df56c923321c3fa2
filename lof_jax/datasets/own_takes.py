"""Prepares a user's own takes, and reads them back with any model's joints."""

import dataclasses
import itertools
import logging
import math
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.example import Example
from lof_jax.datasets.layouts.takes import TakesPlan
from lof_jax.datasets.prepared import choose_cameras, example_of, open_split
from lof_jax.datasets.storage import open_builder, write_dataset
from lof_jax.errors import InputError
from lof_jax.io.files import PathLike
from lof_jax.runtime.batching import spread_frames

logger = logging.getLogger(__name__)

LABEL_SHEET = "labels.jpg"
_DATASET = "lof_takes"
_MOST_SUBSETS = 10
_SHEET_INSTANTS, _SHEET_VIEWS, _SHEET_PIXELS = 8, 6, 256


def prepare_takes(plan: TakesPlan, data_dir: PathLike | None = None) -> Any:
    """Returns the TFDS builder. Its folder also gets a sheet of crops with their labels drawn."""
    if not plan.root.is_dir():
        raise InputError(
            f"{plan.root} is not a folder. Give the one that holds the takes' folders."
        )
    builder, signature = open_builder(_DATASET, data_dir, plan), plan.signature()
    if not builder.data_path.exists():
        write_dataset(builder, "takes")
        _draw_labels(builder)
    elif builder.info.metadata["signature"] != signature:
        raise InputError(
            f"{builder.data_dir} was prepared from other takes, or with other options. Give "
            "another --data-dir, or delete that folder."
        )
    return builder


@dataclasses.dataclass(frozen=True, eq=False)
class OwnTakes:
    """An example is one subset of the views of one instant, since takes differ in their cameras."""

    skeleton: Skeleton
    records: Any
    indices: np.ndarray
    slots: np.ndarray
    columns: np.ndarray
    """Where the records have each of the skeleton's joints; -1 for none."""

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, index: int) -> Example:
        record = self.records[int(self.indices[index])]
        example = example_of(record, self.slots[index], record["trial"].decode())
        joints = np.where(self.columns[:, None] >= 0, example.joints[self.columns], np.nan)
        sigma = np.array(record["sigma"], np.float32)[self.columns]
        return dataclasses.replace(example, joints=joints, sigma=sigma)


def open_takes(
    cameras: str, split: str, data_dir: PathLike | None, skeleton: Skeleton, views: int
) -> OwnTakes:
    """`cameras` is a list of names. Without one, `views` is lowered to what every take has."""
    builder = open_builder(_DATASET, data_dir)
    records, present = open_split(builder, "takes", split)
    metadata = builder.info.metadata
    places = present.cumsum(axis=1) - 1
    if cameras:
        chosen = [
            metadata["cameras"].index(n) for n in choose_cameras({}, metadata["cameras"], cameras)
        ]
        pairs = [(i, places[i, chosen]) for i in np.flatnonzero(present[:, chosen].all(axis=1))]
    else:
        views = min(views, metadata["fewest_views"])
        pairs = [
            (i, s) for i, row in enumerate(present) for s in _subsets(int(row.sum()), views, i)
        ]
    if not pairs:
        raise InputError(
            f"No frame in the {split} split of {builder.data_dir} has all of cameras {cameras}. "
            "Choose cameras of one take."
        )
    indices, slots = map(np.array, zip(*pairs, strict=True))
    return OwnTakes(skeleton, records, indices, slots, _columns(metadata["joints"], skeleton))


def _subsets(available: int, views: int, seed: int) -> list[Any]:
    if math.comb(available, views) <= _MOST_SUBSETS:
        return list(itertools.combinations(range(available), views))
    random = np.random.default_rng(seed)
    return [np.sort(random.choice(available, views, replace=False)) for _ in range(_MOST_SUBSETS)]


def _columns(labelled: list[str], skeleton: Skeleton) -> np.ndarray:
    names = skeleton.joint_names
    lacking = [name for name in names if name not in labelled]
    if len(lacking) == len(names):
        raise InputError(
            f"The takes label {', '.join(labelled[:6])} and so on, and no joint of the skeleton "
            f"{skeleton.name}. Name the markers after joints, as left_knee or LKnee, or set "
            "`data.skeleton` to a skeleton file of these names."
        )
    if lacking:
        logger.warning(
            "The takes have no label for %s. Training leaves those joints and their limbs to "
            "drift, and evaluation leaves them out.",
            ", ".join(lacking),
        )
    return np.array([labelled.index(name) if name in labelled else -1 for name in names])


def _draw_labels(builder: Any) -> None:
    """A wrong unit, axis or lag shows at a glance, and in no other way before training."""
    tiles, names = [], builder.info.metadata["joints"]
    colours = [(0, 128, 255) if n.startswith("left") else (255, 160, 0) for n in names]
    for split in builder.info.splits:
        records = builder.as_data_source(split)
        for index in spread_frames(len(records), _SHEET_INSTANTS):
            record = records[int(index)]
            example = example_of(record, np.arange(len(record["views"]["K"]))[:_SHEET_VIEWS], "")
            for image, K, R, t in zip(example.images, example.K, example.R, example.t, strict=True):
                tile = cv2.resize(image[..., ::-1], (_SHEET_PIXELS, _SHEET_PIXELS))
                points = (example.joints @ R.T + t) @ K.T
                pixels = (points[:, :2] / points[:, 2:] + 0.5) * _SHEET_PIXELS / len(image) - 0.5
                for pixel, colour in zip(pixels, colours, strict=True):
                    if np.abs(pixel).max() < 2 * _SHEET_PIXELS:
                        cv2.circle(tile, pixel.round().astype(int).tolist(), 2, colour, cv2.FILLED)
                caption = f"{record['trial'].decode()} {record['frame']}"
                tiles.append(cv2.putText(tile, caption, (4, 14), 0, 0.45, (0, 255, 0)))
    tiles += [np.zeros_like(tiles[0])] * (-len(tiles) % _SHEET_INSTANTS)
    rows = [
        np.hstack(tiles[i : i + _SHEET_INSTANTS]) for i in range(0, len(tiles), _SHEET_INSTANTS)
    ]
    sheet = cv2.imencode(".jpg", np.vstack(rows))[1]
    (Path(builder.data_dir) / LABEL_SHEET).write_bytes(sheet.tobytes())
