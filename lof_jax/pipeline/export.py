"""The last stage: writes a reconstruction in the formats that its file names ask for."""

import contextlib
import functools
import logging
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from lof_jax.body.armature import Armature
from lof_jax.calibration.estimate import Calibration
from lof_jax.calibration.world_frame import Vertical, find_vertical
from lof_jax.errors import InputError
from lof_jax.geometry.axes import axis_name
from lof_jax.io.destinations import Writers, check_destinations, require_formats, write_each
from lof_jax.io.files import real_path
from lof_jax.io.motion.anipose_csv import write_anipose_csv
from lof_jax.io.motion.annotated import (
    CAMERA_ACCURACY,
    AnnotatedMotion,
    Finding,
    write_annotated_npz,
)
from lof_jax.io.motion.bvh import write_bvh
from lof_jax.io.motion.c3d import write_c3d
from lof_jax.io.motion.gltf import write_gltf
from lof_jax.io.motion.mot import write_mot
from lof_jax.io.motion.osim import write_osim
from lof_jax.io.motion.trc import write_trc
from lof_jax.kinematics.retarget import fit_armature
from lof_jax.pipeline.body import LazyBody
from lof_jax.pipeline.fit import Reconstruction
from lof_jax.pipeline.summary import reprojection_errors
from lof_jax.viewer.preview import write_group_preview, write_preview
from lof_jax.viewer.report import write_group_report, write_report

logger = logging.getLogger(__name__)

Up = Float[np.ndarray, "3"]


class _Export:
    """One method per format, and what several of them share."""

    def __init__(
        self,
        result: Reconstruction,
        up: Up,
        body: LazyBody,
        mass: float | None,
        calibration: Calibration | None,
    ) -> None:
        self._result, self._motion, self._up = result, result.estimate.motion, up
        self._body, self._mass, self._calibration = body, mass, calibration
        self._numbers = result.estimate.observations.frame_numbers

    def npz(self, path: Path) -> None:
        write_annotated_npz(path, self.annotated, self._numbers)

    def csv(self, path: Path) -> None:
        confidences, unit = (
            self._result.estimate.observations.confidences,
            self._result.units,
        )
        write_anipose_csv(path, self._motion, self._errors, confidences, unit, self._numbers)
        if unit != "m":
            logger.info("%s is in %s, the calibration's unit, as Anipose writes it.", path, unit)

    def trc(self, path: Path) -> None:
        write_trc(path, self._motion, self._up, frame_numbers=self._numbers)

    def mot(self, path: Path) -> None:
        write_mot(path, self._body.required(), frame_numbers=self._numbers)

    def osim(self, path: Path) -> None:
        write_osim(path, self._body.required().body, self._mass)

    def c3d(self, path: Path) -> None:
        write_c3d(path, self._motion, self._up)

    def bvh(self, path: Path) -> None:
        write_bvh(path, self._armature(path, rigid=True))

    def gltf(self, path: Path) -> None:
        write_gltf(path, self._armature(path, rigid=False))

    def html(self, path: Path) -> None:
        write_report(path, self.annotated)

    def mp4(self, path: Path) -> None:
        result = self._result
        observations = result.estimate.observations
        write_preview(path, self._motion, result.cameras, observations, self._up, result.timeline)

    @functools.cached_property
    def _errors(self) -> Float[np.ndarray, "frame view joint"]:
        result = self._result
        return reprojection_errors(result.cameras, result.estimate.observations, self._motion)

    @property
    def annotated(self) -> AnnotatedMotion:
        findings = tuple(Finding(fault.kind, fault.message) for fault in self._result.faults)
        if (found := self._calibration) is not None:
            findings += (Finding(CAMERA_ACCURACY, found.trust),)
            findings += tuple(Finding("calibration", text) for text in found.warnings)
        return AnnotatedMotion(
            self._motion,
            self._up,
            self._result.cameras,
            self._errors,
            findings,
            kinematics=self._body.if_offered(),
            camera_times=self._result.camera_times,
        )

    def _armature(self, path: Path, *, rigid: bool) -> Armature:
        missing = np.isnan(self._motion.positions[..., 0])
        never = missing.all(axis=0)
        if never.any():
            names = ", ".join(np.array(self._motion.joint_names)[never])
            logger.warning("%s leaves out what was never placed: %s.", path, names)
        if gaps := missing[:, ~never].sum():
            logger.warning(
                "%s cannot hold gaps, so %d missing positions are interpolated.", path, gaps
            )
        armature, residuals = fit_armature(
            self._motion, self._up, rigid=rigid, kinematics=self._body.if_offered()
        )
        if rigid:
            logger.info(
                "%s has fixed bone lengths, which moves its joints by %.2g mm on average.",
                *(path, 1000 * residuals.mean()),
            )
        return armature


