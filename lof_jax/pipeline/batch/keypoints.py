"""Keeps the keypoints that were found in a take's pictures, so that no take is detected twice."""

import contextlib
import dataclasses
import logging
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from lof_jax.detection.checkpoint import keeping_detections
from lof_jax.errors import InputError
from lof_jax.io.documents import require_version
from lof_jax.io.files import atomic_write
from lof_jax.io.npz import read_observations, write_observations
from lof_jax.io.takes import FoundTake
from lof_jax.pipeline.batch.messages import hearing_warnings, quietly
from lof_jax.pipeline.batch.record import BatchRecord
from lof_jax.pipeline.load import load
from lof_jax.pipeline.observe import Take
from lof_jax.pipeline.stages import ObservedPeople, SceneOptions, observe_people

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1

_FOLDER = ".keypoints"


def observe_once(
    take: FoundTake, options: SceneOptions, record: BatchRecord, signature: str
) -> tuple[ObservedPeople, list[str]]:
    """The take's people, and the warnings that finding them gave."""
    take.require_one_source_per_camera()
    if (entry := record.of(take.name)).keypoints == signature:
        # What is lost or damaged can be detected again.
        with contextlib.suppress(InputError, OSError, EOFError, KeyError, ValueError, BadZipFile):
            observed = _read(take, options, record.folder / _FOLDER / take.name)
            logger.info("Taking the keypoints that were detected before.")
            return observed, entry.keypoint_warnings
    with keeping_detections(), hearing_warnings() as warnings:
        observed = observe_people(take.sources, options)
        keep(take, observed, warnings, record, signature)
    return observed, warnings


def keep(
    take: FoundTake,
    observed: ObservedPeople,
    warnings: list[str],
    record: BatchRecord,
    signature: str,
) -> None:
    """Keypoint files are quick to read again, so nothing is kept of those."""
    if (timeline := next(iter(observed.takes.values())).timeline) is None:
        return
    entry, folder = record.of(take.name), record.folder / _FOLDER / take.name
    entry.keypoints = None
    record.save()
    for number, own in observed.takes.items():
        write_observations(folder / f"person{number}.npz", own.observations)
    with atomic_write(folder / "timing.npz") as draft:
        np.savez_compressed(
            draft,
            format_version=FORMAT_VERSION,
            numbers=list(observed.takes),
            lags=observed.lags,
            fps=timeline.fps,
            indices=timeline.indices,
            present=timeline.present,
        )
    entry.keypoints, entry.keypoint_warnings = signature, list(warnings)
    record.save()


def _read(take: FoundTake, options: SceneOptions, folder: Path) -> ObservedPeople:
    assert options.calibration is not None
    with quietly():
        capture, cameras, scale = load(take.sources, options.calibration, options.inputs)
    assert capture.timeline is not None
    with (folder / "timing.npz").open("rb") as file, np.load(file) as kept:
        require_version(int(kept["format_version"]), FORMAT_VERSION)
        timeline = dataclasses.replace(
            capture.timeline,
            fps=float(kept["fps"]),
            indices=kept["indices"],
            present=kept["present"],
        )
        takes = {
            n: Take(cameras, read_observations(folder / f"person{n}.npz"), scale, timeline)
            for n in kept["numbers"].tolist()
        }
        return ObservedPeople(takes, kept["lags"], None)
