"""Prepares a licensed dataset once, and reads it back in any order."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool

from lof_jax.body.anatomy import get_skeleton
from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.example import Example
from lof_jax.datasets.layouts.recording import decode_image
from lof_jax.datasets.protocols import Protocol, get_protocol
from lof_jax.datasets.storage import open_builder, write_dataset
from lof_jax.errors import InputError
from lof_jax.io.files import PathLike

logger = logging.getLogger(__name__)


def prepare(name: str, source: PathLike | None, data_dir: PathLike | None = None) -> Any:
    """Converts the copy at `source`, unless that is done, and returns the TFDS builder."""
    builder = open_builder(get_protocol(name).builder, data_dir, source and Path(source))
    if builder.data_path.exists():
        logger.info("%s is prepared already. To do it again, delete %s.", name, builder.data_dir)
        return builder
    if source is None or not Path(source).is_dir():
        cause = f"{name} cannot be downloaded" if source is None else f"{source} is not a folder"
        raise InputError(
            f"{cause}. Get it from {builder.HOMEPAGE}, and give its folder as --source."
        )
    write_dataset(builder, name)
    return builder


@dataclasses.dataclass(frozen=True, eq=False)
class PreparedSource:
    """A split, as a random-access source that grain takes."""

    protocol: Protocol
    camera_names: tuple[str, ...]
    records: Any
    indices: np.ndarray
    """Of the records that have all of the cameras."""
    slots: np.ndarray
    """For each of those, where each camera is among the views that it has."""

    @property
    def skeleton(self) -> Skeleton:
        return get_skeleton(self.protocol.skeleton)

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, index: int) -> Example:
        record = self.records[int(self.indices[index])]
        trial = record["subject"].decode(), record["trial"].decode()
        example = example_of(record, self.slots[index], self.protocol.action(*trial))
        return dataclasses.replace(example, absolute=trial not in self.protocol.displaced)


def example_of(record: dict[str, Any], slots: np.ndarray, action: str) -> Example:
    views = {key: [each[slot] for slot in slots] for key, each in record["views"].items()}
    return Example(
        [decode_image(jpeg) for jpeg in views["jpeg"]],
        *(np.array(views[key], np.float32) for key in "KRt"),
        joints=np.array(record["joints"], np.float32),
        action=action,
    )


def open_prepared(name: str, split: str, data_dir: PathLike | None = None) -> PreparedSource:
    """`name` may end in a group of cameras or a list of them: `totalcapture:G1`, or `:2,4,6`."""
    name, _, views = name.partition(":")
    protocol = get_protocol(name)
    builder = open_builder(protocol.builder, data_dir)
    records, present = open_split(builder, name, split)
    cameras = builder.info.metadata["cameras"]
    chosen = choose_cameras(protocol.camera_groups, cameras, views)
    columns = [cameras.index(camera) for camera in chosen]
    indices = np.flatnonzero(present[:, columns].all(axis=1))
    if not len(indices):
        raise InputError(
            f"No frame in the {split} split of {builder.data_dir} has all of cameras "
            f"{', '.join(chosen)}. Choose others, as in {name}:{cameras[0]},{cameras[1]}."
        )
    slots = (present.cumsum(axis=1) - 1)[np.ix_(indices, columns)]
    return PreparedSource(protocol, chosen, records, indices, slots)


def open_split(
    builder: Any, name: str, split: str
) -> tuple[Any, Bool[np.ndarray, "record camera"]]:
    """The records, and which cameras each one has."""
    if not builder.data_path.exists():
        raise InputError(
            f"{name} is not prepared in {builder.data_dir_root}. Run `lof-jax prepare {name} "
            "--source DIR`, or give the --data-dir that it was prepared in."
        )
    metadata = builder.info.metadata
    if split not in metadata["present"]:
        raise InputError(
            f"{builder.data_dir} has no {split} split, only {', '.join(metadata['present'])}. "
            "Delete it, and prepare it again from a source that has that split's recordings."
        )
    # Python's own integers, since many takes can have more cameras than a machine word has bits.
    bits = np.array(metadata["present"][split], object)[:, None]
    present = bits >> np.arange(len(metadata["cameras"])).astype(object) & 1
    return builder.as_data_source(split), present.astype(bool)


def choose_cameras(
    groups: Mapping[str, tuple[str, ...]], cameras: Sequence[str], views: str
) -> tuple[str, ...]:
    """`views` is a group's name, or a list. Without one it is the first group, or all cameras."""
    if not views:
        return next(iter(groups.values()), tuple(cameras))
    chosen = groups.get(views.upper(), tuple(view.strip() for view in views.split(",")))
    if len(chosen) < 2 or len(set(chosen) & set(cameras)) < len(chosen):
        raise InputError(
            f"{views!r} is no choice of cameras. List two or more of {','.join(cameras)}"
            + (f", or name one of {', '.join(groups)}." if groups else ".")
        )
    return chosen
