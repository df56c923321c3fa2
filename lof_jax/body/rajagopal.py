"""The body of Rajagopal et al. (2016), with the changes of Lai et al. (2017) and Uhlrich et al.
(2022), as data: OpenCap's LaiUhlrich2022, less its muscles and patellae.

X is forward, Y up and Z to the right, in metres. With every coordinate at zero, all segments have
the ground's axes: the person stands with the arms hanging and the palms forward.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

Vector = tuple[float, float, float]

_X, _Y, _Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
_NOWHERE = (0.0, 0.0, 0.0)


class Movement(NamedTuple):
    """A turn about an axis, or a slide along one, by a polynomial in one coordinate."""

    coordinate: str
    axis: Vector
    """Of about unit length."""
    polynomial: tuple[float, ...] = (1.0, 0.0)
    """The highest power first."""


@dataclasses.dataclass(frozen=True)
class BodySegment:
    """A rigid part of the unscaled body, and the joint on which it hangs."""

    name: str
    parent: str
    joint: str
    mass: float
    """Kilograms."""
    in_parent: Vector
    turns: tuple[Movement, ...] = ()
    """About moving axes, in this order."""
    slides: tuple[Movement, ...] = ()
    """Along the parent's axes."""
    in_child: Vector = _NOWHERE


def _ball(*coordinates: str) -> tuple[Movement, ...]:
    return tuple(map(Movement, coordinates, (_Z, _X, _Y)))


def _knee() -> BodySegment:
    """As it bends, the shin turns inward by up to 15°, tilts, and slides."""
    frame = Rotation.from_euler("XYZ", [-1.64157, 1.44618, 1.5708]).as_matrix()
    x, y, z = map(tuple, frame.T.tolist())
    angle = "knee_angle_r"
    return BodySegment(
        *("tibia_r", "femur_r", "walker_knee_r", 3.708, (-0.0045, -0.4096, -0.00175)),
        turns=(
            Movement(angle, x),
            Movement(angle, z, (0.0108321, -0.0252183, -0.0328478, 0.0791, 0.0)),
            Movement(angle, y, (0.0251658, -0.16948, 0.369499, 0.0)),
        ),
        slides=(
            Movement(angle, x, (0.000159045, -0.00101515, 0.00181751, 2.64143e-5, -7.747e-7)),
            Movement(angle, y, (-0.000579688, 0.00507977, -0.0114424, 0.00393691, -2.51635e-5)),
            Movement(angle, z, (0.00120809, -0.00445361, 0.000611649, 0.00626543, -1.46191e-5)),
        ),
        in_child=(-0.00809, -0.003535, -0.001485),
    )


_RIGHT_LEG = (
    BodySegment(
        *("femur_r", "pelvis", "hip_r", 9.301, (-0.056276, -0.07849, 0.07726)),
        _ball("hip_flexion_r", "hip_adduction_r", "hip_rotation_r"),
    ),
    _knee(),
    BodySegment(
        *("talus_r", "tibia_r", "ankle_r", 0.1, (-0.01, -0.4, 0.0)),
        (Movement("ankle_angle_r", (-0.10501, -0.17402, 0.97913)),),
    ),
    BodySegment(
        *("calcn_r", "talus_r", "subtalar_r", 1.25, (-0.04877, -0.04195, 0.00792)),
        (Movement("subtalar_angle_r", (0.78718, 0.60475, -0.12095)),),
    ),
    BodySegment(
        *("toes_r", "calcn_r", "mtp_r", 0.217, (0.1788, -0.002, 0.00108)),
        (Movement("mtp_angle_r", (0.58095, 0.0, -0.81394)),),
    ),
)
_RIGHT_ARM = (
    BodySegment(
        *("humerus_r", "torso", "acromial_r", 2.033, (0.003155, 0.3715, 0.17)),
        _ball("arm_flex_r", "arm_add_r", "arm_rot_r"),
    ),
    BodySegment(
        *("ulna_r", "humerus_r", "elbow_r", 0.608, (0.013144, -0.286273, -0.009595)),
        (Movement("elbow_flex_r", (0.22605, 0.02227, 0.97386)),),
    ),
    BodySegment(
        *("radius_r", "ulna_r", "radioulnar_r", 0.608, (-0.006727, -0.013007, 0.026083)),
        (Movement("pro_sup_r", (0.05640, 0.99841, 0.00195)),),
    ),
    BodySegment("hand_r", "radius_r", "radius_hand_r", 0.458, (-0.0088, -0.23584, 0.01361)),
)


def on_the_left(name: str) -> str:
    return name.removesuffix("_r") + "_l" * name.endswith("_r")


def mirrored(place: Vector) -> Vector:
    return place[0], place[1], -place[2]


def _left(right: BodySegment) -> BodySegment:
    """Its axes are such that a positive angle means the same on both sides."""

    def moved(movements: tuple[Movement, ...], sign: float) -> tuple[Movement, ...]:
        return tuple(
            Movement(on_the_left(name), (sign * x, sign * y, -sign * z), polynomial)
            for name, (x, y, z), polynomial in movements
        )

    return BodySegment(
        *(on_the_left(right.name), on_the_left(right.parent), on_the_left(right.joint)),
        *(right.mass, mirrored(right.in_parent), moved(right.turns, -1), moved(right.slides, 1)),
        mirrored(right.in_child),
    )


TRANSLATIONS = ("pelvis_tx", "pelvis_ty", "pelvis_tz")
"""The coordinates that are in metres. All others are angles."""

SEGMENTS = (
    BodySegment(
        *("pelvis", "ground", "ground_pelvis", 11.777, _NOWHERE),
        _ball("pelvis_tilt", "pelvis_list", "pelvis_rotation"),
        tuple(map(Movement, TRANSLATIONS, (_X, _Y, _Z))),
    ),
    *_RIGHT_LEG,
    *map(_left, _RIGHT_LEG),
    BodySegment(
        *("torso", "pelvis", "back", 26.827, (-0.1007, 0.0815, 0.0)),
        _ball("lumbar_extension", "lumbar_bending", "lumbar_rotation"),
    ),
    *_RIGHT_ARM,
    *map(_left, _RIGHT_ARM),
)
"""Each after its parent."""
SEGMENT_NAMES = tuple(segment.name for segment in SEGMENTS)
COORDINATE_NAMES = tuple(
    dict.fromkeys(m.coordinate for segment in SEGMENTS for m in segment.turns + segment.slides)
)
"""In the order of the columns of OpenSim's files."""
IS_ANGLE = np.array([name not in TRANSLATIONS for name in COORDINATE_NAMES])

_RIGHT_RANGES = {
    "hip_flexion_r": (-30, 120),
    "hip_adduction_r": (-50, 30),
    "hip_rotation_r": (-40, 40),
    "knee_angle_r": (0, 140),
    "ankle_angle_r": (-50, 50),
    "subtalar_angle_r": (-35, 35),
    "mtp_angle_r": (-45, 30),
    **dict.fromkeys(["lumbar_extension", "lumbar_bending", "lumbar_rotation"], (-90, 90)),
    "elbow_flex_r": (0, 150),
    "pro_sup_r": (0, 120),
}
RANGES = {
    name: (math.radians(low), math.radians(high))
    for right, (low, high) in _RIGHT_RANGES.items()
    for name in (right, on_the_left(right))
}
"""Radians, of the coordinates that have limits. Real people pass them at times."""
