"""Tells the user who was found, and checks `--person` against it."""

import logging
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError

logger = logging.getLogger(__name__)


class RaysMissError(InputError):
    """The views show someone, and the calibration says that it is not the same person."""


def describe(frames: str, pixels: dict[str, Float[np.ndarray, "2"]]) -> str:
    """`pixels` says where each camera first sees the person."""
    places = ", ".join(f"{camera} at ({x:.0f}, {y:.0f})" for camera, (x, y) in pixels.items())
    return f"{frames}, in {places}"


def announce(people: Sequence[str], person: int) -> None:
    listed = "".join(f"\n  person {index}: {text}" for index, text in enumerate(people))
    if person >= len(people):
        found = "one person was" if len(people) == 1 else f"{len(people)} people were"
        raise InputError(
            f"There is no person {person}: {found} found in two cameras or more, and --person "
            f"counts from 0.{listed}"
        )
    if len(people) > 1:
        logger.info(
            "Found %d people, numbered by how much the cameras see of them, then by size:%s\n"
            "Following person %d. --person N picks another.",
            *(len(people), listed, person),
        )


def warn_of_return(lost: int, found: int) -> None:
    logger.warning(
        "The person was lost after frame %d, and someone is followed again from frame %d. "
        "Check in the preview that it is the same person.",
        *(lost, found),
    )
