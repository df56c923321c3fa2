import pytest

from lof_jax.io.names import distinct_names
from lof_jax.io.pairing import pair_with_cameras


@pytest.mark.parametrize(
    ("names", "expected", "other_take"),
    [
        ("board_left board_right", "left right", "walk_left walk_right"),
        ("Left-board Right-board", "Left Right", "left right"),
        ("int_cam01_img int_cam02_img", "cam01 cam02", "take2_cam1 take2_cam2"),
        ("cam_left cam_right", "left right", "walk_left walk_right"),
        ("board_cam_A board_cam_B", "cam_A cam_B", "a_walk_camA a_walk_camB"),
        ("take1_1 take1_2", "1 2", "take2_1 take2_2"),
        ("cam0/walk.mov cam1/walk.mov", "cam0 cam1", "cam0/run.mov cam1/run.mov"),
        ("x_front_left x_back", "front_left back", "y_front_left y_back"),
        ("walk walk_2", "walk walk_2", "walk walk_2"),
        ("cam1_cam1 cam1_cam2", "cam1_cam1 cam1_cam2", "cam1_cam1 cam1_cam2"),
    ],
)
def test_distinct_names_meet_their_inputs_again(names, expected, other_take, caplog):
    cameras = distinct_names(names.split())
    assert cameras == tuple(expected.split())
    for take in (names, other_take):
        assert sorted(pair_with_cameras(take.split()[::-1], cameras)) == [(0, 1), (1, 0)]
    assert "paired in order" not in caplog.text


def test_one_name_stays_whole():
    assert distinct_names(["board_left"]) == ("board_left",)
