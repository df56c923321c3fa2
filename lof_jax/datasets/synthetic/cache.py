"""Keeps rendered examples as a TFDS dataset, which is used wherever the settings are the same."""

import dataclasses
import hashlib
import logging
from typing import Any

import numpy as np

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.example import Example, Source
from lof_jax.datasets.layouts.recording import decode_image
from lof_jax.datasets.storage import data_folder, open_builder, write_dataset
from lof_jax.datasets.synthetic.source import SPLITS, Synthetic
from lof_jax.io.files import PathLike

logger = logging.getLogger(__name__)

_DATASET = "lof_synthetic"
# Raise it with any change to what is drawn, so that older renders are passed over.
_RENDERER_VERSION = 1


def cache_renders(source: Synthetic, data_dir: PathLike | None) -> Any:
    """Both splits, with the source's settings. It returns the TFDS builder."""
    splits = {split: dataclasses.replace(source, split=split) for split in SPLITS}
    builder = open_builder(f"{_DATASET}/{_digest(source)}_{len(splits['train'])}", data_dir, splits)
    if not builder.data_path.exists():
        write_dataset(builder, "synthetic")
    return builder


def with_cached_renders(source: Synthetic, data_dir: PathLike | None) -> Source:
    """The source itself, unless all of its examples are prepared."""
    for info in sorted(data_folder(data_dir).glob(f"{_DATASET}/{_digest(source)}_*/*/*_info.json")):
        config = info.parents[1].name
        if int(config.rpartition("_")[2]) >= len(source) and "incomplete" not in info.parent.name:
            builder = open_builder(f"{_DATASET}/{config}", data_dir)
            logger.info("Reading the renders in %s.", builder.data_dir)
            return _CachedRenders(
                source.skeleton, builder.as_data_source(source.split), len(source)
            )
    return source


@dataclasses.dataclass(frozen=True, eq=False)
class _CachedRenders:
    skeleton: Skeleton
    records: Any
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Example:
        if not 0 <= index < self.count:
            raise IndexError(index)
        record = self.records[int(index)]
        views = len(record["K"])
        return Example(
            np.split(decode_image(record["png"]), views),
            *(record[key] for key in ("K", "R", "t", "joints")),
            action=record["action"].decode(),
            hidden=record["hidden"].reshape(views, -1) > 0,
        )


def _digest(source: Synthetic) -> str:
    settings = source.views, source.box_pixels, source.seed, source.rig_seed, source.studio_cameras
    digest = hashlib.sha256(repr((_RENDERER_VERSION, settings)).encode())
    for name, clip in (source.clips or {}).items():
        digest.update(name.encode() + clip.tobytes())
    return digest.hexdigest()[:16]
