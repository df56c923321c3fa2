"""From lenses, observations and one length to posed cameras, by a named method."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from lof_jax.body.proportions import HUMAN_HEIGHTS, Proportions
from lof_jax.body.stature import stature_of
from lof_jax.calibration.eight_point import eight_point_poses
from lof_jax.calibration.ellipsoid import rectify_metric
from lof_jax.calibration.initial_pair import Revision, search
from lof_jax.calibration.lenses import LensEstimate, as_cameras
from lof_jax.calibration.registration import add_cameras, triangulate
from lof_jax.calibration.sample import Poses, Sample
from lof_jax.calibration.uncertainty import check_length, focal_length_bounds, rotation_bounds
from lof_jax.calibration.world_frame import stand_upright
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median
from lof_jax.io.calibration.anipose_writer import write_calibration
from lof_jax.io.files import PathLike
from lof_jax.runtime.threads import one_blas_thread
from lof_jax.take import Observations


def _eight_point(lenses: Cameras, observations: Observations) -> Poses:
    return eight_point_poses(Sample.of(lenses, observations))


def _ellipose(lenses: Cameras, observations: Observations) -> Poses:
    sample = Sample.of(lenses, observations)
    return rectify_metric(sample, eight_point_poses(sample))


def _stochastic(lenses: Cameras, observations: Observations) -> Poses:
    # Imported here, so that the other methods do not load Flax.
    from lof_jax.calibration.stochastic import stochastic_pose

    return Poses.of_pair(stochastic_pose(lenses, observations))


PAIR_METHODS: dict[str, Callable[[Cameras, Observations], Poses]] = {
    "eight-point": _eight_point,
    "ellipose": _ellipose,
    "stochastic": _stochastic,
}
"""The papers' methods, each for two views."""
METHODS = ("auto", *PAIR_METHODS)


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """The result of `calibrate`. `print` gives the command's summary of it.

    Attributes:
        cameras: In metres, with Z up and the floor at 0.
        method: The one that found them.
        rotation_bounds: (view,) degrees within which each camera's rotation relative to the first
            is very likely to be.
        error: The median distance in pixels between a keypoint and its triangulated joint's image.
        height: The person's, in metres, as their legs, trunk and head imply.
        swapped: The number of pictures in which left and right were corrected.
        warnings: Sentences that say what makes the result doubtful.
        focal_length_bounds: (view,) shares of each focal length within which the true one is very
            likely to be. None if the lenses were given.
    """

    cameras: Cameras
    method: str
    rotation_bounds: Float[np.ndarray, " view"]
    error: float
    height: float | None
    swapped: int
    warnings: tuple[str, ...]
    focal_length_bounds: Float[np.ndarray, " view"] | None = None

    @property
    def trust(self) -> str:
        """The bounds in one sentence, for a report."""
        lenses = self.focal_length_bounds
        return (
            "The cameras were found from the person's motion. Trust their angles to "
            f"{self.rotation_bounds.max():.1f}°"
            + ("." if lenses is None else f", and their focal lengths to {lenses.max():.0%}.")
        )

    def write(self, path: PathLike) -> None:
        """Writes an Anipose TOML, with the bounds and warnings in its `[metadata]`."""
        metadata = {
            "adjusted": self.method == "auto",
            "error": round(self.error, 2),
            "method": self.method,
            "rotation_bounds_degrees": self.rotation_bounds.round(1).tolist(),
            "warnings": self.warnings,
        }
        if self.focal_length_bounds is not None:
            metadata["focal_length_bounds_percent"] = (
                (100 * self.focal_length_bounds).round().tolist()
            )
        write_calibration(path, self.cameras, metadata)

    def __str__(self) -> str:
        centres, names = np.asarray(self.cameras.centres), self.cameras.labels
        lines = [f"{len(names)} cameras by {self.method}, in metres, with Z up:"]
        for view, (name, centre) in enumerate(zip(names, centres, strict=True)):
            line = f"  {name} at ({', '.join(f'{entry:z.2f}' for entry in centre)})"
            if view:
                distance, bound = np.linalg.norm(centre - centres[0]), self.rotation_bounds[view]
                line += f", {distance:.2f} from {names[0]}; trust its angle to {bound:.1f}°"
            lines.append(line)
            if self.focal_length_bounds is not None:
                pixels, share = self.cameras.K[view, 0, 0], self.focal_length_bounds[view]
                lines.append(f"    Its focal length is {pixels:.0f} px; trust that to {share:.0%}")
        lines.append(f"Median reprojection error: {self.error:.1f} px")
        if self.swapped:
            lines.append(f"Left and right corrected in {self.swapped} pictures")
        if self.height is not None:
            lines.append(f"The person is about {self.height:.2f} m tall")
        return "\n".join(lines)


