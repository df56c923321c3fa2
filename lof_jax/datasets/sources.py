"""Opens any dataset by its name."""

import dataclasses
from pathlib import Path
from typing import Any

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.example import Source
from lof_jax.datasets.own_takes import open_takes
from lof_jax.datasets.prepared import choose_cameras, open_prepared
from lof_jax.datasets.protocols import PROTOCOLS, RENDERED
from lof_jax.datasets.synthetic.cache import with_cached_renders
from lof_jax.datasets.synthetic.clips import read_clips
from lof_jax.datasets.synthetic.poses import SKELETON
from lof_jax.datasets.synthetic.rigs import STUDIO_AZIMUTHS
from lof_jax.datasets.synthetic.source import SPLITS, Synthetic
from lof_jax.errors import InputError
from lof_jax.io.skeletons import load_skeleton

DEFAULT_BOX_PIXELS = 96
"""The size of the shipped networks' crops."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class DataConfig:
    name: str = "synthetic"
    """With any choice of cameras after a colon, as in `totalcapture:G2`."""
    data_dir: str | None = None
    views: int = 4
    """In each example of `synthetic`, and at most in each of `takes`."""
    skeleton: str | None = None
    """For `takes`: a name or a file. By default it is the model's, or else `h36m17`."""
    examples: int | None = None
    """This and the rest are for rendered data. Without it, no example comes twice."""
    seed: int | None = None
    """Of the examples. By default it is the experiment's."""
    rig_seed: int | None = None
    motion: str | None = None
    """A file of poses, in place of the sampler."""
    clips: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if (
            min(
                self.seed or 0,
                self.rig_seed or 0,
                0 if self.examples is None else self.examples - 1,
            )
            < 0
        ):
            raise InputError("A seed is negative, or `examples` is below 1. Give a larger number.")


def open_dataset(name: str, split: str, model: Any = None, **settings: Any) -> Source:
    """A sequence of `Example`, for `train`, `evaluate` and `training_batches`.

    Args:
        name: "synthetic" or "studio", which are rendered, or a prepared dataset such as "takes" or
            "human36m". Cameras may follow a colon, as in "takes:cam01,cam03".
        split: "train" or "test".
        model: Renders get the size of its crops, and your own takes its joints.
        **settings: The other keys of an experiment's `[data]`, such as `data_dir` and `views`.

    Returns:
        The examples, each of which is read or rendered when it is indexed.
    """
    if unknown := settings.keys() - {field.name for field in dataclasses.fields(DataConfig)}:
        raise InputError(f"`{min(unknown)}` is no setting of a dataset. Check its spelling.")
    size = getattr(model, "input_hw", (DEFAULT_BOX_PIXELS, DEFAULT_BOX_PIXELS))
    config = DataConfig(name=name, **settings)
    return open_source(config, split, size, 0, getattr(model, "skeleton", None))


def open_source(
    config: DataConfig,
    split: str,
    input_hw: tuple[int, int],
    seed: int,
    skeleton: Skeleton | None = None,
) -> Source:
    """`skeleton` is the model's, if there is one yet."""
    name, _, cameras = config.name.partition(":")
    if name in RENDERED:
        return with_cached_renders(rendered_source(config, split, input_hw, seed), config.data_dir)
    if name == "takes":
        joints = load_skeleton(config.skeleton) if config.skeleton else skeleton or SKELETON
        return open_takes(cameras, split, config.data_dir, joints, config.views)
    return open_prepared(config.name, split, config.data_dir)


def rendered_source(
    config: DataConfig, split: str, input_hw: tuple[int, int], seed: int
) -> Synthetic:
    name, _, cameras = config.name.partition(":")
    if split not in SPLITS:
        raise InputError(f"There is no split {split!r}. Choose from {', '.join(SPLITS)}.")
    if name == "synthetic" and cameras:
        raise InputError("The cameras of `synthetic` have no names. Set the number of views.")
    named = None
    if name == "studio":
        groups = PROTOCOLS["totalcapture"].camera_groups
        named = choose_cameras(groups, list(STUDIO_AZIMUTHS), cameras)
    return Synthetic(
        split,
        len(named) if named else config.views,
        min(input_hw),
        seed if config.seed is None else config.seed,
        config.rig_seed,
        None if config.motion is None else read_clips(Path(config.motion), config.clips),
        named,
        config.examples,
    )
