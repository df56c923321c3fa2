"""Opens any dataset by its name."""

import dataclasses
from pathlib import Path

from lof_jax.datasets.example import Source
from lof_jax.datasets.prepared import open_prepared
from lof_jax.datasets.synthetic.clips import read_clips
from lof_jax.datasets.synthetic.source import Synthetic


@dataclasses.dataclass(frozen=True, kw_only=True)
class DataConfig:
    name: str = "synthetic"
    """`synthetic`, or a prepared dataset with any choice of cameras, as in `totalcapture:G2`."""
    data_dir: str | None = None
    views: int = 4
    """This and the rest are for `synthetic`."""
    rig_seed: int | None = None
    motion: str | None = None
    """A file of poses, in place of the sampler."""
    clips: tuple[str, ...] = ()


def open_source(config: DataConfig, split: str, input_hw: tuple[int, int], seed: int) -> Source:
    if config.name != "synthetic":
        return open_prepared(config.name, split, config.data_dir)
    clips = None if config.motion is None else read_clips(Path(config.motion), config.clips)
    return Synthetic(split, config.views, min(input_hw), seed, config.rig_seed, clips)
