"""Settles on one camera's lens, and says what is doubtful about it."""

from collections.abc import Sequence

import numpy as np

from lof_jax.calibration.board.corners import BoardView
from lof_jax.calibration.board.fit import LensFit, fit_lens
from lof_jax.calibration.board.selection import coverage
from lof_jax.errors import InputError

# Three views fix a lens, and leaving out each in turn to find its bound takes one more.
_FEWEST_VIEWS = 4
# Times the median error, past which a corner or a view is dropped. No error under the floor is.
_STRAY_CORNER, _STRAY_VIEW, _FLOOR_PIXELS, _ROUNDS = 5, 3, 0.3, 3
# Ratios of one model's error to another's.
_AS_GOOD, _CLEARLY_WORSE = 1.05, 1.25
_LAST_TERMS = [0, *np.geomspace(1e-4, 10, 18)]
# Each pair is the limit for a warning, and then that for a refusal.
_TILT_DEGREES = (20, 5)
_FOCAL_BOUND = (0.02, 0.15)
_ERROR_IN_LONGER_SIDES = (0.001, 0.004)
_POOR_COVERAGE = 0.5
# Pixels are square to far better than this, in any camera that does not squeeze its picture.
_UNEQUAL_FOCAL_LENGTHS = 0.02

_HOW_TO_FILM = (
    "Film the board from near by, in every part of the picture, tilted by about 30° to each side "
    "and up and down."
)


def settle_lens(
    views: Sequence[BoardView], size: tuple[int, int], fisheye: bool
) -> tuple[LensFit, list[str]]:
    """The fit and its warnings, which like any refusal continue a sentence about the camera."""
    _require_views(len(views))
    full = _without_strays(fit_lens(views, size, fisheye), size)
    warnings = []
    if not fisheye:
        other = fit_lens(full.views, size, fisheye=True)
        if full.error > _CLEARLY_WORSE * other.error:
            warnings.append(
                f"the standard model fits to {full.error:.2f} px, and the fisheye model to "
                f"{other.error:.2f} px. Give --fisheye."
            )
    fit = _unfolded(_with_needed_terms(full), size)
    return fit, _judge(fit, size, warnings)


def focal_bound(fit: LensFit) -> float:
    """As a share of the focal length."""
    return float(np.nan_to_num(fit.bounds()[:2].mean() / fit.focal_length, nan=np.inf))


def _require_views(count: int) -> None:
    if count < _FEWEST_VIEWS:
        raise InputError(
            f"the board is seen well in {count} different position{'s' * (count != 1)}, and a lens "
            f"takes {_FEWEST_VIEWS} at the least, and better 20. {_HOW_TO_FILM}"
        )


def _without_strays(fit: LensFit, size: tuple[int, int]) -> LensFit:
    for _ in range(_ROUNDS):
        errors = [np.linalg.norm(residual, axis=-1) for residual in fit.residuals]
        usual = np.median(np.concatenate(errors))
        views = [
            view.select(error < max(_STRAY_CORNER * usual, _FLOOR_PIXELS))
            for view, error in zip(fit.views, errors, strict=True)
            if np.median(error) < max(_STRAY_VIEW * usual, _FLOOR_PIXELS)
        ]
        views = [view for view in views if view.is_usable]
        if sum(len(view.grid) for view in views) == sum(map(len, errors)):
            break
        _require_views(len(views))
        fit = fit_lens(views, size, fit.model.fisheye)
    return fit


def _with_needed_terms(full: LensFit) -> LensFit:
    """A needless term changes little where the board was, and anything at all where it was not."""
    fit = full
    for terms in range(full.model.radial_terms - 1, 0, -1):
        fewer, k2 = fit.refitted(terms), full.model.radial[1]
        # Most lenses have a k2, so it stays if the corners show it at all.
        is_shown = terms == 1 and abs(fit.parameters[k2]) > fit.bounds()[k2]
        if is_shown or fewer.error > _AS_GOOD * full.error:
            break
        fit = fewer
    return fit


def _unfolded(fit: LensFit, size: tuple[int, int]) -> LensFit:
    """Holds the last term at the least that keeps the picture from folding, if that fits as well.

    Dropping the term that folds it would bend the lens where the board was, and its focal length.
    """
    terms, trial = min(fit.model.radial_terms, len(fit.model.radial) - 1), fit
    for last_term in _LAST_TERMS:
        if not trial.folds(size):
            break
        trial = trial.refitted(terms, last_term)
    return trial if not trial.folds(size) and trial.error <= _AS_GOOD * fit.error else fit


def _judge(fit: LensFit, size: tuple[int, int], of_model: Sequence[str]) -> list[str]:
    tilt, bound, error = np.degrees(fit.tilt_range), focal_bound(fit), fit.error / max(size)
    misfit = f"the corners miss the best lens by {fit.error:.1f} px. " + (
        "Keep the board flat and move it slowly, with zoom, focus and stabilisation fixed, and "
        "keep each camera's pictures apart."
    )
    untilted = (
        f"the board's tilt varies by only {tilt:.0f}°, and it is tilt that tells focal length from "
        f"distance. {_HOW_TO_FILM}"
    )
    uncertain = f"the focal length is known only to ±{min(bound, 1):.0%}. {_HOW_TO_FILM}"
    if not error <= _ERROR_IN_LONGER_SIDES[1]:
        raise InputError(of_model[0] if of_model else misfit)
    if tilt < _TILT_DEGREES[1]:
        raise InputError(untilted)
    if bound > _FOCAL_BOUND[1]:
        raise InputError(untilted if tilt < _TILT_DEGREES[0] else uncertain)

    covered, (fx, fy) = coverage(fit.views, size), fit.parameters[:2]
    findings = {
        misfit: error > _ERROR_IN_LONGER_SIDES[0] and not of_model,
        untilted: tilt < _TILT_DEGREES[0],
        uncertain: bound > _FOCAL_BOUND[0] and tilt >= _TILT_DEGREES[0],
        f"the board covered {covered:.0%} of the picture, and distortion elsewhere is a guess. "
        "Take the board to every edge and corner.": covered < _POOR_COVERAGE,
        "the distortion folds back inside the picture, so keypoints near its corners will be lost. "
        f"Take the board into the corners{'' if fit.model.fisheye else ', or give --fisheye'}.": (
            fit.folds(size)
        ),
        f"the focal length is {fx:.0f} px across and {fy:.0f} px down. Unless the camera squeezes "
        "its picture, check that the board's squares were printed square.": (
            abs(fx / fy - 1) > max(_UNEQUAL_FOCAL_LENGTHS, bound)
        ),
    }
    return [*of_model, *(finding for finding, holds in findings.items() if holds)]
