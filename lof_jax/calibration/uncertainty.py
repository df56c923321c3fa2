"""How far to trust a calibration, and when to refuse one."""

import numpy as np
from jaxtyping import Float

from lof_jax.calibration.bundle_adjustment.solver import Adjustment, on_one_spot
from lof_jax.calibration.initial_pair import SOUND_DISAGREEMENT, AutoCalibration
from lof_jax.calibration.sample import Poses, Sample
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median
from lof_jax.sync.lags import LEAST_LAG, estimate_lags
from lof_jax.take import Observations

_FEWEST_FRAMES, _SHORT_SECONDS, _SHORT_FOR_LENSES = 10, 1.0, 3.0
# The adjustment knows nothing of principal points or clocks, so its standard deviations are widened
# by these degrees, and this share of a focal length. A bound is so many of them.
_UNSEEN_DEGREES, _UNSEEN_ZOOM, _DEVIATIONS = 0.6, 0.025, 2.5
# On one spot the angle rests on the body's proportions and limb directions, whose errors last. The
# deviation grows by this share of itself.
_ON_ONE_SPOT = 0.5
# Of the picture's longer side. Lenses that are wider than this seldom keep lines straight.
_WIDE_FOCAL_LENGTH = 0.52
_DOUBTFUL_DEGREES, _USELESS_DEGREES = 8, 25
# Of the angle between the cameras. Depth is stretched or flattened by about the same share.
_DOUBTFUL_SHARE, _USELESS_SHARE = 0.25, 1.0
_SIDE_BY_SIDE_DEGREES = 12
# In body radii.
_USELESS_DISAGREEMENT, _LITTLE_MOVEMENT = 0.14, 0.1

_RECORD = "Record ten seconds or more in which the person walks about, turns and swings their arms."
_CHECK = (
    "Check that the inputs are of one person in one take at one frame rate, and that no camera "
    "moved or zoomed. Any --intrinsics must be each camera's own. An action camera's wide lens may "
    "need them, and `lof-jax intrinsics` measures them from a board."
)


def check_length(observations: Observations, finds_lenses: bool = False) -> list[str]:
    """Warnings. Raises if the take is too short to try."""
    frames = len(observations.stereo_frames)
    finding = f"Two cameras see the person together in only {frames} frames"
    if frames < _FEWEST_FRAMES:
        raise InputError(f"{finding}, too few to calibrate from. {_RECORD}")
    seconds = frames / observations.rate
    is_short = seconds < (_SHORT_FOR_LENSES if finds_lenses else _SHORT_SECONDS)
    return [f"{finding}, or {seconds:.1f} s. {_RECORD}"] * is_short


def rotation_bounds(
    found: AutoCalibration, poses: Poses, lenses: Cameras
) -> tuple[Float[np.ndarray, " view"], list[str]]:
    """A bound in degrees on each of `poses`' rotations relative to the first, and warnings.

    Raises if the take does not determine the cameras. Poses from another method than `found`'s
    are also as doubtful as they are far from it.
    """
    names, warnings = lenses.labels, []
    for name, disagreement in zip(names, found.disagreement, strict=True):
        finding = (
            f"At best, the joints in {name} miss the other cameras' rays by {disagreement:.0%} of "
            f"the body's radius; a sound take gives {SOUND_DISAGREEMENT:.0%} or less. {_CHECK}"
        )
        if not disagreement < _USELESS_DISAGREEMENT:
            raise InputError(f"No camera poses fit. {finding}")
        if disagreement > SOUND_DISAGREEMENT and not warnings:
            warnings.append(finding)

    still = _movement(found.sample) < _LITTLE_MOVEMENT
    of_fit = found.fit.degrees * (1 + _ON_ONE_SPOT * on_one_spot(found.fit.joints))
    deviations = np.sqrt(of_fit**2 + found.ambiguity**2 + _UNSEEN_DEGREES**2)
    bounds = np.concatenate([[0], _DEVIATIONS * deviations[1:]]).clip(max=180)
    finding = f"{names[bounds.argmax()]} may be turned {bounds.max():.0f}° from the truth"
    if not bounds.max() < _USELESS_DEGREES:
        cause = "The person barely moves" if still else "The take does not fix the cameras"
        raise InputError(f"{cause}: {finding}. {_RECORD}")
    spread = _widest_angle(found)
    narrow = (
        f"Seen from the person the cameras are only {spread:.0f}° apart, and {finding}, so depth "
        "may be far off. Move the cameras apart, or have the person come nearer."
    )
    if not bounds.max() < _USELESS_SHARE * spread:
        raise InputError(narrow)
    if still:
        warnings.append(f"The person barely moves, so the result rests on one pose. {_RECORD}")
    if bounds.max() > _DOUBTFUL_DEGREES:
        warnings.append(f"The calibration is rough: {finding}. {_RECORD}")
    elif bounds.max() > _DOUBTFUL_SHARE * spread or spread < _SIDE_BY_SIDE_DEGREES:
        warnings.append(narrow)

    # A lag is easy to miss: the fit turns the camera until the rays nearly meet again.
    lags = estimate_lags(found.fit.poses.to_cameras(lenses), found.observations)
    warnings += [
        f"{name} seems to run {abs(lag):.1f} frames {'behind' if lag > 0 else 'ahead of'} "
        f"{names[0]}, which may turn it by more than is stated. Leave out --no-sync, or trim "
        "the inputs so that they start together."
        for name, lag, size in zip(names, lags.frames, lags.apart[0], strict=True)
        if size >= LEAST_LAG
    ]

    apart = poses.degrees_from(found.fit.poses)
    if apart.max() > _DOUBTFUL_DEGREES / 2:
        warnings.append(
            f"This method turns {names[apart.argmax()]} by {apart.max():.0f}° from the pose that "
            "fits the body best. Use --method auto."
        )
    return (bounds + apart).clip(max=180), warnings


def focal_length_bounds(fit: Adjustment) -> tuple[Float[np.ndarray, " view"] | None, list[str]]:
    """A bound on each focal length's error, as a share of it, and warnings. None if it is known."""
    if fit.lenses is None or fit.lens_deviations is None:
        return None, []
    bounds = np.expm1(_DEVIATIONS * np.hypot(fit.lens_deviations[:, 0], _UNSEEN_ZOOM))
    is_wide = fit.lenses.is_wide | (fit.lenses.focal_lengths < _WIDE_FOCAL_LENGTH)
    return bounds, [
        f"{name} has a wide lens, as action cameras do. The body shows its distortion only "
        "roughly, and only where the person was. Film a board with it, run `lof-jax intrinsics "
        "--fisheye`, and give the result as --intrinsics."
        for name in np.array(fit.lenses.names)[is_wide]
    ]


def _widest_angle(found: AutoCalibration) -> float:
    """In degrees, between two cameras as seen from the person."""
    directions = found.fit.poses.centres - np.median(found.fit.joints, axis=(0, 1))
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    return float(np.degrees(np.arccos((directions @ directions.T).min().clip(-1, 1))))


def _movement(sample: Sample) -> float:
    """How far the livelier joints usually are from their usual places in the picture."""
    points = sample.points_or_nan
    distances = np.linalg.norm(points - median(points, axis=0), axis=-1)
    return float(np.nanquantile(median(distances, axis=0) / sample.sizes[:, None], 0.75))
