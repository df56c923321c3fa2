import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lof_jax.evaluation.metrics import mean_error, pck, pose_errors
from tests import scenes

TRUTH = scenes.dance(1)[0]
errors_of = jax.jit(lambda pose, truth=TRUTH: pose_errors(scenes.H36M, pose, truth))


def test_each_error_forgives_what_it_should():
    shifted = errors_of(TRUTH + np.array([0.03, 0, 0.04]))
    np.testing.assert_allclose(shifted.absolute, 50, atol=1e-3)
    np.testing.assert_allclose(shifted.relative, 0, atol=1e-3)
    turned = errors_of(1.2 * Rotation.from_euler("z", 30, degrees=True).apply(TRUTH))
    np.testing.assert_allclose(turned.procrustes, 0, atol=1e-2)
    assert turned.relative.mean() > 50
    assert 25 < turned.limb_angles.max() <= 30.01
    assert errors_of(TRUTH * [1, -1, 1]).procrustes.mean() > 20


def test_no_label_is_left_out_and_no_estimate_is_a_miss():
    pose, truth = TRUTH + np.array([0.01, 0, 0]), TRUTH.copy()
    pose[0], truth[1] = np.nan, np.nan
    errors = np.asarray(errors_of(pose, truth).absolute)
    assert mean_error(errors) == pytest.approx(10, abs=1e-3)
    assert (pck(errors, 50), pck(errors, 5)) == (100 * 15 / 16, 0)
