"""Names the faults of a rig.

Whatever can be undone is undone before the next thing is judged, so that one cause gives one fault.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from lof_jax.calibration.check import extrinsics, images
from lof_jax.calibration.check.fault import Fault, Kind, listed
from lof_jax.calibration.check.hypotheses import Reading, Readings, RigEvaluator
from lof_jax.calibration.check.intervals import Mask, find_faulty_intervals
from lof_jax.calibration.check.repairs import Repaired, repair
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.units import Unit
from lof_jax.runtime.threads import one_blas_thread
from lof_jax.sync.lags import LEAST_LAG, Lags
from lof_jax.sync.resample import resample
from lof_jax.take import Observations

_MISREADINGS = ("camera_order", "mirrored", "image_size", "normalised")
_TURNS = {1: "turned a quarter clockwise", 2: "upside down", 3: "turned a quarter anticlockwise"}


def diagnose(
    cameras: Cameras, observations: Observations, unit: Unit | None
) -> tuple[list[Fault], Mask]:
    """The faults of the whole take and of its parts, and which views not to use in which frames."""
    faults = find_faults(cameras, observations, unit)
    # Rays that meet in some frames only are no fault of those frames, if one of these is the cause.
    if any(fault.kind in _MISREADINGS for fault in faults):
        return faults, np.zeros(observations.confidences.shape[:2], bool)
    offsets = next((list(fault.offsets.values()) for fault in faults if fault.offsets), [0])
    in_step = resample(observations, np.array(offsets, float))
    faulty, is_stray, of_parts = find_faulty_intervals(cameras, in_step)
    if of_parts:
        faults = find_faults(cameras, observations.without(faulty), unit) + of_parts
    return faults, faulty | is_stray


def find_faults(
    cameras: Cameras, observations: Observations, unit: Unit | None = "m"
) -> list[Fault]:
    """What is wrong with the cameras and the views paired with them. Empty if nothing is.

    `unit` is that of the cameras' positions, or None if the calibration does not record one.
    """
    with one_blas_thread():
        rig, views = RigEvaluator(cameras, observations), range(cameras.num_views)
        start = (Reading(view, normalised=images.is_normalised(rig, view)) for view in views)
        repaired = repair(rig, tuple(start))
        misread = list(_misreadings(rig, repaired))
        missized = _missized(rig, repaired.readings, misread)
        # What an input records of its size is surer than what a repair makes of it.
        misread = [
            fault
            for fault in misread
            if fault.kind != "image_size"
            or not any(cameras.labels[view] in fault.cameras for view in missized)
        ]
        sound = [view for view in views if view not in missized]
        faults = [
            *missized.values(),
            *misread,
            _time_offsets(cameras.labels, repaired.lags, observations.rate),
            *_misplaced(rig, repaired.readings, sound, unit),
        ]
        return [fault for fault in faults if fault]


def _missized(rig: RigEvaluator, readings: Readings, misread: Sequence[Fault]) -> dict[int, Fault]:
    explained = {name for fault in misread if fault.kind == "image_size" for name in fault.cameras}
    faults = {}
    for view, reading in enumerate(readings):
        fault = images.recorded_size_fault(rig, view, reading)
        if fault is None and rig.cameras.labels[view] not in explained:
            fault = images.implied_size_fault(rig, view, reading)
        if fault:
            faults[view] = fault
    return faults


def _misplaced(
    rig: RigEvaluator, readings: Readings, sound: list[int], unit: Unit | None
) -> Iterator[Fault | None]:
    """Of the `sound` views: the others disagree for a reason that has been given."""
    cameras, names, every = rig.cameras, rig.cameras.labels, rig.agreements(readings)
    if fault := extrinsics.no_baseline(cameras):
        yield fault
        return
    agreements = {pair: found for pair, found in every.items() if set(pair) <= set(sound)}
    if len(sound) == len(names) and (fault := extrinsics.short_baseline(names, agreements)):
        yield fault
    else:
        yield from (moved := extrinsics.moved_cameras(names, agreements))
        sound = [view for view in sound if not any(names[view] in f.cameras for f in moved)]
        if len(sound) >= 2 and (height := rig.height(readings, sound)):
            yield extrinsics.wrong_unit(names, height, unit)
    if unseen := [name for view, name in enumerate(names) if not any(view in p for p in every)]:
        message = (
            f"Too few keypoints of {listed(unseen)} are seen by another camera in the same frame "
            "for anything to be checked. Give a longer take, with the subject in view of all."
        )
        yield Fault("unseen", tuple(unseen), message)


def _misreadings(rig: RigEvaluator, repaired: Repaired) -> Iterator[Fault]:
    names, readings = rig.cameras.labels, repaired.readings
    if exchanged := [view for view, reading in enumerate(readings) if reading.source != view]:
        moves = [f"that of {names[readings[v].source]} is {names[v]}'s" for v in exchanged]
        message = (
            f"The inputs are paired with the wrong cameras: {listed(moves)}. "
            "Rename the inputs, or the cameras in the calibration."
        )
        yield Fault("camera_order", tuple(names[view] for view in exchanged), message)

    findings: dict[tuple[Kind, str], list[str]] = {}
    for view, reading in enumerate(readings):
        for finding in _findings(reading, rig.sizes[view]):
            findings.setdefault(finding, []).append(names[reading.source])
    for (kind, message), blamed in findings.items():
        if repaired.doubtful and kind != "normalised":
            either = f"{names[0]} or {names[1]}, or both"
            yield Fault(kind, names, message.replace("{}", either + ",", 1))
        else:
            yield Fault(kind, tuple(blamed), message.replace("{}", listed(blamed), 1))


def _findings(reading: Reading, size: np.ndarray) -> Iterator[tuple[Kind, str]]:
    """Messages with a place for the cameras' names."""
    if reading.normalised:
        yield (
            "normalised",
            "The keypoints of {} are shares of the picture, from 0 to 1, and not pixels. "
            f"Multiply x by the width and y by the height, {images.by(size)} as calibrated.",
        )
    if reading.scale != 1:
        yield (
            "image_size",
            f"The keypoints of {{}} fit pictures of about {images.by(reading.scale * size)}, and "
            f"the calibration is for {images.by(size)}. Multiply them by "
            f"{1 / reading.scale:.4g}, or detect at the calibrated size.",
        )
    if reading.turns:
        yield (
            "image_size",
            f"The pictures of {{}} are {_TURNS[reading.turns]} against the calibration. "
            "Turn the video back, or calibrate with the camera held the same way.",
        )
    if reading.mirrored:
        yield (
            "mirrored",
            "The pictures of {} are mirrored, as a front camera or a webcam may save them. "
            "Flip the video left to right, and detect again.",
        )


