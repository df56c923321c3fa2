"""Joint angles: the articulated body, fitted straight to a take's keypoints."""

import jax
import numpy as np
from jaxtyping import Bool, Float

from lof_jax.body.forward_kinematics import Body, forward_kinematics
from lof_jax.body.humanity import why_not_a_body
from lof_jax.body.landmarks import carrier_of, fitted_joints
from lof_jax.body.pose import UNSEEN
from lof_jax.body.rajagopal import COORDINATE_NAMES, IS_ANGLE, SEGMENT_NAMES
from lof_jax.errors import InputError
from lof_jax.geometry.axes import y_up_rotation
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median
from lof_jax.kinematics.body_fit.build import Points
from lof_jax.kinematics.body_fit.coordinates import coordinates_of, variances_of
from lof_jax.kinematics.body_fit.options import DEFAULTS, BodyOptions
from lof_jax.kinematics.body_fit.problem import BodyProblem
from lof_jax.kinematics.body_fit.solver import BodyWindowFit, fit_window
from lof_jax.kinematics.body_fit.state import Build
from lof_jax.motion import windows
from lof_jax.runtime.batching import BATCH_FRAMES, in_batches, spread_frames
from lof_jax.runtime.programs import stored
from lof_jax.runtime.threads import one_blas_thread
from lof_jax.take import Kinematics, Motion, Observations

# Each of a side's angles, and the points of which one must be seen to show it.
_SHOWN_BY = {
    **dict.fromkeys(["hip_flexion", "hip_adduction"], ("knee", "ankle")),
    **dict.fromkeys(["hip_rotation", "knee_angle"], ("ankle",)),
    "ankle_angle": ("heel", "big_toe", "small_toe"),
    "subtalar_angle": ("big_toe", "small_toe"),
    **dict.fromkeys(["arm_flex", "arm_add"], ("elbow", "wrist")),
    **dict.fromkeys(["arm_rot", "elbow_flex"], ("wrist",)),
}
_LEAST_SHARE_SHOWN = 0.05


def fit_body(
    cameras: Cameras,
    observations: Observations,
    motion: Motion,
    up: Float[np.ndarray, "3"],
    options: BodyOptions = DEFAULTS,
    *,
    body: Body | None = None,
) -> Kinematics:
    """The body's scales and its 33 coordinates in every frame, with their uncertainty.

    Args:
        cameras: In metres, as a `Scene` has them.
        observations: The person's keypoints, in step and with left and right corrected.
        motion: The positions that were fitted to those, from which this fit starts.
        up: The (3,) direction that points up in the calibration's world.
        options: The fit's constants, for experiments.
        body: The person's, from another take with the same detector. It is then kept as it is,
            and only the coordinates are fitted.

    Returns:
        Radians and metres, in OpenSim's world.

    Raises:
        InputError: If the joints are not a person's, or too few.
    """
    shape = observations.num_frames, observations.num_views, observations.skeleton.joint_names
    if shape != (motion.num_frames, cameras.num_views, motion.joint_names):
        raise InputError(
            "The cameras, the keypoints and the motion differ in their views, frames or joints. "
            "Give those of one `Scene`."
        )
    if cause := why_not_a_body(motion.skeleton, motion.positions):
        raise InputError(f"There are no joint angles, because {cause}.")
    turn, of_trunk = y_up_rotation(up), motion.skeleton.is_part("hip", "shoulder")
    present = np.isfinite(motion.positions[:, of_trunk, 0]).sum(axis=1) >= 3
    if not (present.any() and len(observations.stereo_frames)):
        raise InputError(
            "There are no joint angles, because two cameras never see the hips and the shoulders "
            "at the same time. Record the whole trunk."
        )
    problem = BodyProblem(cameras, observations, motion, turn, body)

    def fit(span: slice) -> BodyWindowFit:
        window = problem.window(span)
        with windows.in_float64():
            return jax.device_get(fit_window(window, options))

    states, variances = problem.start.copy(), np.zeros((len(present), len(IS_ANGLE)), np.float32)
    with one_blas_thread():
        spans = list(windows.spans(present, motion.fps))
        for span, fade, found in windows.fitted(fit, spans, "Fitting the body"):
            state, *rest = (np.asarray(each)[: len(fade)] for each in found)
            states[span] += fade * (state - states[span])
            variances[span] += fade * (variances_of(*rest) - np.nan_to_num(variances[span]))

    coordinates = np.full(variances.shape, np.nan)
    coordinates[present] = coordinates_of(states[present], motion.fps)
    least = options.least_sigma * np.where(IS_ANGLE, 1, 0.5)
    sigma = np.sqrt(options.sigma_factor**2 * variances + least**2).clip(max=np.pi)
    held = _held(problem.points, present)
    is_held = np.isin(COORDINATE_NAMES, held)
    coordinates[np.ix_(present, is_held)] = median(coordinates[:, is_held], axis=0)
    sigma[~present], sigma[:, is_held] = np.nan, np.nan
    body = body or _with_markers(problem.build, coordinates, motion, turn)
    return Kinematics(coordinates, sigma, held, body, motion.fps, np.asarray(up, float))


def _held(points: Points, present: Bool[np.ndarray, " frame"]) -> tuple[str, ...]:
    shares = {name: np.isfinite(track[present, 0]).mean() for name, track in points.items()}
    hidden = {
        f"{angle}_{side[0]}"
        for angle, parts in _SHOWN_BY.items()
        for side in ("right", "left")
        if max(shares[f"{side}_{part}"] for part in parts) < _LEAST_SHARE_SHOWN
    }
    return tuple(name for name in COORDINATE_NAMES if name in hidden or name in UNSEEN)


def _with_markers(
    build: Build, coordinates: Float[np.ndarray, "frame 33"], motion: Motion, turn: np.ndarray
) -> Body:
    """A point that took no part in the fit gets the place on its segment where it usually was."""
    frames = np.flatnonzero(np.isfinite(coordinates[:, 0]))
    frames = frames[spread_frames(len(frames), BATCH_FRAMES)]
    poses = in_batches(
        lambda each: stored(forward_kinematics)(each, build.scales), coordinates[frames]
    )
    fitted = dict(
        zip(fitted_joints(motion.skeleton).tolist(), np.asarray(build.places), strict=True)
    )
    markers = {}
    for joint, name in enumerate(motion.joint_names):
        if (segment := carrier_of(motion.skeleton, joint)) is None:
            continue
        rotations, origins = (each[:, SEGMENT_NAMES.index(segment)] for each in poses)
        local = ((motion.positions[frames, joint] @ turn.T - origins)[:, None] @ rotations)[:, 0]
        if np.isfinite(place := fitted.get(joint, median(local, axis=0))).all():
            markers[name] = segment, place
    segments, places = zip(*markers.values(), strict=True)
    return Body(np.asarray(build.scales, float), np.array(places, float), tuple(markers), segments)
