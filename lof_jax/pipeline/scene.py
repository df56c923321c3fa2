"""The result of `reconstruct_scene`."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from lof_jax.calibration.check.fault import Fault
from lof_jax.calibration.estimate import Calibration
from lof_jax.calibration.world_frame import Vertical, find_vertical
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median
from lof_jax.io.calibration.anipose_writer import write_calibration
from lof_jax.io.destinations import require_formats, require_separate, write_each
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike
from lof_jax.pipeline.body import LazyBody
from lof_jax.pipeline.export import (
    SUFFIXES,
    file_of_person,
    group_writers,
    holds_everyone,
    is_model,
    person_writers,
    say_which_way_is_up,
)
from lof_jax.pipeline.fit import Reconstruction
from lof_jax.pipeline.summary import reprojection_errors
from lof_jax.take import Kinematics, Motion, Observations

logger = logging.getLogger(__name__)


class Scene:
    """All that `lof-jax reconstruct` finds. `print` gives the command's summary of it.

    The summary names the held coordinates once `kinematics` or `write` has fitted the body.

    Attributes:
        numbers: The number of each of `people`, as the `person` option takes it.
        cameras: As they were used, in metres.
        faults: What the check of the rig found.
        warnings: Sentences that say where a motion fits its keypoints poorly, or what makes cameras
            that were found from the take doubtful.
        lags: (view,) frames by which each camera usually lagged the first. They were taken out.
        calibration: The cameras with how far to trust them, if they were found from the take.
    """

    def __init__(
        self,
        results: Mapping[int, Reconstruction],
        lags: Float[np.ndarray, " view"],
        *,
        up: Float[np.ndarray, "3"] | None,
        inputs: Sequence[Path],
        numbered: bool,
        offers_bodies: bool = False,
        mass: float | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        """`numbered` puts the person's number in the summary, and in the name of each one's file.

        `offers_bodies` puts joint angles in every format that can hold them.
        """
        self._results, self._up, self._inputs, self._numbered = results, up, inputs, numbered
        self._offers_bodies, self._mass = offers_bodies, mass
        self._bodies: dict[int, LazyBody] = {}
        each, doubts = list(results.values()), calibration.warnings if calibration else ()
        self._estimates = [r.estimate for r in each]
        self._frame_numbers = each[0].estimate.observations.frame_numbers
        self.numbers: tuple[int, ...] = tuple(results)
        self.cameras: Cameras = each[0].cameras
        self.faults: tuple[Fault, ...] = each[0].faults
        self.warnings: tuple[str, ...] = doubts + tuple(w for r in each for w in r.summary.warnings)
        self.lags: Float[np.ndarray, " view"] = lags
        self.calibration: Calibration | None = calibration

    @functools.cached_property
    def people(self) -> tuple[Motion, ...]:
        """A `Motion` for each person asked for, all on the same frames."""
        return tuple(each.motion.on_all_frames(self._frame_numbers) for each in self._estimates)

    @functools.cached_property
    def observations(self) -> tuple[Observations, ...]:
        """The keypoints that each motion was fitted to.

        Time offsets are removed, and left and right are corrected if the method does that.
        """
        return tuple(each.observations.on_all_frames() for each in self._estimates)

    @property
    def num_frames(self) -> int:
        """Of each of `people`."""
        return int(self._estimates[0].observations.numbers[-1]) + 1

    @property
    def reprojection_error(self) -> float | None:
        """The median over all people and cameras, in pixels. None if nothing can be compared."""
        errors = [
            reprojection_errors(self.cameras, each.observations, each.motion).ravel()
            for each in self._estimates
        ]
        error = float(median(np.concatenate(errors)))
        return error if np.isfinite(error) else None

    @functools.cached_property
    def _vertical(self) -> Vertical:
        return find_vertical(self._estimates[0].motion, self.cameras)

    @property
    def up(self) -> Float[np.ndarray, "3"]:
        """The (3,) unit vector that points up in the calibration's world, given or estimated."""
        return self._vertical.up if self._up is None else self._up

    @property
    def kinematics(self) -> tuple[Kinematics, ...]:
        """Each person's joint angles and scaled body. They are fitted when first asked for.

        Raises:
            InputError: If the joints are an animal's, or too few.
        """
        each = []
        for number in self.numbers:
            with self._blaming(number):
                each.append(self._body(number).required().on_all_frames(self._frame_numbers))
        return tuple(each)

    def write(self, *paths: PathLike, save_calibration: PathLike | None = None) -> list[Path]:
        """Writes files, as the command's `-o` does. None may be one of the inputs.

        Args:
            paths: Each ends in .npz, .trc, .mot, .osim, .c3d, .csv, .bvh, .glb, .gltf, .html or
                .mp4. With `person="all"`, `take.trc` stands for `take_person0.trc`,
                `take_person1.trc` and so on, while an .html or an .mp4 keeps its name and holds
                everyone.
            save_calibration: A TOML file for the cameras, to give as the next take's calibration.

        Returns:
            The files that were written.

        Raises:
            InputError: At once, if a path is an input or is given twice. Once all else is written,
                if a file cannot be, as on a full disk or for a .mot of what has no human body.
        """
        asked = list(map(Path, paths))
        saved = [] if save_calibration is None else [Path(save_calibration)]
        if saved:
            require_formats(saved, [".toml"])
        if asked or not saved:
            require_formats(asked, SUFFIXES)
        shared = [path for path in asked if self._numbered and holds_everyone(path)]
        outputs = {
            number: [self._named(path, number) for path in asked if path not in shared]
            for number in self.numbers
        }
        written = [path for own in outputs.values() for path in own] + shared
        require_separate(saved + written, self._inputs)
        if self._up is None:
            with_body = any(self._body(number).is_offered for number in self.numbers)
            say_which_way_is_up(self._vertical, written, with_body)
        if self._mass and len(self.numbers) > 1 and any(map(is_model, written)):
            logger.warning(
                "--mass gives all %d people %g kg. Run each with --person N for their own mass.",
                *(len(self.numbers), self._mass),
            )
        bodies = {number: self._body(number) for number in self.numbers}
        writers: dict[Path, Callable[[Path], None]] = dict.fromkeys(saved, self._write_cameras)
        for number, result in self._results.items():
            own = person_writers(
                outputs[number], result, self.up, bodies[number], self._mass, self.calibration
            )
            writers |= {path: self._blaming(number)(write) for path, write in own.items()}
        writers |= group_writers(shared, self._results, self.up, bodies, self.calibration)
        write_each(writers)
        return saved + written

    def _write_cameras(self, path: Path) -> None:
        if self.calibration is None:
            write_calibration(path, self.cameras)
        else:
            self.calibration.write(path)

    def _body(self, number: int) -> LazyBody:
        if number not in self._bodies:
            result = self._results[number]
            self._bodies[number] = LazyBody(result, self.up, is_offered=self._offers_bodies)
        return self._bodies[number]

    @contextlib.contextmanager
    def _blaming(self, number: int) -> Iterator[None]:
        with blaming(f"Person {number}") if self._numbered else contextlib.nullcontext():
            yield

    def _named(self, path: Path, number: int) -> Path:
        return file_of_person(path, number) if self._numbered else path

    def __str__(self) -> str:
        lines = [] if self.calibration is None else [str(self.calibration)]
        for number, result in self._results.items():
            lines.append(f"Person {number}: " * self._numbered + str(result.summary))
            lines += self._bodies[number].summary if number in self._bodies else []
        return "\n".join(lines)
