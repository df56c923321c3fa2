"""Takes with a fault of timing, or of one camera, through the default method."""

import dataclasses
import logging

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from experiments import hard_takes
from lof_jax import InputError
from lof_jax.cli import main
from lof_jax.io.media.video import write_video
from tests import scenes, staging
from tests.io import saved

STEREO, FOUR = scenes.rig((0, 80)), scenes.rig((0, 80, 170, 260))


def pose_at(frames):
    """At any instants, counted in frames of 30 Hz."""
    fine = scenes.dance(int(10 * np.max(frames)) + 2, fps=300)
    return fine[np.rint(10 * np.asarray(frames)).astype(int)]


def filmed(cameras, *instants):
    """Each view at its own instants."""
    views = [scenes.observe(cameras, pose_at(own), 1, seed=v) for v, own in enumerate(instants)]
    keypoints = np.stack([seen.keypoints[:, view] for view, seen in enumerate(views)], axis=1)
    return dataclasses.replace(views[0], keypoints=keypoints)


def errors(motion, instants):
    return scenes.error_mm(motion.positions, pose_at(instants)[: motion.num_frames]).mean(axis=-1)


def knocked(cameras, view, frames, count=240):
    truth = pose_at(np.arange(count))
    turn = np.tile(np.eye(3), (cameras.num_views, 1, 1))
    turn[view] = Rotation.from_euler("x", 3, degrees=True).as_matrix()
    after = dataclasses.replace(
        cameras, R=turn @ cameras.R, t=(turn @ cameras.t[..., None])[..., 0]
    )
    seen = scenes.observe(cameras, truth, 1)
    seen.keypoints[frames] = scenes.observe(after, truth, 1).keypoints[frames]
    return seen


def test_a_plain_offset_is_taken_out_unless_that_is_refused(caplog):
    frames = np.arange(90.0)
    seen = filmed(STEREO, frames + 5.4, frames)
    with caplog.at_level(logging.INFO):
        scene = lof_jax.reconstruct_scene(seen, STEREO)
    assert "cam2 +5.4" in caplog.text
    assert (scene.faults, scene.people[0].num_frames) == ((), 85)
    assert errors(scene.people[0], frames + 5.4).mean() < 5
    assert [f.kind for f in lof_jax.reconstruct_scene(seen, STEREO, sync=False).faults] == ["sync"]


def test_a_still_person_gets_no_warning_about_time_unless_sync_is_asked_for(caplog):
    seen = filmed(STEREO, np.zeros(60), np.zeros(60))
    lof_jax.reconstruct(seen, STEREO, method="linear")
    assert not caplog.text
    lof_jax.reconstruct(seen, STEREO, method="linear", sync=True)
    assert "cannot be told" in caplog.text


@pytest.mark.slow
def test_a_clock_that_drifts_for_three_minutes_costs_under_5_mm():
    frames = np.arange(5400.0)
    steady, drifting = (filmed(STEREO, frames, frames * rate) for rate in (1, 1.001))
    usual, taken_out, left_in = (
        np.nanmean(errors(lof_jax.reconstruct(seen, STEREO, method="linear", sync=sync), frames))
        for seen, sync in ((steady, None), (drifting, None), (drifting, False))
    )
    assert taken_out < usual + 2 < left_in - 20
    assert [fault.kind for fault in lof_jax.check(drifting, STEREO)] == ["sync"]


@pytest.mark.parametrize("loser", [0, 1])
def test_lost_frames_are_found_where_they_were_lost(loser):
    frames = np.arange(240.0)
    instants = [frames + 6 * (frames >= 150) * (view == loser) for view in (0, 1)]
    seen = filmed(STEREO, *instants)
    found = errors(lof_jax.reconstruct(seen, STEREO, method="linear"), instants[0])
    assert np.nanmax(found) < 15
    assert np.flatnonzero(np.isnan(found)).tolist() == list(range(150, 156)) * loser
    (fault,) = lof_jax.check(seen, STEREO)
    assert (fault.kind, fault.frames) == ("sync", ((150 + 6 * loser, 239),))
    assert "alibrat" not in fault.message


def test_one_camera_may_start_long_before_the_other_on_an_empty_scene():
    frames = np.arange(600.0)
    seen = filmed(STEREO, frames, (frames - 480).clip(0))
    seen = scenes.hide(scenes.hide(seen, np.s_[:480, 1]), np.s_[120:, 0])
    scene = lof_jax.reconstruct_scene(seen, STEREO, method="linear")
    np.testing.assert_allclose(scene.lags, [0, 480], atol=0.2)
    assert errors(scene.people[0], frames).mean() < 10


def test_keypoint_files_of_two_rates_are_refused_until_each_rate_is_given(tmp_path, capsys):
    for view, step in enumerate((0.5, 1)):
        seen = scenes.observe(STEREO, pose_at(np.arange(0, 60, step)), 0.5).keypoints[:, view]
        saved.deeplabcut(
            tmp_path / f"cam{view + 1}.csv", dict(enumerate(seen[:, None])), scenes.H36M.joint_names
        )
    rig = scenes.save_calibration(tmp_path / "rig.toml", STEREO)
    command = [
        "reconstruct",
        tmp_path,
        "--calibration",
        rig,
        "--method",
        "linear",
        "-o",
        tmp_path / "m.npz",
    ]
    for rates, status, said in (
        ("60", 2, "--fps cam1=60,cam2=30"),
        ("cam1=60", 2, "none for cam2"),
        ("cam1=60,30", 2, "left=60,right=30"),
        ("cam1=60,cam2=30", 0, "at 60 Hz"),
    ):
        assert main([*map(str, command), "--fps", rates]) == status
        assert said in "".join(capsys.readouterr())
    assert errors(lof_jax.read_motion(tmp_path / "m.npz"), np.arange(0, 60, 0.5)).mean() < 6