def _time_offsets(names: Sequence[str], lags: Lags, fps: float) -> Fault | None:
    told = np.flatnonzero(np.isfinite(lags.errors).sum(axis=-1) > 1)
    if not len(told):
        return None
    # The clock that most cameras keep is the right one.
    usual = int(told[np.abs(lags.frames[told, None] - lags.frames[told]).sum(axis=-1).argmin()])
    behind = lags.frames - lags.frames[usual]
    astray = (np.abs(behind) >= LEAST_LAG) & (lags.apart.max(axis=-1) >= LEAST_LAG)
    if not astray.any():
        return None
    steps = [
        f"{names[view]} {'lags' if behind[view] > 0 else 'leads'} {names[usual]} by "
        f"{abs(behind[view]):.1f} frames ({1000 * abs(behind[view]) / fps:.0f} ms)"
        for view in np.flatnonzero(astray).tolist()
    ]
    blamed = np.flatnonzero(astray) if 2 * astray.sum() < len(told) else told
    offsets = np.rint(np.where(astray, behind, 0)).astype(int)
    return Fault(
        "sync",
        tuple(names[view] for view in blamed.tolist()),
        f"The cameras are out of step: {listed(steps)}. `lof-jax reconstruct` takes that out, "
        "unless it is given --no-sync.",
        dict(zip(names, (offsets - offsets[0]).tolist(), strict=True)),
    )
