"""Prepares a licensed dataset once, and reads it back in any order."""

import contextlib
import dataclasses
import io
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import platformdirs

from lof_jax.body.anatomy import get_skeleton
from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.example import Example
from lof_jax.datasets.layouts.recording import decode_image
from lof_jax.datasets.protocols import Protocol, get_protocol
from lof_jax.errors import InputError
from lof_jax.io.files import PathLike, require_writable

if TYPE_CHECKING:
    from lof_jax.datasets.builders import MultiViewBuilder

logger = logging.getLogger(__name__)


def prepare(
    name: str, source: PathLike | None, data_dir: PathLike | None = None
) -> "MultiViewBuilder":
    """Converts the copy at `source`, unless that is done. A run that fails leaves nothing."""
    builder = _builder(name, data_dir, None if source is None else Path(source))
    if builder.data_path.exists():
        logger.info("%s is prepared already. To do it again, delete %s.", name, builder.data_dir)
        return builder
    if source is None or not Path(source).is_dir():
        cause = f"{name} cannot be downloaded" if source is None else f"{source} is not a folder"
        raise InputError(
            f"{cause}. Get it from {builder.HOMEPAGE}, and give its folder as --source."
        )
    require_writable(Path(builder.data_dir) / "dataset_info.json")
    import tensorflow_datasets as tfds

    try:
        offline = tfds.download.DownloadConfig(try_download_gcs=False)
        with _quietly():
            builder.download_and_prepare(download_config=offline)
    except OSError as error:
        raise InputError(
            f"{name} could not be prepared in {builder.data_dir_root}: {error}. "
            "Check the space and the permissions there, and in the source."
        ) from error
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
        views = {key: [each[s] for s in self.slots[index]] for key, each in record["views"].items()}
        subject, trial = record["subject"].decode(), record["trial"].decode()
        return Example(
            [decode_image(jpeg) for jpeg in views["jpeg"]],
            *(np.array(views[key], np.float32) for key in "KRt"),
            joints=np.array(record["joints"], np.float32),
            action=self.protocol.action(subject, trial),
            absolute=(subject, trial) not in self.protocol.displaced,
        )


def open_prepared(name: str, split: str, data_dir: PathLike | None = None) -> PreparedSource:
    """`name` may end in a group of cameras or a list of them: `totalcapture:G1`, or `:2,4,6`."""
    name, _, views = name.partition(":")
    protocol, builder = get_protocol(name), _builder(name, data_dir)
    if not builder.data_path.exists():
        raise InputError(
            f"{name} is not prepared in {builder.data_dir_root}. Run `lof-jax prepare {name} "
            "--source DIR`, or give the --data-dir that it was prepared in."
        )
    metadata: Any = builder.info.metadata
    if split not in metadata["present"]:
        raise InputError(
            f"{builder.data_dir} has no {split} split, only {', '.join(metadata['present'])}. "
            "Delete it, and prepare it again from a source that has that split's recordings."
        )
    cameras = metadata["cameras"]
    chosen = _choose_cameras(protocol, cameras, views)
    columns = [cameras.index(camera) for camera in chosen]
    present = np.array(metadata["present"][split])[:, None] >> np.arange(len(cameras)) & 1
    indices = np.flatnonzero(present[:, columns].all(axis=1))
    if not len(indices):
        raise InputError(
            f"No frame in the {split} split of {builder.data_dir} has all of cameras "
            f"{', '.join(chosen)}. Choose others, as in {name}:{cameras[0]},{cameras[1]}."
        )
    records = builder.as_data_source(split)  # pyright: ignore[reportCallIssue]
    slots = (present.cumsum(axis=1) - 1)[np.ix_(indices, columns)]
    return PreparedSource(protocol, chosen, records, indices, slots)


def _choose_cameras(protocol: Protocol, cameras: Sequence[str], views: str) -> tuple[str, ...]:
    groups = protocol.camera_groups
    if not views:
        return next(iter(groups.values()), tuple(cameras))
    chosen = groups.get(views.upper(), tuple(view.strip() for view in views.split(",")))
    if len(chosen) < 2 or len(set(chosen) & set(cameras)) < len(chosen):
        raise InputError(
            f"{views!r} is no choice of cameras. List two or more of {','.join(cameras)}"
            + (f", or name one of {', '.join(groups)}." if groups else ".")
        )
    return chosen


def _builder(
    name: str, data_dir: PathLike | None, source: Path | None = None
) -> "MultiViewBuilder":
    protocol = get_protocol(name)
    try:
        from lof_jax.datasets.builders import MultiViewBuilder, make_builder
    except ModuleNotFoundError as error:
        raise InputError(
            f"Datasets need {error.name}. Install lof-jax with its `train` extra."
        ) from None
    default = os.environ.get("LOF_JAX_DATA") or platformdirs.user_data_path("lof-jax") / "datasets"
    # As an absolute path it cannot be taken for the address of a bucket.
    folder = Path(data_dir or default).expanduser().resolve()
    versions = sorted(path.name for path in (folder / protocol.builder).glob("[0-9]*.*[0-9]"))
    if versions and str(MultiViewBuilder.VERSION) not in versions:
        raise InputError(
            f"{folder / protocol.builder} has format version {versions[-1]}, and lof-jax reads "
            f"{MultiViewBuilder.VERSION}. Upgrade lof-jax, or prepare it in another --data-dir."
        )
    try:
        with _quietly():
            return make_builder(protocol.builder, folder, source)
    except (ValueError, OSError) as error:
        raise InputError(
            f"{folder / protocol.builder} is damaged ({error}). Delete it, and prepare it again."
        ) from None


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """TFDS announces a download where there is none, and warns of a dataset not yet written."""
    tfds_log = logging.getLogger("absl")
    level = tfds_log.level
    tfds_log.setLevel(logging.ERROR)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        tfds_log.setLevel(level)
