import json

import numpy as np
import pytest

from lof_jax.errors import InputError
from lof_jax.io.takes import find_takes

OPENPOSE_FRAME = json.dumps({"version": 1.3, "people": []})


def lay_out(root, names):
    """A name that ends in `_json` is an OpenPose folder."""
    for name in names.split():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if name.endswith("_json"):
            path.mkdir()
            for frame in range(2):
                (path / f"video_{frame:012}_keypoints.json").write_text(OPENPOSE_FRAME)
        elif name.endswith(".npz"):
            np.savez(path, **{"positions" if "motion" in name else "keypoints": np.zeros(1)})
        else:
            path.write_bytes(b"video")


def each(pattern, takes, cameras):
    return {t: " ".join(pattern.format(t=t, c=c) for c in cameras.split()) for t in takes.split()}


@pytest.mark.parametrize(
    ("pattern", "takes", "cameras", "known"),
    [
        ("{t}/{c}.mp4", "run walk_2", "cam1 cam2", ""),
        ("{t}/{c}.mp4", "front side", "cam1 cam2", ""),
        ("{t}/{c}.mp4", "1 2", "1 2", "1 2"),
        ("{t}/{c}.mp4", "run walk", "GX01 GX02", ""),
        ("{t}/{t}_{c}.mp4", "run walk", "left right", ""),
        ("{t}/{c}/GOPRO.mp4", "run walk", "cam1 cam2", ""),
        ("{t}/videos/{c}.mp4", "Trial_1 Trial_2 Trial_10", "cam01 cam02", "cam_01 cam_02"),
        ("{t}/pose/{c}_json", "Trial_1 Trial_2", "cam01 cam02", ""),
        (
            "{t}/synchronized_videos/{c}_synchronized.mp4",
            "rec_1 rec_2",
            "Camera_000 Camera_001",
            "",
        ),
        ("{t}_{c}.mp4", "drop_jump_1 drop_jump_2 turn_left", "cam1 cam2 cam3", ""),
        ("{c}_{t}.mp4", "take_1 take_2", "cam1 cam2", "1 2"),
        ("{t}_{c}.mp4", "take_1 take_2", "1 2", "1 2"),
        ("{c}_{t}.mp4", "turn_left turn_right walk", "left right", ""),
        ("{c}_{t}.mp4", "run walk_1", "north_a south_b", "north_a south_b"),
        ("{t}_{c}.mp4", "run_1 walk", "north south", ""),
        ("{t}_{c}_json", "run walk", "cam1 cam2", ""),
        ("videos-raw/{t}-{c}.avi", "trial1 trial2", "camA camB", "A B"),
        ("{c}/{t}.mp4", "turn_left turn_right walk", "left right", ""),
        ("{c}/{t}_{c}.mp4", "run walk", "cam1 cam2", ""),
        ("Videos/{c}/InputMedia/{t}/{t}.mov", "neutral squats_1", "Cam0 Cam1", ""),
        ("{t}.npz", "run walk_cam1", "all", ""),
        ("{t}/keypoints.npz", "run walk", "all", ""),
    ],
)
def test_a_layout_gives_its_takes(tmp_path, pattern, takes, cameras, known):
    files = each(pattern, takes, cameras)
    lay_out(tmp_path, " ".join(files.values()))
    session = find_takes(tmp_path, known.split())
    assert [
        (
            take.name,
            " ".join(source.path.relative_to(tmp_path).as_posix() for source in take.sources),
        )
        for take in session.takes
    ] == list(files.items())
    assert session.strays == ()


def test_what_is_no_take_is_said(tmp_path):
    lay_out(
        tmp_path,
        "walk_cam1.mp4 walk_cam2.mp4 run_cam1.mp4 ._walk_cam1.mp4 .trash/a_cam1.mp4 holiday.mp4 "
        "calibration/cam1.mp4 charuco_cam1.mp4 charuco_cam2.mp4 out/batch.json out/walk.mp4 "
        "motion.npz hop_cam1.csv skateboard_cam1.mp4 skateboard_cam2.mp4",
    )
    session = find_takes(tmp_path)
    assert {take.name: session.lacking(take) for take in session.takes} == {
        "run": ["cam2"],
        "skateboard": [],
        "walk": [],
    }
    strays, passed_over = " ".join(session.strays), " ".join(session.passed_over)
    assert len(session.strays) == 2
    assert all(name in strays for name in ("holiday.mp4", "hop_cam1.csv"))
    assert all(name in passed_over for name in ("calibration", "charuco", "out", "motion.npz"))


def test_keypoints_go_before_videos_and_other_programs_results_are_left(tmp_path):
    lay_out(
        tmp_path,
        "T/videos/cam1.mp4 T/videos/cam2.mp4 T/pose/cam1_json T/pose/cam2_json "
        "T/pose/cam1_pose.mp4 T/pose-sync/cam1_json Cam1/InputMedia/hop/hop.mov "
        "Cam1/InputMedia/hop/hop_sync.mp4 Cam2/InputMedia/hop/hop.mov",
    )
    assert [[s.path.name for s in take.sources] for take in find_takes(tmp_path).takes] == [
        ["hop.mov", "hop.mov"],
        ["cam1_json", "cam2_json"],
    ]


def test_two_takes_that_each_lack_a_camera_are_not_joined(tmp_path):
    lay_out(tmp_path, "anna/walk_cam1.mp4 anna/run_cam2.mp4")
    assert [take.name for take in find_takes(tmp_path).takes] == ["anna_run", "anna_walk"]


def test_two_recordings_of_one_camera_are_not_taken_for_two_cameras(tmp_path):
    lay_out(tmp_path, "walk_cam1.mp4 walk_cam1.mov walk_cam2.mp4")
    (take,) = find_takes(tmp_path).takes
    with pytest.raises(InputError, match="both of one camera"):
        take.require_one_source_per_camera()


def test_no_two_takes_share_their_outputs(tmp_path):
    lay_out(tmp_path, "index.npz a_b.npz a/b.npz a/c.npz")
    names = [take.name for take in find_takes(tmp_path).takes]
    assert names == ["a_b", "a_b_2", "a_c", "index_2"]


def test_a_folder_of_no_takes_is_refused(tmp_path):
    lay_out(tmp_path, "holiday.mp4")
    with pytest.raises(InputError, match=r"No take was found.*holiday\.mp4"):
        find_takes(tmp_path)
