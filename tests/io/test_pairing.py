import numpy as np
import pytest

from lof_jax import InputError
from lof_jax.io.pairing import pair_with_cameras, require_image_sizes, rescale_to_images
from tests import scenes

POSE2SIM = "int_cam01_img int_cam02_img int_cam03_img"


@pytest.mark.parametrize(
    ("inputs", "cameras", "chosen", "expected"),
    [
        ("cam04_json take3_cam01", "cam01 cam02 cam04", None, [(0, 2), (1, 0)]),
        ("cam10 Cam_1", "cam1 cam10", None, [(0, 1), (1, 0)]),
        ("take3_cam1 take3_cam2", "1 2 3", None, [(0, 0), (1, 1)]),
        ("cam1 cam2 preview", "cam1 cam2", ["CAM2", "cam1"], [(1, 1), (0, 0)]),
        ("left_take1 right_take1", "1 2", None, [(0, 0), (1, 1)]),
        ("cam03_json cam01_json", POSE2SIM, None, [(0, 2), (1, 0)]),
        ("cam03_json cam01_json", POSE2SIM, ["cam1", "int_cam03_img"], [(1, 0), (0, 2)]),
        ("walk_right walk_left", "int_left_img int_right_img", None, [(0, 1), (1, 0)]),
        ("trial2 trial1", "gopro1 gopro2", None, [(0, 0), (1, 1)]),
        ("front side", "cam1 cam2 cam3", ["cam3", "cam1"], [(0, 2), (1, 0)]),
    ],
)
def test_inputs_meet_their_cameras(inputs, cameras, chosen, expected):
    assert pair_with_cameras(inputs.split(), cameras.split(), chosen) == expected


def test_pairing_by_order_is_printed(caplog):
    pair_with_cameras(["front", "side"], ["cam1", "cam2"])
    assert "front = cam1, side = cam2" in caplog.text


@pytest.mark.parametrize(
    ("inputs", "chosen", "cause"),
    [
        ("cam1", None, "one camera only"),
        ("cam1 cam2", ["cam1"], "one camera only"),
        ("front side", None, "numbers differ"),
        ("cam2 side top", None, "named after none"),
        ("walk_cam1 run_cam1", None, "both named after camera cam1"),
        ("cam1_cam2 cam3", None, "could belong"),
        ("cam1 cam2", ["cam1", "cam3"], "cam3 has no input"),
        ("cam1 cam2", ["cam1", "cam9"], "no camera 'cam9'"),
    ],
)
def test_a_pairing_in_doubt_is_refused(inputs, chosen, cause):
    with pytest.raises(InputError, match=cause):
        pair_with_cameras(inputs.split(), ["cam1", "cam2", "cam3"], chosen)


def test_a_trimmed_image_keeps_its_intrinsics_and_a_scaled_one_scales_them(caplog):
    sizes = np.array([[1920, 1088], [960, 540]])
    cameras = rescale_to_images(scenes.rig(), sizes, "ab")
    require_image_sizes(cameras, sizes, "ab")
    np.testing.assert_array_equal(cameras.K[0], scenes.rig().K[0])
    np.testing.assert_allclose(cameras.K[1, 0], [600, 0, 477.25])
    assert "kept" in caplog.text
    assert "rescaled" in caplog.text


def test_a_calibration_may_be_of_oblong_pixels_as_they_are_stored():
    sizes = np.array([[1920, 1080], [2560, 1080]])
    cameras = rescale_to_images(scenes.rig(), sizes, "ab", [(1920, 1080)] * 2)
    require_image_sizes(cameras, sizes, "ab")
    np.testing.assert_allclose(cameras.K[1].diagonal(), [1600, 1190, 1])


@pytest.mark.parametrize(("size", "cause"), [((1080, 1920), "quarter"), ((1440, 1080), "shapes")])
def test_an_image_of_another_shape_is_refused(size, cause):
    sizes = np.array([(1920, 1080), size])
    cameras = rescale_to_images(scenes.rig(), sizes, "ab")
    with pytest.raises(InputError, match=f"b is .*cam2.*{cause}"):
        require_image_sizes(cameras, sizes, "ab")