def check_calibration_options(method: str, baseline: float | None, height: float | None) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    lengths = [length for length in (baseline, height) if length is not None]
    if len(lengths) != 1:
        raise InputError(
            "Pictures do not show how large the world is. Give one length: either --baseline, "
            "the distance between the first two cameras, or --height, the person's."
        )
    if not 0 < lengths[0] < math.inf:
        raise InputError(f"The length given is {lengths[0]}. Give a positive number of metres.")
    if height is not None and not 0.3 < height < 3:
        raise InputError(f"--height is {height:g}, which is no person's. Give metres, as in 1.75.")


@one_blas_thread()
def estimate_cameras(
    lenses: Cameras | LensEstimate,
    observations: Observations,
    *,
    baseline: float | None = None,
    height: float | None = None,
    method: str = "auto",
    revise: Revision | None = None,
) -> Calibration:
    """The poses that `lenses` have are ignored. Raises if the take does not determine them."""
    check_calibration_options(method, baseline, height)
    if height is not None and np.isnan(Proportions.of(observations.skeleton).shares).all():
        raise InputError("--height needs the joints of a human arm or leg. Give --baseline.")
    warnings = check_length(observations, isinstance(lenses, LensEstimate))
    found = search(lenses, observations, revise)
    lenses, sample, poses = as_cameras(found.fit.lenses or lenses), found.sample, found.fit.poses
    if method != "auto":
        pair = PAIR_METHODS[method](
            lenses.select(found.pair), found.detected.select_views(found.pair)
        )
        sample = Sample.of(lenses, found.detected)
        poses = add_cameras(sample, found.pair, pair, lenses.labels)
    bounds, cautions = rotation_bounds(found, poses, lenses)
    focal_bounds, of_lenses = focal_length_bounds(found.fit)
    warnings += cautions + of_lenses

    positions = triangulate(sample, poses)
    residuals = np.linalg.norm(poses.project(positions) - sample.points, axis=-1)
    error = median((residuals * np.asarray(lenses.K)[:, :1, 0])[sample.weights > 0])
    if method == "auto":
        positions = np.where(np.isfinite(positions), found.fit.joints, np.nan)
    stature = stature_of(sample.skeleton, positions, observations.skeleton.name)
    if baseline is not None:
        scale = baseline / float(np.linalg.norm(poses.centres[1] - poses.centres[0]))
    elif height is not None and stature is not None:
        scale = height / stature
    else:
        raise InputError(
            "Two cameras see no arm or leg together, as --height needs. Give --baseline."
        )
    stature = stature and stature * scale
    if baseline and stature and not HUMAN_HEIGHTS[0] <= stature <= HUMAN_HEIGHTS[1]:
        warnings.append(
            f"With --baseline {baseline:g} the person is about {stature:.3g} m tall. Check that it "
            f"is the distance in metres from {lenses.labels[0]} to {lenses.labels[1]}."
        )
    poses, has_floor = stand_upright(
        poses.about(np.zeros(3), scale), positions * scale, sample.skeleton, sample.stillness
    )
    if not has_floor:
        warnings.append(
            "No ankles and trunk are seen to find the floor by, so Z is the first picture's up."
        )
    swapped = int(found.swapped.sum()) if method == "auto" else 0
    return Calibration(
        poses.to_cameras(lenses),
        method,
        bounds,
        error,
        stature,
        swapped,
        tuple(warnings),
        focal_bounds,
    )
