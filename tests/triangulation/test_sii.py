import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import lof_jax
from lof_jax.triangulation.sii import triangulate_dlt_sii
from tests import scenes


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


def test_gradients_agree_with_finite_differences_in_both_modes(x64):
    cameras = scenes.rig()
    seen = scenes.observe(cameras, scenes.dance(1)[0, :3], noise=20)
    arguments = (cameras, seen.keypoints, np.array([[1, 0.5, 0.2], [0.3, 0.9, 0.6]]))
    check_grads(triangulate_dlt_sii, arguments, 1, ("fwd", "rev"), 1e-6, 1e-6, 1e-6)


def test_gradients_are_finite_where_singular_values_meet_or_joints_are_missing():
    R = np.array([np.eye(3), [[0, 0, -1], [0, 1, 0], [1, 0, 0]]])
    cameras = lof_jax.Cameras.from_arrays(np.eye(3), R, [0, 0, 4.0])
    keypoints, weights = np.zeros((2, 3, 2), np.float32), np.ones((2, 3), np.float32)
    keypoints[0, 1], weights[:, 2] = np.nan, 0

    def by_svd(pixels):
        P = jnp.concatenate([cameras.R, cameras.t[..., None]], axis=-1)
        vector = jnp.linalg.svd((pixels[..., None] * P[:, 2:] - P[:, :2]).reshape(4, 4))[2][3]
        return (vector[:3] / vector[3]).sum()

    @jax.jit
    def total(*arguments):
        points = triangulate_dlt_sii(*arguments)
        return jnp.nansum(points), points

    assert not np.isfinite(jax.jit(jax.grad(by_svd))(np.zeros((2, 2), np.float32))).all()
    gradients, points = jax.grad(total, (0, 1, 2), has_aux=True)(cameras, keypoints, weights)
    np.testing.assert_allclose(points, [[0] * 3, [np.nan] * 3, [np.nan] * 3], atol=1e-5)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))
    assert np.abs(gradients[1][:, 0]).min() > 1


def test_no_iterations_is_refused():
    with pytest.raises(lof_jax.InputError, match="1 or more"):
        from_svd_mm(90, noise=0, iterations=0)
