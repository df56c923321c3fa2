"""The tutorial's three commands, on real videos."""

import json

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from lof_jax.cli import main
from lof_jax.io.media.video import Video, write_video
from tests import scenes

LAG = 12
"""The frames by which cam01 starts late in the take `late`."""


@pytest.fixture(scope="module")
def take(shared):
    return shared / "data" / "balancing"


@pytest.fixture(scope="module")
def footage(take, networks, tmp_path_factory):
    """Two cameras at half their size, starting together (`setup`) and not (`late`)."""
    folder = tmp_path_factory.mktemp("footage")
    for name in ("cam01", "cam04"):
        video = Video.open(take / "videos" / f"{name}.mp4")
        frames = [cv2.resize(frame, None, fx=0.5, fy=0.5) for frame in video.frames()]
        write_video(folder / f"setup_{name}.mp4", frames, 60)
        write_video(folder / f"late_{name}.mp4", frames[LAG * (name == "cam01") :], 60)
    return folder


@pytest.fixture
def run(footage, take, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, videos, *options):
        given = "--intrinsics" if command == "calibrate" else "--calibration"
        inputs = sorted(footage.glob(f"{videos}_*.mp4"))
        status = main(list(map(str, [command, *inputs, given, take / "Calib.qca.txt", *options])))
        return status, *capsys.readouterr()

    return run


@pytest.mark.slow
def test_calibrate_finds_the_second_camera_and_states_a_bound_that_holds(run, take):
    truth = lof_jax.read_calibration(take / "calibration.toml").select([0, 3])
    baseline = np.linalg.norm(np.diff(truth.centres, axis=0))
    status, out, _ = run("calibrate", "setup", "--baseline", baseline, "-o", "rig.toml")
    assert status == 0
    found = lof_jax.read_calibration("rig.toml")
    ours, true = (np.asarray(rig.R[1] @ rig.R[0].T) for rig in (found, truth))
    degrees = np.degrees(Rotation.from_matrix(ours @ true.T).magnitude())
    assert degrees < min(4, float(out.split("trust its angle to ")[1].split("°")[0]))
    np.testing.assert_allclose(found.centres[:, 2], truth.centres[:, 2], atol=0.5)


def test_check_passes_videos_that_start_together(run):
    status, out, _ = run("check", "setup")
    assert (status, out) == (0, "No fault was found in cam01 and cam04, over 100 frames.\n")


def test_check_names_the_lag_of_videos_that_do_not(run):
    status, out, _ = run("check", "late", "--json")
    (fault,) = json.loads(out)["faults"]
    assert (status, fault["kind"]) == (1, "sync")
    assert abs(fault["offsets"]["cam04"] - LAG) <= 1


@pytest.mark.slow
def test_sync_takes_the_lag_out(run, take):
    outputs = "-o", "walk.npz", "-o", "walk.trc", "-o", "walk.html", "-o", "walk.mp4"
    status, _, err = run("reconstruct", "late", "--sync", *outputs)
    assert (status, "out of step" in err) == (0, False)
    reference, motion = (lof_jax.read_motion(p) for p in (take / "reference.npz", "walk.npz"))
    joints = motion.skeleton.find_joints(reference.skeleton)
    errors = scenes.error_mm(motion.positions[:70, joints], reference.positions[LAG:][:70])
    assert errors.mean() < 45
    assert Video.open("walk.mp4").num_frames == motion.num_frames
