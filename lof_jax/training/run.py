"""A run's folder: its settings, its checkpoints and its metrics."""

import contextlib
import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp
from jax.experimental import multihost_utils
from tensorboardX import SummaryWriter

from lof_jax.errors import InputError
from lof_jax.io.documents import blaming
from lof_jax.io.files import (
    atomic_write,
    is_draft,
    is_folder,
    read_text,
    real_path,
    require_writable,
)
from lof_jax.training.config import Experiment, experiment_from
from lof_jax.training.step import TrainState

_SETTINGS_FILE = "experiment.json"
_WITHOUT_EFFECT = ("partial_start", "workers", "checkpoint_every", "log_every")


class Run:
    """All processes share the folder, and the first one writes to it."""

    def __init__(self, folder: Path, experiment: Experiment) -> None:
        self.folder, self.leads = real_path(folder), jax.process_index() == 0
        settings = self.folder / _SETTINGS_FILE
        require_writable(folder / _SETTINGS_FILE)
        if settings.exists():
            _require_same(settings, experiment)
        # A draft may be another process's trial of the folder.
        elif is_folder(self.folder) and not all(map(is_draft, self.folder.iterdir())):
            raise InputError(f"{folder} is not empty, and is not a run. Give a new folder.")
        multihost_utils.sync_global_devices("run folder checked")
        # A run keeps the file that it began with, by which `network_begun_with` knows an old one.
        if self.leads and not settings.exists():
            with atomic_write(settings) as draft:
                draft.write_text(json.dumps(dataclasses.asdict(experiment), indent=2))
        options = ocp.CheckpointManagerOptions(
            max_to_keep=2, cleanup_tmp_directories=True, enable_async_checkpointing=False
        )
        self._checkpoints = ocp.CheckpointManager(self.folder / "checkpoints", options=options)
        self.first_step = self._checkpoints.latest_step() or 0
        self._metrics = None
        if self.leads:
            logs = str(self.folder / "tensorboard")
            self._metrics = SummaryWriter(logs, purge_step=self.first_step + 1, flush_secs=10)

    def restore(self, like: TrainState) -> TrainState:
        leaves, structure = jax.tree.flatten_with_path(like)
        wanted: Any = ocp.args.StandardRestore({jax.tree_util.keystr(k): v for k, v in leaves})  # pyright: ignore[reportCallIssue]
        try:
            found: Any = self._checkpoints.restore(self.first_step, args=wanted)
        except (KeyError, ValueError, OSError) as error:
            raise InputError(
                f"The checkpoint in {self.folder} is of another network, or is damaged "
                f"({error!s:.200}). Build the network as the run began, or give a new folder."
            ) from None
        return structure.unflatten(found[jax.tree_util.keystr(key)] for key, _ in leaves)

    def save(self, step: int, state: TrainState) -> None:
        named = {jax.tree_util.keystr(k): v for k, v in jax.tree.leaves_with_path(state)}
        try:
            self._checkpoints.save(step, args=ocp.args.StandardSave(named))  # pyright: ignore[reportCallIssue]
        except (OSError, ValueError) as error:
            # TensorStore reports the system's errors as ValueError.
            if isinstance(error, ValueError) and "os_error_code" not in str(error):
                raise
            raise InputError(
                f"The checkpoint of step {step} could not be written in {self.folder}. Check the "
                "space and the permissions there, and repeat the command to go on from the last."
            ) from error

    def log(self, step: int, metrics: dict[str, float]) -> None:
        for name, value in metrics.items():
            if self._metrics:
                self._metrics.add_scalar(name, value, step)

    def close(self) -> None:
        self._checkpoints.close()
        if self._metrics:
            # On a full disk, this must not hide the checkpoint's own error.
            with contextlib.suppress(OSError):
                self._metrics.close()


def network_begun_with(folder: Path) -> dict[str, Any] | None:
    """Of a run from before `start_from` passed on its config, which must go on as it began."""
    if not os.path.isfile(path := real_path(folder) / _SETTINGS_FILE):  # noqa: PTH113, never raises
        return None
    stored = _read_stored(path)
    return stored.get("network") if stored.get("start_from") and "freeze" not in stored else None


def _read_stored(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_text(path)))
    except (json.JSONDecodeError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or give a new folder.") from None


def _require_same(path: Path, experiment: Experiment) -> None:
    stored = _read_stored(path)
    with blaming(path):
        old = dataclasses.asdict(experiment_from(stored))
    new = dataclasses.asdict(experiment)
    if changed := [key for key in new if new[key] != old[key] and key not in _WITHOUT_EFFECT]:
        raise InputError(
            f"The run in {path.parent} has other settings for {', '.join(changed)}. Repeat its "
            "command to go on with it, or give a new folder."
        )
