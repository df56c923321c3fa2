"""TFDS builders. They read a local copy or render, and download nothing."""

import abc
import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import cv2
import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.core.dataset_builder import ShardBasedBuilder

from lof_jax.datasets.crops import crop_undistorted, crops_facing_person
from lof_jax.datasets.layouts.human36m import read_human36m
from lof_jax.datasets.layouts.mhad import read_mhad
from lof_jax.datasets.layouts.panoptic import read_panoptic
from lof_jax.datasets.layouts.recording import Recording
from lof_jax.datasets.layouts.takes import TakesPlan, read_takes
from lof_jax.datasets.layouts.total_capture import read_total_capture
from lof_jax.datasets.synthetic.source import Synthetic
from lof_jax.errors import InputError
from lof_jax.io.media.video import Image
from lof_jax.io.names import natural_order
from lof_jax.runtime.progress import with_progress

# TFDS keeps a whole shard in memory while it writes it.
_SHARD_RECORDS = 1000
_JPEG_QUALITY = 95

Record = dict[str, Any]
Shards = dict[str, list[Callable[[], Any]]]


class OfflineBuilder(ShardBasedBuilder):
    """Writes ArrayRecord files, which are read in any order and without TensorFlow."""

    VERSION = tfds.core.Version("1.0.0")
    HOMEPAGE: ClassVar[str | None] = None

    def __init__(self, source: Any = None, **options: Any) -> None:
        self.source = source
        super().__init__(file_format="array_record", **options)

    @abc.abstractmethod
    def record_features(self) -> dict[str, Any]: ...

    def _info(self) -> tfds.core.DatasetInfo:
        return tfds.core.DatasetInfo(
            builder=self,
            features=tfds.features.FeaturesDict(self.record_features()),
            homepage=self.HOMEPAGE,
            metadata=tfds.core.MetadataDict(),
            disable_shuffling=True,
        )


class MultiViewBuilder(OfflineBuilder):
    """One record for each instant of each person: a crop from every view, and the joints.

    The metadata lists the cameras, and for each record the views that it has, as bits.
    """

    @abc.abstractmethod
    def read(self, root: Any) -> Iterator[Recording]: ...

    def record_features(self) -> dict[str, Any]:
        view = {
            # As bytes, since an image feature would decode the views that are not wanted too.
            "jpeg": tfds.features.Scalar(np.bytes_),
            "K": _floats(3, 3),
            "R": _floats(3, 3),
            "t": _floats(3),
        }
        return {
            "views": tfds.features.Sequence(view),
            "joints": tfds.features.Sequence(_floats(3)),
            "subject": tfds.features.Text(),
            "trial": tfds.features.Text(),
            "frame": np.int32,
        }

    def describe(self, recordings: Sequence[Recording]) -> dict[str, Any]:
        return {"cameras": recordings[0].cameras.labels}

    def crops(self, recording: Recording, view: int) -> Iterator[tuple[Image, *tuple[Any, ...]]]:
        """The picture, K, R and t at each instant at which the view is present."""
        rig, boxes = recording.cameras, recording.boxes[recording.present[:, view], view]
        K, R, t = (np.asarray(array[view], np.float64) for array in (rig.K, rig.R, rig.t))
        lens = None if rig.distortion is None else np.asarray(rig.distortion[view], float)
        with contextlib.closing(recording.images(view)) as images:
            for image, box in zip(images, boxes, strict=True):
                yield *crop_undistorted(image, K, lens, box), R, t

    def _shard_iterators_per_split(self, dl_manager: Any) -> Shards:
        whole = (r.select(r.present.sum(axis=1) >= 2) for r in self.read(self.source))
        recordings = [recording for recording in whole if len(recording.frames)]
        if not recordings:
            raise InputError(
                f"{self.source} holds no labelled frame that two cameras see. "
                "Give the dataset's top folder; docs/datasets.md shows its layout."
            )
        metadata: Any = self.info.metadata
        metadata.update(self.describe(recordings), present={})
        shards = {}
        for split in sorted({recording.split for recording in recordings}):
            chosen = [recording for recording in recordings if recording.split == split]
            present = [bits for each in chosen for bits in _view_bits(each, metadata["cameras"])]
            metadata["present"][split] = present
            records = itertools.chain.from_iterable(map(self._records, chosen))
            shards[split] = _shards(records, split, len(present))
        return shards

    def _records(self, recording: Recording) -> Iterator[Record]:
        crops = [self.crops(recording, view) for view in range(recording.cameras.num_views)]
        for instant, present in enumerate(recording.present):
            record = {
                "views": [_view_record(*next(crops[view])) for view in np.flatnonzero(present)],
                "joints": recording.joints[instant].astype(np.float32),
                "subject": recording.subject,
                "trial": recording.trial,
                "frame": recording.frames[instant],
            }
            if recording.sigma is not None:
                record["sigma"] = recording.sigma[instant].astype(np.float32)
            yield record


