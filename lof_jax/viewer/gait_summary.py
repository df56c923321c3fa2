"""A gait as the report's page reads it: plain lists, with None for what is missing."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lof_jax.kinematics.angles import Angle
from lof_jax.kinematics.gait import Gait
from lof_jax.kinematics.gait_events import SIDES
from lof_jax.kinematics.model_angles import HEADING

_KINDS = ("Walking", "Running")
# The figure, its title and unit, the factor to that unit, its decimals, and whether it has sides.
_ROWS = (
    ("speed", "Speed", "m/s", 1, 2, False),
    ("cadence", "Cadence", "steps/min", 1, 1, False),
    ("step_length", "Step length", "m", 1, 2, True),
    ("step_time", "Step time", "ms", 1000, 0, True),
    ("stance_share", "Stance", "% of cycle", 100, 1, True),
)


def describe_gait(gait: Gait, angles: Sequence[Angle]) -> dict[str, Any]:
    landings = {
        step.end: [round(step.length, 3), _KINDS[step.running].lower(), step.steady]
        for step in gait.steps
    }
    kinds = {name: gait.only(running=name == "Running") for name in _KINDS}
    return {
        "contacts": [
            [side, *_numbers([strike, toe_off], 2), *landings.get(strike, [])]
            for side, strike, toe_off in gait.contacts
        ],
        "kinds": [
            _describe_kind(name, part, angles)
            for name, part in kinds.items()
            if any(step.steady for step in part.steps)
        ],
    }


def _describe_kind(name: str, gait: Gait, angles: Sequence[Angle]) -> dict[str, Any]:
    each, rows = [gait.figures(sides) for sides in ((0, 1), (0,), (1,))], []
    for field, title, unit, factor, decimals, sided in _ROWS:
        figures = [getattr(figures, field) for figures in each]
        columns = [[*_numbers([factor * mean, factor * sd], 4), n] for mean, sd, n in figures]
        columns = columns if sided else [columns[0], None, None]
        rows.append({"title": title, "unit": unit, "decimals": decimals, "columns": columns})
    return {
        "name": name,
        "onBelt": any(step.on_belt for step in gait.steps),
        "steps": sum(step.steady for step in gait.steps),
        "leftOut": sum(not step.steady for step in gait.steps),
        "figures": rows,
        "curves": list(_curves(gait, angles)),
    }


def _curves(gait: Gait, angles: Sequence[Angle]) -> Iterator[dict[str, Any]]:
    """The pelvis and the trunk have no side, and are shown over the cycles of each foot."""
    stances = [gait.figures([side]).stance_share for side in range(2)]
    for angle in angles:
        for side, name in enumerate(SIDES):
            if not stances[side].count or (angle.name in SIDES and angle.name != name):
                continue
            kind, definition = angle.kind, angle.definition
            curves = np.degrees(gait.curves(angle.radians, side))
            if kind == HEADING:
                kind, definition = (
                    "Pelvis rotation",
                    "Positive is left of the cycle's mean heading.",
                )
                curves -= curves.mean(axis=1, keepdims=True)
            yield {
                "kind": kind,
                "name": name,
                "definition": definition,
                "cycles": len(curves),
                "stance": 100 * stances[side].mean,
                "mean": _numbers(curves.mean(axis=0), 2),
                "sd": _numbers(curves.std(axis=0, ddof=1), 2) if len(curves) > 1 else None,
            }


def _numbers(values: Sequence[float] | np.ndarray, decimals: int) -> list[float | None]:
    return [round(float(value), decimals) if np.isfinite(value) else None for value in values]
