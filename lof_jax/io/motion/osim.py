"""OpenSim's model file."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from lof_jax.body.forward_kinematics import Body, forward_kinematics
from lof_jax.body.rajagopal import (
    COORDINATE_NAMES,
    RANGES,
    SEGMENT_NAMES,
    SEGMENTS,
    BodySegment,
    Movement,
)
from lof_jax.errors import InputError
from lof_jax.io.files import PathLike, atomic_write
from lof_jax.io.motion.markers import opensim_names
from lof_jax.io.motion.solids import Solid, body_height, require_mass, solids_of, usual_mass
from lof_jax.runtime.programs import stored

logger = logging.getLogger(__name__)

_CREDITS = (
    "Written by lof-jax. The joints and the segments' shares of the mass are those of Rajagopal "
    "et al. (2016), Lai et al. (2017) and Uhlrich et al. (2022). Centres of mass and inertias "
    "are those of solid ellipsoids."
)


def write_osim(path: PathLike, body: Body, mass: float | None = None) -> None:
    """Writes OpenSim's model file: the scaled skeleton, with the markers of a TRC, and no muscles.

    Args:
        path: The `.osim` file.
        body: Scaled to the person, as in `Kinematics`.
        mass: The person's, in kilograms. By default it is estimated from the body's height, and
            the log says so.
    """
    path = Path(path)
    _require_sound(body)
    if mass is None:
        mass = usual_mass(body)
        logger.info(
            "%s weighs %g kg, as is usual at a height of %.2f m. For dynamics, give --mass.",
            *(path, mass, body_height(body)),
        )
    else:
        require_mass(mass)
    document = Element("OpenSimDocument", Version="40000")
    model = SubElement(document, "Model", name=re.sub(r"[^A-Za-z0-9-]", "_", path.stem))
    _set(model, credits=_CREDITS, length_units="meters", force_units="N", gravity=(0, -9.80665, 0))
    bodies, joints, markers = (
        SubElement(SubElement(model, kind, name=kind.lower()), "objects")
        for kind in ("BodySet", "JointSet", "MarkerSet")
    )
    scales = dict(zip(SEGMENT_NAMES, np.asarray(body.scales, float), strict=True))
    solids = solids_of(body, mass)
    standing = {"pelvis_ty": _standing_height_of_pelvis(body, solids)}
    for segment, solid in zip(SEGMENTS, solids, strict=True):
        bodies.append(_body(segment.name, solid))
        joints.append(_joint(segment, scales | {"ground": np.ones(3)}, standing))
    for name, carrier, place in zip(
        opensim_names(body.marker_names), body.marker_segments, body.marker_places, strict=True
    ):
        marker = SubElement(markers, "Marker", name=name)
        _set(marker, socket_parent_frame=_path_of(carrier), location=place)
    indent(document, "\t")
    with atomic_write(path) as draft:
        draft.write_bytes(tostring(document, "UTF-8", xml_declaration=True) + b"\n")


def _require_sound(body: Body) -> None:
    """OpenSim would refuse such a file, or load another body than was meant."""
    scales, places = np.asarray(body.scales), np.asarray(body.marker_places)
    if scales.shape != (len(SEGMENTS), 3) or not (np.isfinite(scales) & (scales > 0)).all():
        raise InputError(
            f"The body's scales, of shape {scales.shape}, cannot be used. "
            f"Give ({len(SEGMENTS)}, 3) positive numbers."
        )
    count = len(body.marker_names)
    if (places.shape, len(body.marker_segments)) != ((count, 3), count) or not (
        np.isfinite(places).all()
    ):
        raise InputError(
            f"The body's {count} markers do not each have a segment and a place. "
            "Give each one segment's name and three finite numbers."
        )
    for name, carrier in zip(body.marker_names, body.marker_segments, strict=True):
        if carrier not in SEGMENT_NAMES:
            raise InputError(
                f"The marker {name} is on {carrier!r}, which the body lacks. "
                "Use one of `Body.segment_names`."
            )
        if re.search(r"[\\/*+]", name):
            raise InputError(
                f"OpenSim allows no \\, /, * or + in a name. Rename the marker {name}."
            )


def _standing_height_of_pelvis(body: Body, solids: Sequence[Solid]) -> float:
    """With every angle at zero and the soles on the ground."""
    origins = np.asarray(
        stored(forward_kinematics)(np.zeros(len(COORDINATE_NAMES)), body.scales).origins
    )
    return -min(
        (origin + centre - radii)[1]
        for origin, solid in zip(origins, solids, strict=True)
        for centre, radii in solid.ellipsoids
    )


def _body(name: str, solid: Solid) -> Element:
    body = Element("Body", name=name)
    components = SubElement(body, "components")
    for index, (centre, radii) in enumerate(solid.ellipsoids):
        frame = _frame(components, f"{name}_solid{index}", "..", centre)
        shape = SubElement(SubElement(frame, "attached_geometry"), "Ellipsoid", name="shape")
        _set(shape, socket_frame="..", radii=radii)
    inertia = solid.inertia[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    _set(body, mass=solid.mass, mass_center=solid.centre, inertia=inertia)
    return body


def _joint(
    segment: BodySegment, scales: dict[str, Float[np.ndarray, "3"]], defaults: dict[str, float]
) -> Element:
    names = dict.fromkeys(movement.coordinate for movement in segment.turns + segment.slides)
    joint = Element("CustomJoint" if names else "WeldJoint", name=segment.joint)
    frames = SubElement(joint, "frames")
    for role, name, place in (
        ("parent", segment.parent, segment.in_parent),
        ("child", segment.name, segment.in_child),
    ):
        _frame(frames, f"{name}_offset", _path_of(name), scales[name] * place)
        _set(joint, **{f"socket_{role}_frame": f"{name}_offset"})
    if not names:
        return joint
    coordinates = SubElement(joint, "coordinates")
    for name in names:
        coordinate = SubElement(coordinates, "Coordinate", name=name)
        # Real people pass the limits, and a clamped coordinate would not follow the .mot there.
        _set(coordinate, default_value=defaults.get(name, 0), clamped="false", locked="false")
        if name in RANGES:
            _set(coordinate, range=RANGES[name])
    transform = SubElement(joint, "SpatialTransform")
    _add_axes(transform, "rotation", segment.turns, 1)
    # As in `forward_kinematics`, the knee's slide grows with the femur's length.
    _add_axes(transform, "translation", segment.slides, scales[segment.parent][1])
    return joint


def _add_axes(transform: Element, kind: str, movements: Sequence[Movement], scale: float) -> None:
    """OpenSim wants three that are not parallel, even where nothing moves along them."""
    used = np.reshape([movement.axis for movement in movements], (-1, 3))
    for index, axis in enumerate([*used, *(null_space(used).T if movements else np.eye(3))]):
        element = SubElement(transform, "TransformAxis", name=f"{kind}{index + 1}")
        _set(element, axis=axis / np.linalg.norm(axis))
        if index >= len(movements):
            _set(SubElement(element, "Constant", name="function"), value=0)
            continue
        coordinate, _, polynomial = movements[index]
        _set(element, coordinates=coordinate)
        # Only a LinearFunction makes OpenSim take the coordinate for an angle, and read degrees.
        function = "LinearFunction" if len(polynomial) == 2 else "PolynomialFunction"
        coefficients = np.multiply(polynomial, scale)
        _set(SubElement(element, function, name="function"), coefficients=coefficients)


def _frame(holder: Element, name: str, parent: str, place: Float[np.ndarray, "3"]) -> Element:
    frame = SubElement(holder, "PhysicalOffsetFrame", name=name)
    _set(frame, socket_parent=parent, translation=place)
    return frame


def _path_of(segment: str) -> str:
    return "/ground" if segment == "ground" else f"/bodyset/{segment}"


def _set(element: Element, **properties: ArrayLike) -> None:
    for name, value in properties.items():
        words = [value] if isinstance(value, str) else [f"{x:z.9g}" for x in np.ravel(value)]
        SubElement(element, name).text = " ".join(words)
