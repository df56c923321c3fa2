"""Where prepared datasets lie, and how TFDS writes them. It is imported only when one is used."""

import contextlib
import io
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import platformdirs

from lof_jax.errors import InputError, needing_train_extra
from lof_jax.io.files import PathLike, is_folder, real_path, require_writable, visible_children


def data_folder(data_dir: PathLike | None) -> Path:
    default = os.environ.get("LOF_JAX_DATA") or platformdirs.user_data_path("lof-jax") / "datasets"
    # As an absolute path it cannot be taken for the address of a bucket.
    return real_path(Path(data_dir or default).expanduser())


def open_builder(name: str, data_dir: PathLike | None, source: Any = None) -> Any:
    """`name` is the dataset's in TFDS, with any config after a slash."""
    with needing_train_extra("A prepared dataset"):
        from lof_jax.datasets.builders import OfflineBuilder, make_builder
    folder = data_folder(data_dir)
    kept = visible_children(folder / name) if is_folder(folder / name) else []
    versions = sorted(path.name for path in kept if path.match("[0-9]*.*[0-9]"))
    if versions and str(OfflineBuilder.VERSION) not in versions:
        raise InputError(
            f"{folder / name} has format version {versions[-1]}, and lof-jax reads "
            f"{OfflineBuilder.VERSION}. Upgrade lof-jax, or prepare it in another --data-dir."
        )
    try:
        with _quietly():
            return make_builder(name, folder, source)
    except (ValueError, OSError) as error:
        raise InputError(
            f"{folder / name} is damaged ({error}). Delete it, and prepare it again."
        ) from None


def write_dataset(builder: Any, name: str) -> None:
    """A run that fails leaves nothing."""
    import tensorflow_datasets as tfds

    require_writable(Path(builder.data_dir) / "dataset_info.json")
    try:
        offline = tfds.download.DownloadConfig(try_download_gcs=False)
        with _quietly():
            builder.download_and_prepare(download_config=offline)
    except (OSError, RuntimeError) as error:
        # ArrayRecord reports a full disk as a RuntimeError, which goes on to name its draft.
        cause, is_of_a_write, _ = str(error).partition("; writing ")
        if isinstance(error, RuntimeError) and not is_of_a_write:
            raise
        raise InputError(
            f"{name} could not be prepared in {builder.data_dir_root}: {cause}. "
            "Check the space and the permissions there, and in the source."
        ) from error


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