def test_files_of_several_people_at_two_rates_are_refused(tmp_path):
    pair = scenes.observe(STEREO, pose_at([0])).keypoints[0]
    for view in (0, 1):
        saved.openpose(
            tmp_path / f"cam{view + 1}", dict.fromkeys(range(3), (pair[view], pair[view] + 300))
        )
    with pytest.raises(InputError, match="holds several people"):
        lof_jax.reconstruct(tmp_path, STEREO, fps={"cam1": 60, "cam2": 30})


def test_with_fps_the_frames_of_a_slow_motion_export_are_counted(tmp_path):
    cameras, truth = STEREO.resize((640, 360)), scenes.dance(40, fps=60)
    for view, stored in enumerate((60, 15)):
        pictures = (staging.picture(frame, view, (640, 360)) for frame in range(40))
        write_video(tmp_path / f"cam{view + 1}.mp4", pictures, stored)
    detector = staging.StagedDetector([scenes.observe(cameras, truth).keypoints])
    motion = lof_jax.reconstruct(tmp_path, cameras, model=detector, method="linear", fps=60)
    assert motion.fps == 60
    np.testing.assert_allclose(motion.positions, truth, atol=1e-3)


@pytest.mark.parametrize("first", [170, 50])
def test_after_one_of_two_cameras_is_knocked_the_frames_are_named_and_missing(first):
    scene = lof_jax.reconstruct_scene(knocked(STEREO, 1, np.s_[first:]), STEREO)
    (fault,) = scene.faults
    assert (fault.kind, fault.as_json()["frames"]) == ("extrinsics", [[first, 239]])
    found = errors(scene.people[0], np.arange(240))
    assert found[:first].max() < 10
    assert np.isnan(found[first:]).all()
    assert "because a camera was at fault" in str(scene)


@pytest.mark.parametrize("frames", [np.s_[100:180], np.s_[:]])
@pytest.mark.slow
def test_one_stray_camera_among_four_is_left_out_and_costs_under_5_mm(frames):
    seen = knocked(FOUR, 2, np.s_[:0])
    usual = errors(lof_jax.reconstruct(seen, FOUR), np.arange(240))
    other = scenes.dance(240, seed=5) + np.array([0.5, 0.5, 0.3])
    seen.keypoints[frames, 2] = scenes.observe(FOUR, other, 1).keypoints[frames, 2]
    scene = lof_jax.reconstruct_scene(seen, FOUR)
    assert [fault.cameras for fault in scene.faults] == [("cam3",)]
    assert (errors(scene.people[0], np.arange(240)) - usual).max() < 5
    assert scene.people[0].views[frames].max() == 3


def test_a_frozen_picture_is_named_and_the_other_camera_goes_on_alone():
    frames = np.arange(240.0)
    seen = filmed(STEREO, frames, frames)
    seen.keypoints[100:160, 1] = seen.keypoints[100, 1]
    scene = lof_jax.reconstruct_scene(seen, STEREO)
    assert [(fault.kind, fault.cameras) for fault in scene.faults] == [("frozen", ("cam2",))]
    found = errors(scene.people[0], frames)
    assert scene.people[0].views[101:159].max() == 1
    assert found[101:159].mean() < 200
    assert max(found[:95].max(), found[165:].max()) < 15
    assert "One camera alone sees the subject in 6" in str(scene)


def test_a_point_of_almost_no_confidence_is_not_a_view():
    seen = knocked(FOUR, 0, np.s_[:0])
    seen.confidences[:, 1, 10] = 0.02
    assert (lof_jax.reconstruct(seen, FOUR).views[:, 10] == 3).all()


@pytest.mark.parametrize("degrees", [20, 70])
@pytest.mark.parametrize("moves", [False, True])
def test_between_level_cameras_a_biased_detector_is_not_overruled_or_blamed_on_the_rig(
    degrees, moves
):
    truth = scenes.dance(120, vigour=1 if moves else 0.01)
    for seed in range(4):
        random, cameras = np.random.default_rng(seed), hard_takes.level_rig(degrees, 30 * seed)
        seen = hard_takes.biased_detections(cameras, truth, random)
        seen = dataclasses.replace(seen, limbs=seen.limbs if seed % 2 else None)
        scene = lof_jax.reconstruct_scene(seen, cameras)
        linear = lof_jax.reconstruct(seen, cameras, method="linear")
        ours, plain = (
            scenes.error_mm(m.positions, truth).mean() for m in (scene.people[0], linear)
        )
        assert (scene.faults, ours < plain + 2) == ((), True), (seed, ours, plain)


def test_a_lag_that_is_left_in_is_not_taken_for_a_fault_of_the_frames_with_motion():
    instants = (np.arange(250.0) - 100).clip(0)
    scene = lof_jax.reconstruct_scene(
        filmed(STEREO, instants[10:], instants[:-10]), STEREO, sync=False
    )
    assert [fault.kind for fault in scene.faults] == ["sync"]
    assert np.isfinite(scene.people[0].positions).all()
