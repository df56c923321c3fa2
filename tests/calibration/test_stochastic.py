import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lof_jax import InputError
from lof_jax.calibration.stochastic import average_pose, stochastic_pose
from lof_jax.evaluation.relative_pose import relative_pose_errors
from lof_jax.geometry.essential import RelativePose
from tests import scenes

CAMERAS = scenes.rig()
_R, _t = np.asarray(CAMERAS.R), np.asarray(CAMERAS.t)
TRUE = RelativePose(_R[1] @ _R[0].T, _t[1] - _R[1] @ _R[0].T @ _t[0])


def test_the_shipped_scorer_finds_the_pose_through_wild_and_missing_points():
    seen = scenes.observe(CAMERAS, scenes.dance(100, fps=10), noise=1.5)
    random = np.random.default_rng(0)
    wild = random.random(seen.weights.shape) < 0.03
    seen.keypoints[wild] += random.normal(0, 80, (wild.sum(), 2))
    pose = stochastic_pose(CAMERAS, scenes.hide(seen, np.s_[:30, 0, 3]))
    assert np.degrees(Rotation.from_matrix(np.array(pose.R) @ TRUE.R.T).magnitude()) < 4
    np.testing.assert_allclose(pose.t, TRUE.t / np.linalg.norm(TRUE.t), atol=0.05)


def test_too_few_keypoints_are_refused():
    with pytest.raises(InputError, match="share 34 keypoints"):
        stochastic_pose(CAMERAS, scenes.observe(CAMERAS, scenes.dance(2)))


def test_rotations_whose_quaternions_differ_in_sign_average_to_the_one_between():
    turns = Rotation.from_euler("y", [[-80], [-100], [-90]], degrees=True).as_matrix()
    mean = jax.jit(average_pose)(RelativePose(turns[:2], np.eye(3)[:2]), np.array([0.5, 0.5]))
    np.testing.assert_allclose(mean.R, turns[2], atol=1e-6)
    np.testing.assert_allclose(mean.t, [0.5**0.5, 0.5**0.5, 0], atol=1e-6)


def test_the_four_errors_have_their_worked_values():
    truth, point = RelativePose(np.eye(3), np.array([-2.0, 0, 0])), np.array([[2.0, 0, 4]])
    turned = RelativePose(Rotation.from_rotvec([0, 0.02, 0]).as_matrix(), truth.t / 2)
    errors = jax.jit(relative_pose_errors)(turned, truth, point, 1000.0)
    # The point moves 0.08 sideways at depth 4; the rays, which crossed at 26.6°, cross 0.02 wider.
    np.testing.assert_allclose(errors, [0.01, 0, 20, 0.175], rtol=0.04, atol=1e-6)
