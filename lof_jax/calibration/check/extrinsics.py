"""Faults in where the cameras stand, once the inputs are read rightly."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from lof_jax.body.proportions import ADULT_HEIGHTS, HUMAN_HEIGHTS
from lof_jax.calibration.check.fault import Fault, listed
from lof_jax.calibration.check.hypotheses import Pair
from lof_jax.calibration.scale import units_that_fit
from lof_jax.correspondence.ray_residuals import MOST_SCATTER, Agreement
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.units import METRES_PER_UNIT, Unit

# Depth is then seven times as uncertain as the other directions.
_LEAST_ANGLE = math.radians(8)
# One of two cameras is singled out if it disagrees with the rest this many times as much.
_CLEAR_LEAD = 1.6
_METRES_PER = {**METRES_PER_UNIT, "inches": 0.0254, "feet": 0.3048}
# In body radii. Beyond this, the linear fit that tells the rotation no longer holds.
_SMALL_ANGLES = 3.3
_ROUNDING = 1e-6


def moved_cameras(names: Sequence[str], agreements: Mapping[Pair, Agreement]) -> list[Fault]:
    """Blames as few cameras as account for all pairs that disagree, the worst first."""
    excess = {pair: agreement.parts.excess for pair, agreement in agreements.items()}
    faults = []
    while bad := [pair for pair, value in excess.items() if value > 1]:
        # Capped, so that a camera is blamed for disagreeing with many, and not with one greatly.
        scores = {
            view: sum(min(value, 2) for pair, value in excess.items() if view in pair)
            for view in sorted({view for pair in bad for view in pair})
        }
        worst = max(scores, key=lambda view: scores[view])
        own = [pair for pair in bad if worst in pair]
        blamed = [worst]
        if len(own) == 1:
            blamed = _of_pair(own[0], excess)
        faults.append(_moved([names[view] for view in blamed], [agreements[pair] for pair in own]))
        excess = {pair: value for pair, value in excess.items() if not set(blamed) & set(pair)}
    return faults


def _of_pair(pair: Pair, excess: Mapping[Pair, float]) -> list[int]:
    """The one that also agrees less with the other cameras, or both."""
    others = [
        [v for other, v in excess.items() if view in other and other != pair] for view in pair
    ]
    if all(others):
        for view, own, partner in zip(pair, others, others[::-1], strict=True):
            if np.mean(own) > _CLEAR_LEAD * max(np.mean(partner), 0.15):
                return [view]
    return list(pair)


def _moved(names: Sequence[str], agreements: Sequence[Agreement]) -> Fault:
    systematic, scatter, rotation = np.max([agreement.parts for agreement in agreements], axis=0)
    alone = len(names) == 1
    finding = f"The rays of {listed(names)} miss {'the others' if alone else 'each other'}"
    if systematic < 1:
        finding += f" by {max(systematic, scatter):.0%} of the body's radius"
    else:
        finding += " by more than the body's radius"
    if scatter > MOST_SCATTER:
        cause = (
            "Check that this is the calibration of this session, and that the inputs show the "
            "same subject in the same take, at the same frame rate."
        )
    else:
        is_told = systematic < _SMALL_ANGLES and rotation > 0.005
        how_far = f", by {math.degrees(rotation):.1f}° or more," if is_told else ""
        cause = (
            f"{'It' if alone else 'One of them'} has moved{how_far} since the calibration, or was "
            "calibrated poorly. Calibrate again; `lof-jax calibrate` can do so from this take."
        )
    remedy = f" Or leave {names[0]} out with --cameras." if alone else ""
    return Fault("extrinsics", tuple(names), f"{finding}. {cause}{remedy}")


def no_baseline(cameras: Cameras) -> Fault | None:
    centres = np.asarray(cameras.centres)
    if np.ptp(centres, axis=0).max() > _ROUNDING * np.abs(centres).max():
        return None
    message = (
        f"The calibration puts {listed(cameras.labels)} in one place, so they give no depth. "
        "Give one that holds each camera's position."
    )
    return Fault("baseline", cameras.labels, message)


def short_baseline(names: Sequence[str], agreements: Mapping[Pair, Agreement]) -> Fault | None:
    """No two cameras see the subject from directions far enough apart."""
    if not agreements:
        return None
    pair = max(agreements, key=lambda pair: agreements[pair].angle)
    angle = max(agreements[pair].angle, 0)
    if angle >= _LEAST_ANGLE or agreements[pair].parts.excess > 1:
        return None
    message = (
        f"{listed(names)} stand too close together for the subject's distance: their rays meet "
        f"at {math.degrees(angle):.1f}°{' at most' if len(names) > 2 else ''}, so depth is "
        f"{1 / max(angle, 0.01):.0f} times as uncertain as the other directions. Move the "
        "cameras apart, ideally to between 60° and 120°, and calibrate again."
    )
    return Fault("baseline", tuple(names), message)


def wrong_unit(names: Sequence[str], height: float, unit: Unit | None) -> Fault | None:
    """A human body comes out at no human's size: in the cameras' unit, or in any if it is None."""
    fitting = units_that_fit(height, HUMAN_HEIGHTS, METRES_PER_UNIT)
    if (unit in fitting) if unit else fitting:
        return None
    if unit:
        metres = height * METRES_PER_UNIT[unit]
        finding = f"With the calibration in {unit}, the person is about {metres:.4g} m tall."
    else:
        finding = f"The person is about {height:.4g} units tall, which fits neither m, cm nor mm."
    if not (true := next(iter(units_that_fit(height, ADULT_HEIGHTS, _METRES_PER)), None)):
        remedy = (
            "Check the size of the board's squares or the wand that the calibration was made "
            "with, and that no camera has turned since."
        )
    elif true in METRES_PER_UNIT:
        remedy = f"Its lengths fit {true}: give --units {true}."
    else:
        remedy = f"The lengths fit {true}: multiply each translation by {_METRES_PER[true]}."
    return Fault("units", tuple(names), f"{finding} {remedy}")
