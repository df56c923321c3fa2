import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lof_jax
from lof_jax.triangulation.sii import triangulate_dlt_sii
from tests import scenes
from tests.triangulation.derivatives import both_modes, quick_jit


def from_svd_mm(degrees, noise, **options):
    cameras = scenes.rig((0, degrees))
    seen = scenes.observe(cameras, scenes.dance(60), noise)
    weights = np.random.default_rng(0).uniform(0.3, 1, seen.weights.shape)
    result = triangulate_dlt_sii(cameras, seen.keypoints, weights, **options)
    return scenes.error_mm(result, lof_jax.triangulate_dlt(cameras, seen.keypoints, weights))


@pytest.mark.parametrize("degrees", [15, 90])
def test_two_iterations_reach_the_svd_in_float32(degrees):
    assert np.quantile(from_svd_mm(degrees, noise=5), 0.99) < 0.1


def test_more_iterations_close_the_gap_on_a_noisy_facing_pair():
    assert np.nanquantile(from_svd_mm(172, noise=10), 0.95) > 0.1
    assert np.nanquantile(from_svd_mm(172, noise=10, iterations=8), 0.95) < 0.01


checked = both_modes(triangulate_dlt_sii)
SQUARE = (np.eye(3), np.array([np.eye(3), [[0, 0, -1], [0, 1, 0], [1, 0, 0]]]), [0, 0, 4.0])


def test_gradients_agree_with_finite_differences_in_both_modes(x64):
    keypoints = np.random.default_rng(0).normal(0, 0.1, (2, 2, 2))
    weights = np.array([[1, 0.5], [0.3, 0.9]])
    assert np.isfinite(checked(lof_jax.Cameras.from_arrays(*SQUARE), keypoints, weights)).all()


def test_gradients_hold_where_singular_values_meet_and_beside_a_missing_joint(x64):
    cameras, keypoints = lof_jax.Cameras.from_arrays(*SQUARE), np.zeros((2, 2, 2))
    keypoints[0, 1] = np.nan

    def by_svd(pixels):
        P = jnp.concatenate([cameras.R, cameras.t[..., None]], axis=-1)
        vector = jnp.linalg.svd((pixels[..., None] * P[:, 2:] - P[:, :2]).reshape(4, 4))[2][3]
        return (vector[:3] / vector[3]).sum()

    assert not np.isfinite(quick_jit(jax.grad(by_svd))(keypoints[:, 0])).all()
    points = checked(cameras, keypoints, np.ones((2, 2)))
    np.testing.assert_allclose(points, [[0] * 3, [np.nan] * 3], atol=1e-9)


def test_no_iterations_is_refused():
    with pytest.raises(lof_jax.InputError, match="1 or more"):
        from_svd_mm(90, noise=0, iterations=0)
