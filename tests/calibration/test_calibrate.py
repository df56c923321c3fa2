import dataclasses
import re
import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from experiments import hard_takes
from lof_jax.calibration.sample import Poses
from lof_jax.cli import main
from lof_jax.errors import InputError
from lof_jax.io.npz import read_observations, write_observations
from lof_jax.pipeline import calibrate
from tests import scenes

DANCE = scenes.dance(32, fps=8)


def take(degrees=(0, 70), poses=DANCE, noise=1.5):
    rig = scenes.rig(degrees, distortion=[-0.2, 0.05, 0, 0, 0])
    return rig, scenes.observe(rig, poses, noise, fps=8)


def poses_of(cameras):
    return Poses(np.array(cameras.R, float), np.array(cameras.t, float))


def degrees_off(cameras, truth):
    return poses_of(cameras).degrees_from(poses_of(truth))


def with_second_view(observations, change):
    keypoints = observations.keypoints.copy()
    keypoints[:, 1] = change(keypoints[:, 1])
    return dataclasses.replace(observations, keypoints=keypoints)


def test_command_writes_an_upright_world_in_metres(tmp_path, capsys):
    rig, observations = take()
    write_observations(keypoints := tmp_path / "take.npz", observations)
    lenses = scenes.save_calibration(tmp_path / "lenses.toml", take((0, 200))[0])
    baseline = np.linalg.norm(rig.centres[0] - rig.centres[1])
    options = ["--intrinsics", lenses, "--baseline", baseline, "-o", tmp_path / "rig.toml"]
    assert main(["calibrate", *map(str, [keypoints, *options])]) == 0
    assert "trust its angle to" in capsys.readouterr().out

    found = lof_jax.read_calibration(tmp_path / "rig.toml")
    metadata = tomllib.loads((tmp_path / "rig.toml").read_text())["metadata"]
    assert degrees_off(found, rig)[1] < 1 < metadata["rotation_bounds_degrees"][1] < 4
    assert metadata["warnings"] == []
    assert np.linalg.norm(found.centres[0] - found.centres[1]) == pytest.approx(baseline, rel=1e-5)
    joints = lof_jax.triangulate_linear(found, observations.keypoints, observations.weights)
    assert np.median(joints[:, [0, 5], 2].min(axis=1)) == pytest.approx(0.07, abs=0.02)
    assert found.R[0, :, 2] @ rig.R[0, :, 2] > np.cos(np.radians(4))


@pytest.mark.slow
def test_three_cameras_are_found_and_scaled_by_height():
    rig, observations = take((0, 172, 260))
    result = calibrate(observations, rig, height=1.72)
    assert degrees_off(result.cameras, rig).max() < 1.5
    found, true = (
        np.linalg.norm(c.centres[1:] - c.centres[0], axis=-1) for c in (result.cameras, rig)
    )
    np.testing.assert_allclose(found, true, rtol=0.06)


@pytest.mark.slow
def test_a_view_with_left_and_right_always_swapped_is_corrected():
    rig, observations = take((0, 150))
    swapped = with_second_view(observations, lambda view: view[:, scenes.H36M.mirror])
    result = calibrate(swapped, rig, height=1.72)
    assert degrees_off(result.cameras, rig)[1] < 1.5
    assert result.swapped == len(DANCE)


def test_bursts_of_wrong_keypoints_do_not_turn_a_narrow_pair(shared):
    folder = shared / "data/simulated/narrow_14_30"
    rig = lof_jax.read_calibration(folder / "calibration.toml")
    observations = dataclasses.replace(read_observations(folder / "keypoints.npz"), limbs=None)
    assert degrees_off(calibrate(observations, rig, height=1.7).cameras, rig)[1] < 3.5


@pytest.mark.slow
def test_real_keypoints_of_the_hardest_pair_stay_within_the_stated_bound(shared):
    folder = shared / "data/balancing"
    inputs = (folder / "reference.npz", folder / "Calib.qca.txt")
    result = calibrate(*inputs, height=1.7, cameras=["cam03", "cam04"])
    truth = lof_jax.read_calibration(folder / "calibration.toml").select([2, 3])
    assert degrees_off(result.cameras, truth)[1] < result.rotation_bounds[1] < 11


@pytest.mark.parametrize("method", ["eight-point", "ellipose"])
def test_a_papers_method_alone_works_on_clean_keypoints(method):
    rig, observations = take(noise=0.2)
    result = calibrate(observations, rig, baseline=5.7, method=method)
    assert degrees_off(result.cameras, rig)[1] < 1
    assert result.height == pytest.approx(1.72, abs=0.05)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda _: take(poses=scenes.dance(32, vigour=0), noise=3)[1], "barely moves"),
        (lambda seen: seen.select_frames(slice(5)), "only 5 frames"),
        (
            lambda seen: with_second_view(
                seen, lambda view: np.random.default_rng(0).permuted(view, axis=1)
            ),
            "No camera poses fit",
        ),
        (lambda seen: with_second_view(seen, lambda _: seen.keypoints[:, 0]), "only 0° apart"),
        (lambda seen: with_second_view(seen, lambda view: 0 * view + 5), "spread over a body"),
    ],
)
def test_a_take_that_cannot_fix_the_cameras_is_refused(spoil, message):
    rig, observations = take()
    with pytest.raises(InputError, match=message):
        calibrate(spoil(observations), rig, baseline=5.7)


def test_a_lag_that_is_left_in_and_a_baseline_in_centimetres_are_warned_of(caplog):
    rig = scenes.rig(distortion=[-0.2, 0.05, 0, 0, 0])
    observations = scenes.observe(rig, scenes.dance(60, fps=30), 1.5)
    late = with_second_view(observations, lambda view: np.concatenate([view[:1], view[:-1]]))
    calibrate(late, rig, baseline=570, sync=False)
    assert re.search(r"cam2 seems to run (0\.[89]|1\.[012]) frames behind cam1", caplog.text)
    assert re.search(r"With --baseline 570 the person is about 1\d\d m", caplog.text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give one length"),
        ({"baseline": 2, "height": 1.7}, "Give one length"),
        ({"baseline": float("nan")}, "positive number"),
        ({"height": 175}, "Give metres"),
        ({"height": 1.7, "method": "best"}, "Choose from auto"),
    ],
)
def test_options_are_checked_before_any_file_is_read(options, message):
    with pytest.raises(InputError, match=message):
        calibrate("absent.npz", "absent.toml", **options)


@pytest.mark.slow
def test_the_bound_holds_for_a_biased_detector_and_a_person_who_stays_on_one_spot():
    truth = scenes.dance(150, vigour=0.35)
    truth[..., :2] -= truth[:, 6:7, :2]
    for seed in range(3):
        cameras = hard_takes.level_rig(70, 50 * seed)
        seen = hard_takes.biased_detections(cameras, truth, np.random.default_rng(seed))
        result = lof_jax.calibrate(seen, cameras, height=1.75)
        found, true = (np.asarray(rig.R[1] @ rig.R[0].T) for rig in (result.cameras, cameras))
        error = np.degrees(Rotation.from_matrix(found @ true.T).magnitude())
        assert 1.2 * error < result.rotation_bounds[1], seed
