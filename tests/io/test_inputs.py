import cv2
import numpy as np
import pytest

from lof_jax import InputError
from lof_jax.io.inputs import find_sources, list_inputs, open_recordings, source_names
from lof_jax.io.media.video import Timeline
from lof_jax.io.pairing import pair_with_cameras
from tests.io import saved

FRAMES = {number: [np.ones((2, 2))] for number in range(3)}


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("frame,time\n")


def found(folder):
    sources = find_sources(folder)
    return sources[0].kind, *source_names(sources)


def test_pose2sims_keypoints_are_taken_from_among_its_overlays(tmp_path):
    for camera in ("cam10", "cam2"):
        saved.openpose(tmp_path / f"{camera}_json", FRAMES)
        touch(tmp_path, f"{camera}_pose.mp4", f"{camera}_img/0.png", f"{camera}_img/1.png")
    assert found(tmp_path) == ("keypoints", "cam2_json", "cam10_json")


def test_videos_are_taken_from_among_strays(tmp_path):
    touch(tmp_path, "b.MP4", "a é.mov", "._b.MP4", "times.csv", "1.json", "2.json", "out.npz")
    touch(tmp_path, "shot1.png", "shot2.png")
    assert found(tmp_path) == ("video", "a é", "b")


def test_each_camera_may_have_a_folder_or_share_one(tmp_path):
    touch(tmp_path, "left/video.mp4", "right/video.mp4")
    assert found(tmp_path) == ("video", "left/video.mp4", "right/video.mp4")
    for camera in ("cam1", "cam2"):
        saved.openpose(tmp_path / "flat", FRAMES, camera + "_{:04d}.json")
    assert found(tmp_path / "flat") == ("keypoints", "cam1", "cam2")


def test_deeplabcuts_files_meet_aniposes_cameras_and_are_never_overwritten(tmp_path):
    for camera in "BA":
        saved.deeplabcut(tmp_path / f"vid-cam{camera}DLC_resnet50_1_1000.csv", FRAMES, ["a", "b"])
    touch(tmp_path, "result.csv")
    assert pair_with_cameras(found(tmp_path)[1:], ["1", "B", "A"]) == [(0, 2), (1, 1)]
    assert len(list_inputs(tmp_path)) == 3
    assert tmp_path / "result.csv" not in list_inputs(tmp_path)


def test_a_cameras_file_that_is_empty_is_not_passed_over_in_silence(tmp_path, caplog):
    for camera in "12":
        saved.alphapose(tmp_path / f"cam{camera}.json", FRAMES)
    (tmp_path / "cam3.json").write_text("[]")
    with caplog.at_level("INFO"):
        assert found(tmp_path) == ("keypoints", "cam1", "cam2")
    assert "cam3.json" in caplog.text


def test_the_video_of_an_ignored_camera_is_passed_over():
    inputs = ["port_0", "port_1", "port_2"]
    left_out = {"cam_1": "has no pose"}
    assert pair_with_cameras(inputs, ["cam_0", "cam_2"], None, left_out) == [(0, 0), (2, 1)]


def test_keypoints_and_videos_do_not_mix(tmp_path):
    touch(tmp_path, "cam1.mp4", "cam2.csv")
    with pytest.raises(InputError, match="same kind"):
        find_sources([tmp_path / "cam1.mp4", tmp_path / "cam2.csv"])


def test_images_are_placed_by_their_numbers(tmp_path):
    for camera, numbers in (("cam1", [8, 9, 10, 11]), ("cam2", [9, 11])):
        (tmp_path / camera).mkdir()
        for number in numbers:
            cv2.imwrite(
                tmp_path / camera / f"{number}.png", np.full((4, 6, 3), (0, 0, number), "B")
            )
    timeline = Timeline.of(open_recordings(find_sources(tmp_path), 50))
    reds = np.array([[image[0, 0, 0] for image in images] for images in timeline.frames()])
    assert np.where(timeline.present, reds, 0).T.tolist() == [[8, 9, 10, 11], [0, 9, 0, 11]]
    assert (timeline.fps, timeline.videos[0].size) == (50, (6, 4))
    cv2.imwrite(tmp_path / "cam1" / "10.png", np.zeros((6, 4, 3), "B"))
    with pytest.raises(InputError, match=r"10\.png is 4×6"):
        timeline.videos[0].frame(2)
