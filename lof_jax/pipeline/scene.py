"""The result of `reconstruct_scene`."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from lof_jax.calibration.check.fault import Fault
from lof_jax.calibration.world_frame import Vertical, find_vertical
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.files import PathLike
from lof_jax.pipeline.export import check_outputs, say_which_way_is_up, write_outputs
from lof_jax.pipeline.fit import Reconstruction
from lof_jax.take import Motion, Observations


class Scene:
    """All that `lof-jax reconstruct` finds. `print` gives the command's summary of it.

    Attributes:
        people: A `Motion` for each person asked for, all on the same frames.
        numbers: Each of these people's number, as the `person` option takes it.
        observations: The keypoints that each motion was fitted to, with time offsets removed, and
            with left and right corrected if the method does that.
        cameras: As they were used, in metres.
        faults: What the check of the rig found.
        warnings: Sentences that say where a motion fits its keypoints poorly.
        lags: (view,) frames by which each camera usually lagged the first. They were taken out.
    """

    def __init__(
        self,
        results: Mapping[int, Reconstruction],
        lags: Float[np.ndarray, " view"],
        *,
        up: Float[np.ndarray, "3"] | None,
        inputs: Sequence[Path],
        numbered: bool,
    ) -> None:
        """`numbered` puts the person's number in each file's name and summary."""
        self._results, self._up, self._inputs, self._numbered = results, up, inputs, numbered
        each = list(results.values())
        self.people: tuple[Motion, ...] = tuple(r.estimate.motion for r in each)
        self.numbers: tuple[int, ...] = tuple(results)
        self.observations: tuple[Observations, ...] = tuple(r.estimate.observations for r in each)
        self.cameras: Cameras = each[0].cameras
        self.faults: tuple[Fault, ...] = each[0].faults
        self.warnings: tuple[str, ...] = tuple(w for r in each for w in r.summary.warnings)
        self.lags = lags

    @functools.cached_property
    def _vertical(self) -> Vertical:
        return find_vertical(self.people[0], self.cameras)

    @property
    def up(self) -> Float[np.ndarray, "3"]:
        """The (3,) unit vector that points up in the calibration's world, given or estimated."""
        return self._vertical.up if self._up is None else self._up

    def write(self, *paths: PathLike) -> list[Path]:
        """Writes files, as the command's `-o` does. None may be one of the inputs.

        Args:
            paths: Each ends in .npz, .trc, .c3d, .csv, .bvh, .glb, .gltf, .html or .mp4. With
                `person="all"`, `take.trc` stands for `take_person0.trc`, `take_person1.trc`, ...

        Returns:
            The files that were written.
        """
        outputs = {
            number: [self._named(Path(path), number) for path in paths] for number in self.numbers
        }
        written = [path for own in outputs.values() for path in own]
        check_outputs(written, self._inputs)
        if self._up is None:
            say_which_way_is_up(self._vertical, written)
        for number, result in self._results.items():
            write_outputs(outputs[number], result, self.up)
        return written

    def _named(self, path: Path, number: int) -> Path:
        return path.with_stem(f"{path.stem}_person{number}") if self._numbered else path

    def __str__(self) -> str:
        return "\n".join(
            f"Person {number}: " * self._numbered + str(result.summary)
            for number, result in self._results.items()
        )
