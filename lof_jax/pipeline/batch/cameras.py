"""Finds a session's cameras from one of its takes, once."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lof_jax.calibration.estimate import Calibration
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration import read_calibration
from lof_jax.io.calibration.intrinsics import read_intrinsics
from lof_jax.io.takes import FoundTake
from lof_jax.pipeline.batch.messages import cause_of, hearing_warnings
from lof_jax.pipeline.batch.record import BatchRecord, Shared
from lof_jax.pipeline.batch.signatures import of_cameras, signature
from lof_jax.pipeline.stages import ObservedPeople, SceneOptions, observe_people

logger = logging.getLogger(__name__)

CALIBRATION_NAME = "calibration.toml"

# A take that is tried and not chosen is detected again, and a narrow rig gets a warning in all.
_MOST_CANDIDATES = 3


class TriedTake(NamedTuple):
    take: FoundTake
    calibration: Calibration
    observed: ObservedPeople
    warnings: list[str]


def session_calibration(
    takes: Sequence[FoundTake],
    only: FoundTake | None,
    signatures: dict[str, str],
    options: SceneOptions,
    record: BatchRecord,
) -> tuple[Calibration, TriedTake | None]:
    """From `only`, or one of `takes`. Unless an earlier run found it, its take comes too."""
    lenses, person = options.intrinsics, options.inputs.person
    lenses = lenses if isinstance(lenses, Cameras | None) else read_intrinsics(lenses)
    asked = signature(options.length, of_cameras(lenses), 0 if person == "all" else person or 0)
    path, saved = record.folder / CALIBRATION_NAME, record.calibration
    is_of_another_take = only and saved and only.name not in saved.takes
    if saved and saved.holds(asked, signatures) and path.is_file() and not is_of_another_take:
        logger.info("Taking the cameras in %s, which %s gave.", path, *saved.takes)
        return _restored(path, saved), None

    best = _best_candidate([only] if only else takes, options)
    found, name = best.calibration, best.take.name
    record.calibration = None
    record.save()
    found.write(path)
    values = {
        field.name: np.asarray(getattr(found, field.name)).tolist()
        for field in dataclasses.fields(found)
        if field.name != "cameras"
    }
    record.calibration = Shared(asked, {name: signatures[name]}, values)
    record.save()
    logger.info("The cameras of all takes are those of %s, and are in %s.\n%s", name, path, found)
    return found, best


def _restored(path: Path, saved: Shared) -> Calibration:
    values = dict(saved.values)
    values["warnings"] = tuple(values["warnings"])
    for bounds in ("rotation_bounds", "focal_length_bounds"):
        values[bounds] = values[bounds] and np.array(values[bounds])
    return Calibration(read_calibration(path), **values)


def _best_candidate(takes: Sequence[FoundTake], options: SceneOptions) -> TriedTake:
    """The first with no warning, or else the surest of the first few. Most cameras go first."""
    candidates: list[TriedTake] = []
    causes = []
    for take in sorted(takes, key=lambda take: -len(take.cameras)):
        if candidates and len(take.cameras) < len(candidates[0].take.cameras):
            break
        logger.info("Finding the cameras from %s.", take.name)
        try:
            take.require_one_source_per_camera()
            with hearing_warnings() as warnings:
                observed = observe_people(take.sources, options)
        except Exception as error:
            causes.append(f"{take.name}: {cause_of(error)}")
            logger.warning("No cameras from %s", causes[-1])
            continue
        assert observed.calibration is not None
        candidates.append(TriedTake(take, observed.calibration, observed, warnings))
        if not observed.calibration.warnings or len(candidates) == _MOST_CANDIDATES:
            break
    if not candidates:
        raise InputError(f"The cameras could not be found. {causes[0]}")
    return min(
        candidates,
        key=lambda each: (len(each.calibration.warnings), each.calibration.rotation_bounds.max()),
    )