def _floats(*shape: int) -> tfds.features.Tensor:
    return tfds.features.Tensor(shape=shape, dtype=np.float32)


def _view_bits(recording: Recording, cameras: Sequence[str]) -> list[int]:
    bits = [1 << cameras.index(name) for name in recording.cameras.labels]
    return [sum(itertools.compress(bits, views)) for views in recording.present]


def _view_record(image: Image, *camera: Any) -> Record:
    jpeg = cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
    arrays = {key: np.asarray(array, np.float32) for key, array in zip("KRt", camera, strict=True)}
    return {"jpeg": jpeg.tobytes(), **arrays}


def _shards(records: Iterator[Record], split: str, count: int) -> list[Callable[[], Any]]:
    # Shards are written in turn, so they can share one pass over the videos.
    keyed = enumerate(with_progress(records, f"Preparing {split}", count))
    sizes = [_SHARD_RECORDS] * (math.ceil(count / _SHARD_RECORDS) - 1) + [None]
    return [functools.partial(itertools.islice, keyed, size) for size in sizes]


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


class LofTakes(MultiViewBuilder):
    """Each take has cameras of its own. The records hold every joint that any motion has."""

    def read(self, root: TakesPlan) -> Iterator[Recording]:
        return read_takes(root)

    def record_features(self) -> dict[str, Any]:
        return super().record_features() | {"sigma": tfds.features.Sequence(_floats())}

    def describe(self, recordings: Sequence[Recording]) -> dict[str, Any]:
        names = {name for recording in recordings for name in recording.cameras.labels}
        return {
            "cameras": sorted(sorted(names), key=natural_order),
            "joints": recordings[0].joint_names,
            "fewest_views": min(int(r.present.sum(axis=1).max()) for r in recordings),
            "signature": self.source.signature(),
        }

    def crops(self, recording: Recording, view: int) -> Iterator[tuple[Image, *tuple[Any, ...]]]:
        boxes = recording.boxes[recording.present[:, view], view]
        with contextlib.closing(recording.images(view)) as images:
            yield from crops_facing_person(images, recording.cameras.select([view]), boxes)


class LofSynthetic(OfflineBuilder):
    """Renders, kept without loss: training on them is the same as rendering anew, bit for bit."""

    source: Mapping[str, Synthetic]

    def record_features(self) -> dict[str, Any]:
        def exact(dtype: Any, *shape: int) -> tfds.features.Tensor:
            return tfds.features.Tensor(shape=(None, *shape), dtype=dtype, encoding="bytes")

        return {
            # The views lie one below the other in one picture.
            "png": tfds.features.Scalar(np.bytes_),
            "K": exact(np.float64, 3, 3),
            "R": exact(np.float64, 3, 3),
            "t": exact(np.float64, 3),
            "joints": exact(np.float64, 3),
            "hidden": exact(np.uint8),
            "action": tfds.features.Text(),
        }

    def _shard_iterators_per_split(self, dl_manager: Any) -> Shards:
        return {
            split: _shards(_rendered_records(source), split, len(source))
            for split, source in self.source.items()
        }


def _rendered_records(source: Synthetic) -> Iterator[Record]:
    for example in map(source.__getitem__, range(len(source))):
        png = cv2.imencode(".png", np.concatenate(example.images)[..., ::-1])[1].tobytes()
        arrays = {key: getattr(example, key) for key in ("K", "R", "t", "joints", "action")}
        yield {"png": png, "hidden": np.asarray(example.hidden, np.uint8).ravel(), **arrays}


_BUILDERS = (LofHuman36m, LofTotalCapture, LofMhad, LofPanoptic, LofTakes, LofSynthetic)


def make_builder(name: str, data_dir: Path, source: Any = None) -> Any:
    """`name` is the dataset's in TFDS, with any config after a slash."""
    dataset, _, config = name.partition("/")
    builder = {builder.name: builder for builder in _BUILDERS}[dataset]
    if builder is LofSynthetic:
        return builder(source, data_dir=data_dir, config=tfds.core.BuilderConfig(name=config))
    return builder(source, data_dir=data_dir, config=config or None)
