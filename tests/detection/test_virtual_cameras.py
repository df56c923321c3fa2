import cv2
import jax
import numpy as np
import pytest

from lof_jax import Cameras
from lof_jax.detection.virtual_cameras import face_boxes, sample, source_pixels, to_image_pixels
from tests.scenes import rig

WINDOW_HW = (48, 64)
# The first view has a barrel lens, and the second a fisheye.
CAMERAS = Cameras.from_arrays(
    rig().K, rig().R, rig().t, [[-0.2, 0.05, 0, 0], [0.1, 0, 0, 0]], fisheye=[0, 1]
)
POINTS = np.array([[1.5, -1.5, 1.0], [1.4, -1.3, 1.4]], np.float32)


@pytest.fixture(scope="module")
def placed():
    @jax.jit
    def place(pixels):
        windows = face_boxes(CAMERAS, pixels[:, 0], np.full(2, 480.0), WINDOW_HW)
        inside = windows.project(POINTS)
        back = to_image_pixels(CAMERAS, windows, inside)
        return pixels, inside, back, source_pixels(CAMERAS, windows, WINDOW_HW)

    return jax.device_get(place(CAMERAS.project(POINTS)))


def test_a_window_is_centred_upright_and_as_high_as_its_box(placed):
    pixels, inside, back, sources = placed
    np.testing.assert_allclose(inside[:, 0], [[31.5, 23.5]] * 2, atol=1e-3)
    np.testing.assert_allclose(back, pixels, atol=0.02)
    np.testing.assert_allclose(sources[:, 24, 32] - sources[:, 24, 31], [[10, 0]] * 2, atol=1)
    np.testing.assert_allclose(sources[:, 24, 32, 1] - sources[:, 23, 32, 1], 10, rtol=0.03)


def test_a_spot_lands_where_the_window_projects_it(placed):
    pixels, inside, _, sources = placed
    for view in range(2):
        image = np.zeros((1080, 1920, 3), np.uint8)
        centre = tuple(np.round(16 * pixels[view, 1]).astype(int).tolist())
        cv2.circle(image, centre, 16 * 20, (255, 255, 255), -1, cv2.LINE_AA, shift=4)
        moments = cv2.moments(sample(image, sources[view], 10)[..., 0])
        found = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
        np.testing.assert_allclose(found, inside[view, 1], atol=0.06)
