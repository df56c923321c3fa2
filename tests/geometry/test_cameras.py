import cv2
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from lof_jax import Cameras, InputError
from lof_jax.geometry.axes import y_up_rotation
from lof_jax.geometry.epipolar import epipolar_distances
from tests import scenes

pytestmark = pytest.mark.usefixtures("x64")

K = np.array([[900.0, 0, 950], [0, 910, 530], [0, 0, 1]])
ROTATION, SHIFT = np.array([0.1, -0.2, 0.05]), np.array([0.1, 0.2, 3.0])
R = cv2.Rodrigues(ROTATION)[0]
TERMS = np.array(
    [-0.2, 0.05, 1e-3, -2e-3, -4e-3, 0.02, 0.01, 2e-3, 1e-3, 2e-4, -1e-3, 3e-4, 0.02, -0.01]
)
FISHEYE = np.array([0.05, -0.01, 0.004, -0.001])
POINTS = np.random.default_rng(0).uniform(-1.2, 1.2, (50, 3))


def directions_to(cameras, points):
    offsets = points - np.asarray(cameras.centres)[:, None]
    return offsets / np.linalg.norm(offsets, axis=-1, keepdims=True)


@pytest.mark.parametrize("count", [4, 5, 8, 12, 14])
def test_standard_lens_matches_opencv_and_inverts(count):
    cameras = Cameras.from_arrays(K, R, SHIFT, TERMS[:count])
    expected = cv2.projectPoints(POINTS, ROTATION, SHIFT, K, TERMS[:count])[0].reshape(1, -1, 2)
    np.testing.assert_allclose(cameras.project(POINTS), expected, atol=1e-8)
    np.testing.assert_allclose(cameras.rays(expected), directions_to(cameras, POINTS), atol=1e-10)


def test_fisheye_and_standard_lenses_mix_in_one_rig():
    cameras = Cameras.from_arrays(K, R, SHIFT, [FISHEYE, TERMS[:4]], fisheye=[True, False])
    fisheye = cv2.fisheye.projectPoints(POINTS[None], ROTATION, SHIFT, K, FISHEYE)[0]
    standard = cv2.projectPoints(POINTS, ROTATION, SHIFT, K, TERMS[:4])[0]
    pixels = np.stack([fisheye.reshape(-1, 2), standard.reshape(-1, 2)])
    np.testing.assert_allclose(cameras.project(POINTS), pixels, atol=1e-8)
    np.testing.assert_allclose(cameras.rays(pixels), directions_to(cameras, POINTS), atol=1e-10)
    expected = cv2.fisheye.undistortPoints(pixels[:1], K, FISHEYE, P=K).reshape(-1, 2)
    np.testing.assert_allclose(cameras.undistort(pixels)[0], expected, atol=1e-4)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-7), (np.float32, 0.02)])
def test_undistortion_converges_in_the_corners_of_a_wide_lens(dtype, tolerance):
    terms = np.array([-0.38, 0.1, 0, 0, -0.008])
    corners = np.array([[[0.0, 0], [1919, 0], [0, 1079], [1919, 1079]]])

    def miss(ideal):
        rays = np.column_stack([ideal, np.ones(4)]) @ np.linalg.inv(K).T
        pixels = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), K, terms)[0]
        return np.abs(pixels.reshape(1, 4, 2) - corners).max()

    cameras = Cameras.from_arrays(*(a.astype(dtype) for a in (K, R, SHIFT, terms)))
    assert miss(np.asarray(cameras.undistort(corners.astype(dtype))[0], float)) < tolerance
    assert miss(cv2.undistortPoints(corners, K, terms, P=K).reshape(4, 2)) > 0.5


def test_what_the_lens_cannot_produce_is_nan():
    cameras = Cameras.from_arrays(K, np.eye(3), np.zeros(3), [-0.5, 0, 0, 0])
    rays = cameras.rays(np.array([[[1900.0, 530], [np.nan, 3], [1000, 500]]]))[0]
    assert np.isnan(rays[:, 0]).tolist() == [True, True, False]
    assert np.isnan(cameras.project(np.array([[0.0, 0, -1]]))).all()


def test_gradients_reach_the_pixels_and_the_lens():
    pixels = Cameras.from_arrays(K, R, SHIFT, TERMS[:5]).project(POINTS[:3])

    def rays(pixels, terms):
        return Cameras(K[None], R[None], SHIFT[None], terms[None]).rays(pixels)

    check_grads(rays, (pixels, jnp.asarray(TERMS[:5])), order=1, eps=1e-6)


def test_crop_and_resize_follow_the_pixels():
    cameras = scenes.rig(distortion=TERMS[:5])
    pixels, corner = cameras.project(POINTS), np.array([[100.0, 40], [7, 300]])
    cropped = cameras.crop(corner, (400, 300))
    np.testing.assert_allclose(cropped.project(POINTS), pixels - corner[:, None], atol=1e-9)
    expected = (pixels - corner[:, None] + 0.5) * np.array([0.25, 0.5]) - 0.5
    np.testing.assert_allclose(cropped.resize((100, 150)).project(POINTS), expected, atol=1e-9)


def test_a_rig_is_a_pytree_with_batch_axes():
    cameras = scenes.rig().crop(np.arange(12.0).reshape(3, 2, 2), (64, 64))
    mapped = jax.vmap(lambda rig: rig.project(POINTS))(cameras)
    np.testing.assert_allclose(mapped, cameras.project(POINTS), atol=1e-9)
    assert mapped.shape == (3, 2, 50, 2)
    assert cameras.select([1]).names == ("cam2",)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ((K.T, R, SHIFT), "transpose"),
        ((K, -R, SHIFT), "mirrored"),
        ((K, R, SHIFT * np.nan), "NaN"),
        ((K, R, SHIFT, np.zeros(6)), "distortion"),
        (([K] * 2, [R] * 3, SHIFT), "one entry per view"),
    ],
)
def test_bad_cameras_are_refused(arrays, cause):
    with pytest.raises(InputError, match=cause):
        Cameras.from_arrays(*arrays)


def test_epipolar_distance_is_that_of_the_fundamental_matrix():
    cameras = scenes.rig()
    pixels = np.asarray(cameras.project(POINTS)) + np.random.default_rng(1).normal(0, 9, (2, 50, 2))
    Ks, Rs, ts = (np.asarray(array) for array in (cameras.K, cameras.R, cameras.t))
    turn = Rs[1] @ Rs[0].T
    essential = np.cross(ts[1] - turn @ ts[0], turn.T).T
    F = np.linalg.inv(Ks[1]).T @ essential @ np.linalg.inv(Ks[0])
    a, b = np.concatenate([pixels, np.ones((2, 50, 1))], axis=-1)
    slopes = [1 / (lines[:, :2] ** 2).sum(axis=-1) for lines in (a @ F.T, b @ F)]
    expected = (b @ F * a).sum(axis=-1) ** 2 * sum(slopes)
    np.testing.assert_allclose(epipolar_distances(cameras, pixels, pixels)[0, 1], expected, 1e-6)


@pytest.mark.parametrize("up", [(0, 0, 1), (0, 1, 0), (0, -1, 0), (0.6, 0, -0.8)])
def test_standing_the_world_up_never_mirrors_it(up):
    rotation = y_up_rotation(np.array(up))
    np.testing.assert_allclose(rotation @ up, [0, 1, 0], atol=1e-12)
    assert np.linalg.det(rotation) == pytest.approx(1)
