import numpy as np
import pytest

from lof_jax.calibration.bundle_adjustment import residuals
from lof_jax.calibration.lenses import LensEstimate
from lof_jax.detection.videos import through_lenses
from lof_jax.detection.virtual_cameras import typical_cameras
from lof_jax.detections import Detections, ViewDetections
from lof_jax.geometry.essential import normalised_points
from tests import scenes


@pytest.mark.parametrize(
    ("focal_length", "distortion", "is_fisheye"),
    [(0.8, 0.15, False), (0.7, -0.2, False), (0.46, -1.4, True)],
)
def test_opencvs_terms_give_the_same_rays_up_to_the_corners(focal_length, distortion, is_fisheye):
    lenses = LensEstimate.of_phones(np.array([[1920, 1080]]), ["a"])
    lenses = lenses.at(np.array([[np.log(focal_length), distortion]]))
    pixels = np.linspace([0, 0], [1919, 1079], 20)[None, None]
    points, cameras = lenses.undistort(lenses.in_picture(pixels)), lenses.to_cameras()
    assert (cameras.fisheye is not None) == is_fisheye
    np.testing.assert_allclose(lenses.distort(points), lenses.in_picture(pixels), atol=1e-12)
    np.testing.assert_allclose(normalised_points(cameras, pixels), points, atol=0.004)


def test_limb_directions_are_turned_to_the_ray_of_the_lens_that_was_found():
    rig = scenes.rig((0,))
    keypoints, sizes = np.full((1, 17, 2), [1700.0, 300.0], np.float32), np.array([[1920, 1080]])
    along = [
        np.asarray(c.rays(keypoints))[0, :16] @ np.asarray(c.R[0]).T
        for c in (typical_cameras(sizes), rig)
    ]
    view = ViewDetections("", np.arange(1), keypoints, np.ones((1, 17)), along[0][None])
    turned = through_lenses(Detections((view,), 1, scenes.H36M, 30, sizes), rig)
    assert np.abs(along[0] - along[1]).max() > 0.05
    np.testing.assert_allclose(turned.views[0].limb_directions[0], along[1], atol=1e-5)


def test_the_reduced_gradient_is_that_of_the_cost_with_the_joints_at_their_best(x64):
    random, rig, truth = (
        np.random.default_rng(0),
        scenes.rig(),
        scenes.dance(2)[:, :3].astype(float),
    )
    local = np.asarray(rig.to_camera_frame(truth), float)
    points = local[..., :2] / local[..., 2:] + random.normal(0, 0.002, (2, 2, 3, 2))
    directions = np.diff(local, axis=2) / 0.42
    frames = points, np.ones((2, 2, 3)), directions, np.ones((2, 2, 2))
    unknowns = random.normal(0, 0.003, (2, residuals.OFFSETS.start + 6))
    unknowns[:, residuals.ROTATION] = 0
    unknowns[:, residuals.TRANSLATION] += np.asarray(rig.t)
    ends = np.array([[0, 1], [1, 2]])
    model = residuals.Model(
        np.asarray(rig.R, float),
        unknowns,
        np.log([0.4, 0.44]),
        np.full(2, 0.003),
        np.full(2, 0.03),
        ends,
        ends,
    )
    joints, still = truth, np.zeros(unknowns.size + 2)
    for _ in range(60):
        reduced, moves = residuals.linearise(model, joints, frames)
        joints = residuals.update_joints(model, still, joints, frames, moves)[0]

    def cost(step):
        moved = model._replace(
            unknowns=unknowns + step[:-2].reshape(2, -1), log_lengths=model.log_lengths + step[-2:]
        )
        return float(residuals.update_joints(moved, step, joints, frames, moves)[1])

    slopes = [(cost(step) - cost(-step)) / 2e-6 for step in 1e-6 * np.eye(len(still))]
    np.testing.assert_allclose(reduced.gradient, slopes, rtol=1e-3, atol=1e-3)
