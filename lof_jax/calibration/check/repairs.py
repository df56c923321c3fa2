"""Searches for the reading of the inputs under which the views agree.

A repair is accepted only if it removes most of a disagreement and leaves little. So a camera that
has moved, which no repair corrects, is not taken for a mirrored or exchanged one.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lof_jax.body.proportions import ADULT_HEIGHTS
from lof_jax.calibration.check.hypotheses import Readings, RigEvaluator, changed
from lof_jax.calibration.scale import units_that_fit
from lof_jax.correspondence.ray_residuals import Agreement
from lof_jax.io.units import METRES_PER_UNIT
from lof_jax.sync.lags import LEAST_LAG, Lags

# In body radii: systematic residuals that need no repair.
_HARMLESS = 0.0165
# Of the scatter. No other pose of the cameras leaves less than all of it, so this proves a repair.
_SCATTER_LEFT = 0.8
# What a repair may leave of the systematic residuals, or else of all.
_SYSTEMATIC_LEFT, _RESIDUALS_LEFT = 0.33, 0.5
# In `robust_cost`, for each pair: of two repairs that do equally well, the smaller is the likelier.
_COST_PER_CAMERA = 0.02
# In `robust_cost`: a repair of the other camera of two that comes this close is as likely.
_AS_LIKELY = 0.15
_MOST_REPAIRS, _MOST_PERMUTED = 4, 6
# The longer sides of common recording modes, and the factors by which pictures are often resized.
_SIDES = (640, 854, 960, 1280, 1920, 2560, 2704, 3840)
_SCALES = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 3 / 2, 2)
_LEAST_SCALING = 1.15
# In `excess`. Views that agree better than this are neither turned nor resized.
_GROSS = 0.5
_MIRRORINGS: list[dict[str, object]] = [{"mirrored": True}, {"mirrored": True, "relabelled": True}]


class Repaired(NamedTuple):
    readings: Readings
    lags: Lags
    doubtful: bool
    """There are two cameras, and a repair of the other one would have done as well."""


def repair(rig: RigEvaluator, readings: Readings) -> Repaired:
    """Takes the best repair, time offsets among them, until none is accepted."""
    lags, doubtful = credible_lags(rig, readings), False
    for _ in range(_MOST_REPAIRS):
        timed = _timed(readings, lags)
        gains = {
            other: gain
            for start in dict.fromkeys((timed, readings))
            for other in _candidates(rig, start)
            if _is_accepted(rig, start, other) and (gain := _gain(rig, timed, other)) > 0
        }
        if not gains:
            break
        best = max(gains, key=lambda other: gains[other])
        doubtful |= len(readings) == 2 and any(
            gain > gains[best] - _AS_LIKELY
            and _altered(readings, other) != _altered(readings, best)
            for other, gain in gains.items()
        )
        readings = tuple(reading._replace(lag=0) for reading in best)
        lags = credible_lags(rig, readings)
    return Repaired(_timed(readings, lags), lags, doubtful)


def credible_lags(rig: RigEvaluator, readings: Readings) -> Lags:
    """A view with another fault can seem to lag, so there the lag must show in the scatter too."""
    lags = rig.lags(readings)
    old, new = rig.agreements(readings), rig.agreements(_timed(readings, lags))
    pairs = [p for p in new if p in old and (new[p].parts.excess < 1 or _tidier(old[p], new[p]))]
    credible = np.isin(range(len(readings)), pairs)
    usual = np.median(lags.frames[credible]) if credible.any() else 0
    frames = np.where(credible, lags.frames, usual)
    return Lags(frames - frames[0], np.where(credible[:, None] & credible, lags.errors, np.inf))


def _timed(readings: Readings, lags: Lags) -> Readings:
    if lags.apart.max() < LEAST_LAG:
        return readings
    return changed(readings, {view: {"lag": round(lag)} for view, lag in enumerate(lags.frames)})


def _altered(before: Readings, after: Readings) -> list[int]:
    return [v for v, old in enumerate(before) if old._replace(lag=0) != after[v]._replace(lag=0)]


def _gain(rig: RigEvaluator, before: Readings, after: Readings) -> float:
    gains = [
        rig.agreement(before, pair).robust_cost - rig.agreement(after, pair).robust_cost
        for pair in rig.pairs
    ]
    return np.nansum(gains) - _COST_PER_CAMERA * (len(before) - 1) * len(_altered(before, after))


def _is_accepted(rig: RigEvaluator, before: Readings, after: Readings) -> bool:
    if _gain(rig, before, after) <= 0:
        return False
    altered, old, new = set(_altered(before, after)), *map(rig.agreements, (before, after))
    touched = [pair for pair in new if pair in old and altered.intersection(pair)]
    fitting = [pair for pair in touched if _fits(old[pair], new[pair])]
    corrected = [pair for pair in fitting if _corrected(old[pair], new[pair])]
    mostly = 2 * len(fitting) >= len(touched) and 3 * len(corrected) > len(touched)
    # Where other cameras have faults of their own, a few pairs must do, with firmer proof.
    proved = 4 * sum(_tidier(old[pair], new[pair]) for pair in corrected) > len(touched)
    if not (mostly or proved):
        return False
    # Seen from nearly one side, resized pictures look like a moved camera, but for the body's size.
    resized = any(a.scale != b.scale for a, b in zip(before, after, strict=True))
    return not resized or _is_adult(rig, after) or not _is_adult(rig, before)


def _is_adult(rig: RigEvaluator, readings: Readings) -> bool:
    height = rig.height(readings, range(len(readings))) or 0
    return bool(units_that_fit(height, ADULT_HEIGHTS, METRES_PER_UNIT))


def _fits(old: Agreement, new: Agreement) -> bool:
    return new.parts.excess < (2 if _tidier(old, new) else 1)


def _tidier(old: Agreement, new: Agreement) -> bool:
    return new.parts.scatter < _SCATTER_LEFT * old.parts.scatter


def _corrected(old: Agreement, new: Agreement) -> bool:
    if new.robust_cost - old.robust_cost < np.log(_RESIDUALS_LEFT):
        return True
    if old.parts.excess > max(1, new.parts.excess / _SYSTEMATIC_LEFT):
        return True
    return old.parts.systematic > max(_HARMLESS, new.parts.systematic / _SYSTEMATIC_LEFT)


def _candidates(rig: RigEvaluator, readings: Readings) -> Iterator[Readings]:
    every = rig.agreements(readings)
    amiss = [
        (pair, agreement)
        for pair, agreement in every.items()
        if agreement.parts.systematic > _HARMLESS or agreement.parts.excess > 1
    ]
    if not amiss:
        return
    views = range(len(readings))
    blame = np.zeros(len(readings))
    for pair, agreement in amiss:
        blame[list(pair)] += agreement.parts.systematic + agreement.parts.scatter
    suspects = sorted(view for view in np.argsort(-blame)[:_MOST_PERMUTED].tolist() if blame[view])
    badly = any(agreement.parts.excess > 1 for _, agreement in amiss)

    yield from _orders(readings, suspects, badly)
    # One camera by itself, or all of them, as when one program has treated every video alike.
    for group in [*([view] for view in suspects), views]:
        excesses = [found.parts.excess for pair, found in every.items() if set(group) & set(pair)]
        gross = np.median(excesses) > _GROSS
        for change in [*_MIRRORINGS, *(_reshapings(rig.sizes[group[0]].max()) if gross else [])]:
            if all(getattr(readings[v], k) != value for v in group for k, value in change.items()):
                yield changed(readings, dict(zip(group, itertools.repeat(change))))


def _orders(readings: Readings, suspects: Sequence[int], every: bool) -> Iterator[Readings]:
    """Exchanges of two inputs; or every order of the suspects, and every shift of all inputs."""
    views = list(range(len(readings)))
    moves = [{a: b, b: a} for a, b in itertools.combinations(suspects, 2)]
    if every:
        moves = [dict(zip(suspects, p, strict=True)) for p in itertools.permutations(suspects)][1:]
        moves += [dict(enumerate(views[by:] + views[:by])) for by in views[1:]]
        moves.append(dict(enumerate(views[::-1])))
    for move in moves:
        yield tuple(readings[move.get(view, view)] for view in views)


def _reshapings(longer_side: float) -> list[dict[str, object]]:
    scales = {round(scale, 4) for scale in (*_SCALES, *(side / longer_side for side in _SIDES))}
    return [
        *({"turns": turns} for turns in (1, 2, 3)),
        *({"scale": s} for s in sorted(scales) if max(s, 1 / s) > _LEAST_SCALING and s > 0.15),
    ]
