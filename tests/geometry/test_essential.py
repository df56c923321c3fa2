import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lof_jax.geometry.essential import eight_point, ray_depths, sampson_errors

solve = jax.jit(eight_point)


def two_views(degrees, count):
    points = np.random.default_rng(degrees).uniform(-1, 1, (count, 3)) + np.array([0, 0, 5])
    R = Rotation.from_euler("yx", [degrees, 10], degrees=True).as_matrix()
    t = [0, 0, 5] - R @ [0, 0, 5]
    local = np.stack([points, points @ R.T + t]) / np.linalg.norm(t)
    return R, t / np.linalg.norm(t), local[..., :2] / local[..., 2:], local[..., 2].T


@pytest.mark.parametrize("degrees", [15, 90, 172, 250])
@pytest.mark.parametrize("count", [8, 40])
def test_exact_points_give_the_pose_and_their_depths(degrees, count, x64):
    R, t, (first, second), depths = two_views(degrees, count)
    weights = (np.arange(count) < 30).astype(float)
    pose = solve(np.where(weights[:, None] > 0, first, np.nan), second, weights)
    np.testing.assert_allclose(pose.R, R, atol=1e-7)
    np.testing.assert_allclose(pose.t, t, atol=1e-7)
    np.testing.assert_allclose(ray_depths(pose, first, second), depths, rtol=1e-6)


def test_sampson_error_has_the_size_of_the_noise(x64):
    _, _, points, _ = two_views(90, 40)
    pose = solve(*points, np.ones(40))
    many = np.tile(points, (1, 100, 1))
    noisy = many + np.random.default_rng(0).normal(0, 1e-3, many.shape)
    assert np.std(sampson_errors(pose, *noisy)) == pytest.approx(1e-3, rel=0.05)
