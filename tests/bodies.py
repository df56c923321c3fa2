"""The trials of `data/angles`, whose angles and points come from OpenSim, as `Kinematics`."""

import numpy as np

import lof_jax
from lof_jax import Body, Kinematics
from lof_jax.body.rajagopal import IS_ANGLE


def true_trial(shared, trial):
    """The true kinematics, with a made-up `sigma` of 2°, and the true points with Z up."""
    path = shared / "data" / "angles" / trial / "truth.npz"
    with np.load(path) as truth:
        names, segments = truth["coordinate_names"].tolist(), truth["body_names"].tolist()
        values = truth["coordinates"][:, [names.index(name) for name in Body.coordinate_names]]
        body = Body(
            truth["body_scales"][[segments.index(name) for name in Body.segment_names]],
            truth["point_offsets"],
            tuple(truth["joint_names"].tolist()),
            tuple(truth["point_bodies"].tolist()),
        )
    coordinates = np.where(IS_ANGLE, np.radians(values), values)
    sigma = np.tile(np.where(IS_ANGLE, np.radians(2), 0.01), (len(values), 1))
    return Kinematics(coordinates, sigma, (), body, 60.0, np.eye(3)[2]), lof_jax.read_motion(path)
