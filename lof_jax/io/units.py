"""Units of length that files use."""

from typing import Literal

from lof_jax.errors import InputError

Unit = Literal["m", "cm", "mm"]

METRES_PER_UNIT: dict[Unit, float] = {"m": 1.0, "cm": 0.01, "mm": 0.001}


def as_unit(name: object, source: object) -> Unit:
    """The unit that `source`, a file or an option, calls `name`."""
    for unit in METRES_PER_UNIT:
        if str(name).strip().lower() == unit:
            return unit
    raise InputError(f"{source} gives the unit {name!r}. Use {', '.join(METRES_PER_UNIT)}.")
