"""Brings each take's files up to date, with the cameras and the body that all takes share."""

import contextlib
import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

from lof_jax.calibration.estimate import Calibration
from lof_jax.detection.checkpoint import keeping_detections
from lof_jax.errors import InputError, explaining_os_errors
from lof_jax.io.takes import FoundTake, Session
from lof_jax.pipeline.batch.cameras import CALIBRATION_NAME, session_calibration
from lof_jax.pipeline.batch.keypoints import keep, observe_once
from lof_jax.pipeline.batch.messages import cause_of, hearing_warnings, quietly
from lof_jax.pipeline.batch.record import BatchRecord, Shared
from lof_jax.pipeline.batch.results import TakeResult
from lof_jax.pipeline.batch.same_body import SubjectBody, measure_body
from lof_jax.pipeline.batch.signatures import TakeSigner, of_calibration, of_named, signature
from lof_jax.pipeline.export import check_outputs
from lof_jax.pipeline.scene import Scene
from lof_jax.pipeline.stages import SceneOptions, fit_people

logger = logging.getLogger(__name__)


class BatchRunner:
    def __init__(
        self,
        session: Session,
        options: SceneOptions,
        record: BatchRecord,
        calibrate_from: FoundTake | None,
        inputs: Sequence[Path],
    ) -> None:
        """Finds the cameras, if the options give none. No output may replace one of `inputs`."""
        self._session, self._record, self._inputs = session, record, inputs
        sign = TakeSigner(options)
        self._takes = {take.name: sign(take) for take in session.takes}
        self._body: SubjectBody | None = None
        self.calibration: Calibration | None = None
        self.notes: list[str] = []

        with keeping_detections():
            source, fresh = options.calibration, None
            if source is None:
                source = record.folder / CALIBRATION_NAME
                self.calibration, fresh = session_calibration(
                    session.takes, calibrate_from, self._takes, options, record
                )
                assert record.calibration is not None
                self.notes.append(
                    f"{CALIBRATION_NAME} is from the take {', '.join(record.calibration.takes)}. "
                    f"{self.calibration.trust}"
                )
            self._options = dataclasses.replace(
                options, calibration=source, height=None, baseline=None, intrinsics=None
            )
            self._tracking = signature(of_calibration(source), options.inputs.person or 0)
            if fresh is not None:
                warnings = [w for w in fresh.warnings if w not in fresh.calibration.warnings]
                keep(fresh.take, fresh.observed, warnings, record, self._of_keypoints(fresh.take))
        self._fitting = signature(options.method, of_named(options.bone_lengths), options.up)

    def share_body(self, only: FoundTake | None) -> None:
        """Measures it in `only`, or else in all takes, unless an earlier run has."""

        def scene_of(take: FoundTake) -> Scene:
            # Detecting is heard now, since it is not done again.
            with contextlib.nullcontext() if take.sources[0].is_pictures else quietly():
                observed, _ = observe_once(
                    take, self._options, self._record, self._of_keypoints(take)
                )
            with quietly():
                observed = observed._replace(calibration=self.calibration)
                return fit_people(observed, self._options)

        asked, saved = (
            signature(self._tracking, self._fitting, only and only.name),
            self._record.body,
        )
        if saved is None or not saved.holds(asked, self._takes):
            body, names = measure_body([only] if only else self._session.takes, scene_of)
            saved = Shared(asked, {name: self._takes[name] for name in names}, body.as_values())
            self._record.body = saved
            self._record.save()
        self._body = SubjectBody.from_values(saved.values)
        self._fitting = signature(self._fitting, self._body.as_values())
        self.notes.append(f"All takes have one body, measured in {', '.join(saved.takes)}.")

    def run(self, take: FoundTake, formats: Sequence[str]) -> TakeResult:
        """A failure is a result too."""
        warnings = []
        if self._options.inputs.cameras is None and (lacking := self._session.lacking(take)):
            warnings.append(f"It has no recording from {', '.join(lacking)}, as other takes have.")
            logger.warning("%s", *warnings)
        try:
            with explaining_os_errors():
                if due := self._due(take, formats):
                    self._write(take, due)
        except Exception as error:
            logger.error("%s", cause := cause_of(error), exc_info=not isinstance(error, InputError))
            return TakeResult(take.name, "failed", warnings=tuple(warnings), cause=cause)
        entry = self._record.of(take.name)
        return TakeResult(
            take.name,
            "done" if due else "skipped",
            entry.frames,
            entry.people,
            entry.error,
            tuple(self._record.folder / name for each in formats for name in entry.files[each]),
            (*warnings, *entry.warnings),
        )

    def _of_keypoints(self, take: FoundTake) -> str:
        return signature(self._takes[take.name], self._tracking)

    def _of_motion(self, take: FoundTake) -> str:
        return signature(self._of_keypoints(take), self._fitting)

    def _due(self, take: FoundTake, formats: Sequence[str]) -> list[str]:
        entry = self._record.of(take.name)

        def is_done(each: str) -> bool:
            files = [self._record.folder / name for name in entry.files.get(each, ())]
            is_stale = each == "osim" and entry.mass != self._options.mass
            return bool(files) and all(map(Path.is_file, files)) and not is_stale

        is_current = entry.motion == self._of_motion(take)
        return [each for each in formats if not (is_current and is_done(each))]

    def _write(self, take: FoundTake, formats: Sequence[str]) -> None:
        record, entry = self._record, self._record.of(take.name)
        outputs = [record.folder / f"{take.name}.{each}" for each in formats]
        check_outputs(outputs, self._inputs, self._options.inputs.person == "all")
        observed, earlier = observe_once(take, self._options, record, self._of_keypoints(take))
        observed = observed._replace(calibration=self.calibration)
        with hearing_warnings() as warnings:
            if self._body is None:
                scene = fit_people(observed, self._options, self._inputs)
            else:
                (own,) = observed.takes.values()
                self._body.require_joints(own.observations.skeleton.joint_names)
                scene = fit_people(observed, self._options, self._inputs, self._body.physique)
                self._body.warn_of_another_person(scene)

            # A file is forgotten before it is replaced, in case the run stops in between.
            before = [name for names in entry.files.values() for name in names]
            if entry.motion != (motion := self._of_motion(take)):
                entry.motion, entry.files, entry.warnings = motion, {}, []
            entry.files = {
                each: names for each, names in entry.files.items() if each not in formats
            }
            record.save()
            written = scene.write(*outputs)

        for path in written:
            entry.files.setdefault(path.suffix[1:], []).append(path.name)
        entry.mass = self._options.mass if "osim" in formats else entry.mass
        entry.frames, entry.people = scene.num_frames, len(scene.numbers)
        entry.error = scene.reprojection_error
        entry.warnings = list(dict.fromkeys([*entry.warnings, *earlier, *warnings]))
        record.save()
        current = {name for names in entry.files.values() for name in names}
        if stale := [n for n in before if n not in current and (record.folder / n).exists()]:
            logger.warning("These are of an earlier run, and out of date: %s.", ", ".join(stale))
