"""Bodies in motion, with exact angles: the trials of `data/angles`, and a made-up walk."""

import numpy as np

import lof_jax
from lof_jax import Body, Kinematics
from lof_jax.body.landmarks import FITTED
from lof_jax.body.rajagopal import IS_ANGLE
from lof_jax.geometry.axes import y_up_rotation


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


def column(name):
    return Body.coordinate_names.index(name)


def stroll(frames=120, fps=60.0, **degrees):
    """(frame, 33) radians of a made-up walk on the spot. `degrees` replace its coordinates."""
    phase = 2 * np.pi * np.arange(frames) / fps
    values = {"pelvis_tilt": -3, "lumbar_extension": -8, "lumbar_rotation": 5 * np.sin(phase)}
    for side, swing in (("r", phase), ("l", phase + np.pi)):
        values |= {
            f"hip_flexion_{side}": 12 + 20 * np.sin(swing),
            f"knee_angle_{side}": 32 + 27 * np.sin(swing + 1.4),
            f"ankle_angle_{side}": 3 + 9 * np.sin(swing - 2),
            f"arm_flex_{side}": -15 * np.sin(swing),
            f"arm_add_{side}": -10,
            f"elbow_flex_{side}": 40 - 10 * np.sin(swing),
            f"pro_sup_{side}": 90,
        }
    coordinates = np.zeros((frames, len(Body.coordinate_names)))
    for name, value in (values | degrees).items():
        coordinates[:, column(name)] = np.radians(value)
    coordinates[:, column("pelvis_ty")] = 0.95
    return coordinates


def points_of(coordinates, scales=None):
    """The fitted landmarks of a body in these coordinates, with Z up, and their skeleton."""
    scales = np.ones((20, 3)) if scales is None else scales
    segments, places = zip(*FITTED.values(), strict=True)
    places = places * scales[[Body.segment_names.index(name) for name in segments]]
    points = Body(scales, places, tuple(FITTED), segments).markers(coordinates)
    return np.array(points) @ y_up_rotation(np.eye(3)[2]), lof_jax.skeleton_for(list(FITTED))