# In the order of writing. The preview is slow and goes last, so interrupting it loses no result.
# Likewise the first two need not wait for the body's fit.
_WRITERS: dict[str, Callable[[_Export, Path], None]] = {
    ".csv": _Export.csv,
    ".trc": _Export.trc,
    ".npz": _Export.npz,
    ".mot": _Export.mot,
    ".osim": _Export.osim,
    ".bvh": _Export.bvh,
    ".glb": _Export.gltf,
    ".gltf": _Export.gltf,
    ".html": _Export.html,
    ".c3d": _Export.c3d,
    ".mp4": _Export.mp4,
}
SUFFIXES = tuple(_WRITERS)
_CAN_SKIP_FRAMES = (".npz", ".trc", ".csv", ".mot", ".osim")
_IN_THE_CALIBRATIONS_AXES = {".npz", ".csv"}


def is_model(output: Path) -> bool:
    return output.suffix.lower() == ".osim"


def needs_a_body(output: Path) -> bool:
    return output.suffix.lower() in (".mot", ".osim")


def holds_everyone(output: Path) -> bool:
    return output.suffix.lower() in (".html", ".mp4")


def file_of_person(output: Path, number: int) -> Path:
    return output.with_stem(f"{output.stem}_person{number}")


def check_outputs(
    outputs: Sequence[Path],
    inputs: Sequence[Path],
    numbered: bool = False,
    save_calibration: Path | None = None,
) -> None:
    """Raises unless `Scene.write` will be able to write these, however many people it has."""
    require_formats(outputs, SUFFIXES)
    files = []
    for output in outputs:
        files += _files_of_anyone(output) if numbered and not holds_everyone(output) else [output]
    if save_calibration is not None:
        require_formats([save_calibration], [".toml"])
        files.append(save_calibration)
    check_destinations(files, inputs)


def _files_of_anyone(output: Path) -> list[Path]:
    """The first person's, and that of each other number under which a file would be replaced."""
    numbers = {0}
    with contextlib.suppress(OSError):
        for file in real_path(output.parent).iterdir():
            if match := re.search(r"_person([0-9]+)$", file.stem, re.IGNORECASE):
                numbers.add(int(match[1]))
    return [file_of_person(output, number) for number in sorted(numbers)]


def say_which_way_is_up(
    vertical: Vertical, outputs: Sequence[Path], with_body: bool = False
) -> None:
    """`with_body` says that a motion `.npz` gets joint angles, which depend on it too."""
    unaffected = _IN_THE_CALIBRATIONS_AXES - ({".npz"} if with_body else set())
    if not {output.suffix.lower() for output in outputs} - unaffected:
        return
    if vertical.is_guess:
        logger.warning(
            "No floor is seen under the person's feet, so taking %s as up is a guess. Give --up.",
            axis_name(vertical.up),
        )
    else:
        logger.info("Taking %s as up. If that is wrong, give --up.", axis_name(vertical.up))


def write_outputs(outputs: Sequence[Path], result: Reconstruction, up: Up | None = None) -> None:
    """One person's files, without a `Scene`."""
    if up is None:
        vertical = find_vertical(result.estimate.motion, result.cameras)
        say_which_way_is_up(vertical, outputs)
        up = vertical.up
    write_each(person_writers(outputs, result, up, LazyBody(result, up)))


def person_writers(
    outputs: Sequence[Path],
    result: Reconstruction,
    up: Up,
    body: LazyBody,
    mass: float | None = None,
    calibration: Calibration | None = None,
) -> Writers:
    export = _Export(result, up, body, mass, calibration)
    writers = {
        output: functools.partial(_WRITERS[output.suffix.lower()], export)
        for output in _in_order(outputs)
    }
    return writers | _refusals(outputs, result)


def group_writers(
    outputs: Sequence[Path],
    results: Mapping[int, Reconstruction],
    up: Up,
    bodies: Mapping[int, LazyBody],
    calibration: Calibration | None,
) -> Writers:
    """For the formats that hold everyone. `results` and `bodies` are by the people's numbers."""

    def report(path: Path) -> None:
        people = {
            number: _Export(result, up, bodies[number], None, calibration).annotated
            for number, result in results.items()
        }
        write_group_report(path, people)

    def preview(path: Path) -> None:
        first = next(iter(results.values()))
        motions = {number: result.estimate.motion for number, result in results.items()}
        seen = [result.estimate.observations for result in results.values()]
        write_group_preview(path, motions, first.cameras, seen, up, first.timeline)

    writers = {
        output: report if output.suffix.lower() == ".html" else preview
        for output in _in_order(outputs)
    }
    return writers | _refusals(outputs, next(iter(results.values())))


def _refusals(outputs: Sequence[Path], result: Reconstruction) -> dict[Path, Callable]:
    """For the formats that would have to spell out every frame of a take that is mostly empty."""

    def refuse(path: Path) -> None:
        raise InputError(
            f"{path} would be mostly frames that show nobody. Write one of "
            f"{', '.join(_CAN_SKIP_FRAMES)}, or split the take where it is empty."
        )

    if result.estimate.observations.frame_numbers is None:
        return {}
    return {output: refuse for output in outputs if output.suffix.lower() not in _CAN_SKIP_FRAMES}


def _in_order(outputs: Sequence[Path]) -> list[Path]:
    return sorted(outputs, key=lambda path: list(_WRITERS).index(path.suffix.lower()))
