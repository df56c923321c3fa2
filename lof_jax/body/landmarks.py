"""Where detectors' points lie on the unscaled body."""

from typing import NamedTuple

import numpy as np

from lof_jax.body.anatomy import KNOWN_JOINTS
from lof_jax.body.rajagopal import SEGMENT_NAMES, SEGMENTS, Vector, mirrored, on_the_left
from lof_jax.body.skeleton import Skeleton


class Landmark(NamedTuple):
    segment: str
    place: Vector


def _start_of(child: str) -> Landmark:
    segment = SEGMENTS[SEGMENT_NAMES.index(child)]
    return Landmark(segment.parent, segment.in_parent)


_RIGHT = {
    "hip": _start_of("femur_r"),
    "knee": Landmark("tibia_r", (0.0, 0.0, 0.0)),
    "ankle": _start_of("talus_r"),
    # On the arm, so that it goes with the shoulder girdle.
    "shoulder": Landmark("humerus_r", (0.0, 0.0, 0.0)),
    "elbow": _start_of("ulna_r"),
    "wrist": _start_of("hand_r"),
    # Rounded from the marker sets of Pose2Sim.
    "heel": Landmark("calcn_r", (0.014, 0.023, -0.002)),
    "big_toe": Landmark("toes_r", (0.065, 0.01, -0.015)),
    "small_toe": Landmark("toes_r", (0.027, 0.01, 0.029)),
}
FITTED = {
    **{f"right_{part}": landmark for part, landmark in _RIGHT.items()},
    **{f"left_{p}": Landmark(on_the_left(s), mirrored(place)) for p, (s, place) in _RIGHT.items()},
}
"""The points that the body is fitted to. The model has no neck and no wrist, so the head's and the
hands' points would only bend its spine and its elbows."""
FITTED_NAMES = tuple(FITTED)
CARRIERS = np.array([SEGMENT_NAMES.index(landmark.segment) for landmark in FITTED.values()])

# BlazePose has one point for all toes, which stands in for the big one.
_FOOT_TIP = (0.036, 0.01, 0.0)
# Metres by which a hip point lies outside the joint's centre. People mark it near the trochanter in
# the photographs that detectors learn from, and Human3.6M's lies further out still.
_HIP_OUTSIDE = dict.fromkeys(
    ["blazepose33", "body25", "body25b", "halpe26", "coco17", "coco18"], 0.02
)
_HIP_OUTSIDE |= {"h36m17": 0.04}
_HAND = ("thumb", "finger")


def fitted_joints(skeleton: Skeleton) -> np.ndarray:
    """The skeleton's joint for each of `FITTED`, or -1."""
    index = {name.replace("foot_tip", "big_toe"): j for j, name in enumerate(skeleton.joint_names)}
    index |= {name: joint for joint, name in enumerate(skeleton.joint_names)}
    return np.array([index.get(name, -1) for name in FITTED])


def usual_places(skeleton: Skeleton) -> np.ndarray:
    """(point, 3) of `FITTED`, for this skeleton's detector."""
    places = np.array([landmark.place for landmark in FITTED.values()])
    for point, (name, joint) in enumerate(zip(FITTED, fitted_joints(skeleton), strict=True)):
        if joint >= 0 and skeleton.joint_names[joint].endswith("foot_tip"):
            places[point] = _FOOT_TIP
        if name.endswith("hip"):
            places[point, 2] += np.copysign(_HIP_OUTSIDE.get(skeleton.name, 0), places[point, 2])
    return places


def carrier_of(skeleton: Skeleton, joint: int) -> str | None:
    """The segment on which a joint rides. None for one that hangs on no human joint."""
    name, parent = skeleton.joint_names[joint], skeleton.parents[joint]
    side, _, part = name.partition("_")
    if (landmark := FITTED.get(name.replace("foot_tip", "big_toe"))) is not None:
        return landmark.segment
    if side in ("left", "right") and part.endswith(_HAND):
        return f"hand_{side[0]}"
    if name in KNOWN_JOINTS:
        return "pelvis" if name == "pelvis" else "torso"
    return None if parent < 0 else carrier_of(skeleton, parent)
