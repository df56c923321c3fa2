"""TFDS builders of the licensed datasets. They read a local copy, and download nothing."""

import abc
import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import cv2
import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.core.dataset_builder import ShardBasedBuilder

from lof_jax.datasets.crops import crop_undistorted
from lof_jax.datasets.layouts.human36m import read_human36m
from lof_jax.datasets.layouts.mhad import read_mhad
from lof_jax.datasets.layouts.panoptic import read_panoptic
from lof_jax.datasets.layouts.recording import Recording
from lof_jax.datasets.layouts.total_capture import read_total_capture
from lof_jax.errors import InputError
from lof_jax.runtime.progress import with_progress

# TFDS keeps a whole shard in memory while it writes it.
_SHARD_RECORDS = 1000
_JPEG_QUALITY = 95


class MultiViewBuilder(ShardBasedBuilder):
    """One record for each instant of each person: a crop from every view, and the joints.

    The metadata lists the cameras, and for each record the views that it has, as bits.
    """

    VERSION = tfds.core.Version("1.0.0")
    HOMEPAGE: ClassVar[str]

    def __init__(self, source: Path | None = None, **options: Any) -> None:
        self.source = source
        super().__init__(file_format="array_record", **options)

    @abc.abstractmethod
    def read(self, root: Path) -> Iterator[Recording]: ...

    def _info(self) -> tfds.core.DatasetInfo:
        def floats(*shape: int) -> tfds.features.Tensor:
            return tfds.features.Tensor(shape=shape, dtype=np.float32)

        view = {
            # As bytes, since an image feature would decode the views that are not wanted too.
            "jpeg": tfds.features.Scalar(np.bytes_),
            "K": floats(3, 3),
            "R": floats(3, 3),
            "t": floats(3),
        }
        features = {
            "views": tfds.features.Sequence(view),
            "joints": tfds.features.Sequence(floats(3)),
            "subject": tfds.features.Text(),
            "trial": tfds.features.Text(),
            "frame": np.int32,
        }
        return tfds.core.DatasetInfo(
            builder=self,
            features=tfds.features.FeaturesDict(features),
            homepage=self.HOMEPAGE,
            metadata=tfds.core.MetadataDict(),
            disable_shuffling=True,
        )

    def _shard_iterators_per_split(self, dl_manager: Any) -> dict[str, list[Callable[[], Any]]]:
        assert self.source is not None
        whole = (r.select(r.present.sum(axis=1) >= 2) for r in self.read(self.source))
        recordings = [recording for recording in whole if len(recording.frames)]
        if not recordings:
            raise InputError(
                f"{self.source} holds no labelled frame that two cameras see. "
                "Give the dataset's top folder; docs/datasets.md shows its layout."
            )
        metadata: Any = self.info.metadata
        metadata.update(cameras=recordings[0].cameras.labels, present={})
        shards = {}
        for split in sorted({recording.split for recording in recordings}):
            chosen = [recording for recording in recordings if recording.split == split]
            present = np.concatenate([recording.present for recording in chosen])
            metadata["present"][split] = (present @ 2 ** np.arange(present.shape[1])).tolist()
            # Shards are written in turn, so they can share one pass over the videos.
            records = enumerate(with_progress(_records(chosen), f"Preparing {split}", len(present)))
            count = math.ceil(len(present) / _SHARD_RECORDS)
            shards[split] = [
                functools.partial(itertools.islice, records, size)
                for size in [_SHARD_RECORDS] * (count - 1) + [None]
            ]
        return shards


def _records(recordings: Sequence[Recording]) -> Iterator[dict[str, Any]]:
    for recording in recordings:
        rig, present = recording.cameras, recording.present
        K, R, t = (np.asarray(array, np.float64) for array in (rig.K, rig.R, rig.t))
        lenses = [None] * len(K) if rig.distortion is None else np.asarray(rig.distortion, float)
        with contextlib.ExitStack() as stack:
            images = [
                stack.enter_context(contextlib.closing(recording.images(v))) for v in range(len(K))
            ]
            for instant, boxes in enumerate(recording.boxes):
                views = []
                for v in np.flatnonzero(present[instant]):
                    crop, K_crop = crop_undistorted(next(images[v]), K[v], lenses[v], boxes[v])
                    pose = {"K": K_crop, "R": R[v], "t": t[v]}
                    pose = {key: array.astype(np.float32) for key, array in pose.items()}
                    views.append({"jpeg": _jpeg(crop), **pose})
                yield {
                    "views": views,
                    "joints": recording.joints[instant].astype(np.float32),
                    "subject": recording.subject,
                    "trial": recording.trial,
                    "frame": recording.frames[instant],
                }


def _jpeg(image: np.ndarray) -> bytes:
    quality = [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY]
    return cv2.imencode(".jpg", image[..., ::-1], quality)[1].tobytes()


# TFDS registers a builder under its class's name, and refuses a name that is taken.
class LofHuman36m(MultiViewBuilder):
    HOMEPAGE = "http://vision.imar.ro/human3.6m"

    def read(self, root: Path) -> Iterator[Recording]:
        return read_human36m(root)


class LofTotalCapture(MultiViewBuilder):
    HOMEPAGE = "https://cvssp.org/data/totalcapture"

    def read(self, root: Path) -> Iterator[Recording]:
        return read_total_capture(root)


class LofMhad(MultiViewBuilder):
    HOMEPAGE = "https://github.com/sherrywan/MHAD_Berkeley_preprocess"
    BUILDER_CONFIGS: ClassVar = [tfds.core.BuilderConfig(name=baseline) for baseline in "sml"]

    def read(self, root: Path) -> Iterator[Recording]:
        assert self.builder_config is not None
        return read_mhad(root, self.builder_config.name)


class LofPanoptic(MultiViewBuilder):
    HOMEPAGE = "http://domedb.perception.cs.cmu.edu"

    def read(self, root: Path) -> Iterator[Recording]:
        return read_panoptic(root)


def make_builder(name: str, data_dir: Path, source: Path | None = None) -> MultiViewBuilder:
    """`name` is a `Protocol.builder`."""
    dataset, _, config = name.partition("/")
    builders = {
        builder.name: builder for builder in (LofHuman36m, LofTotalCapture, LofMhad, LofPanoptic)
    }
    return builders[dataset](source, data_dir=data_dir, config=config or None)
