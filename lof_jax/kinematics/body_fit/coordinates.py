"""From the fit's states to OpenSim's 33 coordinates."""

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.body import pose
from lof_jax.body.rajagopal import COORDINATE_NAMES
from lof_jax.kinematics.body_fit.state import ORIGIN, POSE, TURN

_BALLS = np.array([np.arange(3), *pose.IN_COORDINATES[pose.SHOULDERS]])
_OTHER_BRANCH_COST = 2.0
"""Radians of jump that each second beyond ±90° is worth, in the middle one of three angles.
So is starting there."""


def coordinates_of(
    states: Float[np.ndarray, "frame entry"], fps: float
) -> Float[np.ndarray, "frame 33"]:
    coordinates = np.tile(pose.STANDING, (len(states), 1))
    coordinates[:, pose.IN_COORDINATES], coordinates[:, 3:6] = states[:, POSE], states[:, ORIGIN]
    turns = [
        Rotation.from_quat(states[:, TURN]),
        *(pose.shoulder_turns(states[:, s]) for s in pose.SHOULDERS),
    ]
    for columns, each in zip(_BALLS, turns, strict=True):
        coordinates[:, columns] = continuous(pose.ball_angles(each.as_matrix()), fps)
    return coordinates


def variances_of(
    of_states: Float[np.ndarray, "frame entry"], of_balls: Float[np.ndarray, "frame 3 3"]
) -> Float[np.ndarray, "frame 33"]:
    variances = np.full((len(of_states), len(COORDINATE_NAMES)), np.nan)
    variances[:, pose.IN_COORDINATES], variances[:, 3:6] = of_states[:, POSE], of_states[:, ORIGIN]
    variances[:, _BALLS] = of_balls
    return variances


def continuous(angles: Float[np.ndarray, "frame 3"], fps: float) -> Float[np.ndarray, "frame 3"]:
    """A turn has two sets of three angles. This is the steadiest path through them, unwrapped.

    It keeps to the set whose middle angle is within ±90°, unless the other spares a jump.
    """
    both = np.stack([angles, np.pi + angles * [1, -1, 1]], axis=1)
    stay, switch = (np.abs(_wrapped(angles[1:] - both[:-1, b])).sum(axis=-1) for b in (0, 1))
    path = np.zeros(len(angles), int)
    if (switch < stay + 1).any():
        # The extra cost of ending on the other set is all that Viterbi's recurrence needs of two.
        extra, came = _OTHER_BRANCH_COST, []
        for gap in (switch - stay).tolist():
            came.append((extra + gap < 0, extra < gap))
            extra = min(extra, gap) - min(0.0, extra + gap) + _OTHER_BRANCH_COST / fps
        path[-1] = extra < 0
        for frame in range(len(came) - 1, -1, -1):
            path[frame] = came[frame][path[frame + 1]]
    chosen = np.unwrap(both[np.arange(len(path)), path], axis=0)
    return chosen - 2 * np.pi * np.round(np.median(chosen, axis=0) / (2 * np.pi))


def _wrapped(angles: np.ndarray) -> np.ndarray:
    return (angles + np.pi) % (2 * np.pi) - np.pi
