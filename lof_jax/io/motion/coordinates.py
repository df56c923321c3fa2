"""Joint angles and their body as the arrays of a motion `.npz`, in the units of OpenSim's files."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from lof_jax.body.forward_kinematics import Body
from lof_jax.body.rajagopal import COORDINATE_NAMES, IS_ANGLE, SEGMENT_NAMES
from lof_jax.errors import InputError
from lof_jax.io.npz import Archive
from lof_jax.take import Kinematics

FILE_UNITS = np.where(IS_ANGLE, np.degrees(1), 1)
"""Each coordinate's factor from radians and metres to degrees and metres."""


def kinematics_arrays(kinematics: Kinematics) -> dict[str, np.ndarray]:
    body = kinematics.body
    return {
        "up": kinematics.up,
        "coordinates": (kinematics.coordinates * FILE_UNITS).astype(np.float32),
        "coordinate_names": np.array(COORDINATE_NAMES),
        "coordinate_sigma": (kinematics.sigma * FILE_UNITS).astype(np.float32),
        "held_coordinates": np.array(kinematics.held, str),
        "segment_names": np.array(SEGMENT_NAMES),
        "segment_scales": np.asarray(body.scales),
        "marker_names": np.array(body.marker_names, str),
        "marker_segments": np.array(body.marker_segments, str),
        "marker_places": np.asarray(body.marker_places),
    }


def kinematics_in(
    archive: Archive, fps: float, up: Float[np.ndarray, "3"] | None
) -> Kinematics | None:
    """None without a body: other programs' files have `coordinates` too, of their own models."""
    if "segment_scales" not in archive or "coordinates" not in archive:
        return None
    if up is None:
        raise InputError("it has joint angles, and no `up` to place them by. Save it with `up`.")
    order = _order(archive, "coordinate", COORDINATE_NAMES)
    coordinates, sigma = (
        archive.floats(key, "frame coordinate")[:, order] / FILE_UNITS
        for key in ("coordinates", "coordinate_sigma")
    )
    coordinates[np.isnan(coordinates).any(axis=1)] = np.nan
    if (sigma < 0).any():
        raise InputError("`coordinate_sigma` has negative values. Save standard deviations.")
    held = _known_names(archive, "held_coordinates", "held", COORDINATE_NAMES)
    return Kinematics(coordinates, sigma, held, _body(archive), fps, up)


def _body(archive: Archive) -> Body:
    order = _order(archive, "segment", SEGMENT_NAMES)
    scales = archive.floats("segment_scales", "segment 3")[order]
    if not (scales > 0).all():
        raise InputError("`segment_scales` must hold positive numbers. Save it again.")
    names = archive.names("marker_names", "marker")
    places = archive.floats("marker_places", "marker 3")
    if np.isnan(places).any():
        raise InputError("`marker_places` must hold finite numbers. Save it again.")
    segments = _known_names(archive, "marker_segments", "marker", SEGMENT_NAMES)
    return Body(scales, places, names, segments)


def _order(archive: Archive, axis: str, wanted: Sequence[str]) -> list[int]:
    names = archive.names(f"{axis}_names", axis)
    if lacking := [name for name in wanted if name not in names]:
        raise InputError(
            f"`{axis}_names` lacks {lacking[0]}. Save all {len(wanted)} {axis}s of the body."
        )
    return [names.index(name) for name in wanted]


def _known_names(archive: Archive, key: str, axis: str, known: Sequence[str]) -> tuple[str, ...]:
    names = archive.names(key, axis)
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"`{key}` names {unknown[0]!r:.40}, which the body lacks. "
            f"Use its own names, such as {known[0]}."
        )
    return names
