import dataclasses

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from lof_jax.body.anatomy import SKELETON_NAMES
from lof_jax.motion import windows
from lof_jax.motion.noise import cross_rays
from lof_jax.motion.per_frame import by_joints
from lof_jax.motion.whole_take.banded import Quadratic, eliminate, posterior, steps
from lof_jax.motion.whole_take.estimator import fit_whole_take
from lof_jax.motion.whole_take.partition import cut_into_pieces
from lof_jax.motion.whole_take.refine_rotations import refine_rotations
from tests import scenes

TRUTH = scenes.dance(120)
WRIST, ANKLE, KNEE = map(scenes.H36M.joint_names.index, ("left_wrist", "left_ankle", "left_knee"))
WIDE = scenes.rig((0, 80))


def drifting(cameras, truth=TRUTH, white=1.5, correlated=3.0, autocorrelation=0.9):
    seen = scenes.observe(cameras, truth, white)
    drift = np.random.default_rng(1).normal(0, correlated, seen.keypoints.shape)
    for frame in range(1, len(drift)):
        drift[frame] = (
            autocorrelation * drift[frame - 1] + np.sqrt(1 - autocorrelation**2) * drift[frame]
        )
    return dataclasses.replace(seen, keypoints=np.float32(seen.keypoints + drift))


def plain_error(cameras, seen, truth=TRUTH):
    return np.nanmean(scenes.error_mm(by_joints(lof_jax.triangulate_linear, cameras, seen), truth))


def test_the_banded_solve_matches_the_dense_one(x64):
    random, frames = np.random.default_rng(0), 5
    incidence = np.array([[1.0, 0], [0, 1], [-1, 1]])
    bands = random.normal(0, 0.1, (frames + 2, 3, 3, 3, 3))
    bands[:, 0] = bands[:, 0] + bands[:, 0].mT + 3 * np.eye(3)
    bands[frames - 1 :, 1], bands[frames - 2 :, 2] = 0, 0
    gradient = random.normal(size=(frames + 2, 3, 3))
    dense = np.zeros((frames, 6, frames, 6))
    for frame, lag in np.ndindex(frames, 3):
        if frame + lag < frames:
            block = np.einsum("lj,lk,lab->jakb", incidence, incidence, bands[frame, lag]).reshape(
                6, 6
            )
            dense[frame, :, frame + lag], dense[frame + lag, :, frame] = block, block.T
    inverse = np.linalg.inv(dense.reshape(30, 30))
    cost = Quadratic(gradient.mT, np.moveaxis(bands, 2, -1))
    factors = jax.jit(eliminate)(incidence, cost, frames)
    found = jax.jit(posterior)(incidence, factors, frames)
    np.testing.assert_allclose(jax.jit(steps)(factors, frames), found.step, atol=1e-12)

    right = -np.einsum("lj,fla->fja", incidence, gradient[:frames])
    np.testing.assert_allclose(found.step[:frames].mT.ravel(), inverse @ right.ravel(), atol=1e-12)
    bone = np.kron(np.kron([[0, 1, 0, 0, 0]], incidence[2]), np.eye(3))
    np.testing.assert_allclose(found.covariance[1, ..., 2], bone @ inverse @ bone.T, atol=1e-12)
    change = np.kron(np.kron([[0, 1, -2, 1, 0]], incidence[2]), np.eye(3))
    expected = np.trace(change @ inverse @ change.T)
    assert found.acceleration_variance[1, 0, 2] == pytest.approx(expected)


def test_the_noise_is_measured_from_the_take():
    seen = drifting(WIDE, scenes.dance(250))
    level = cross_rays(WIDE, seen, seen.weights).noise
    assert np.sqrt(level.total.mean()) * 1200 == pytest.approx(np.hypot(1.5, 3), rel=0.12)
    assert np.sqrt(level.white.mean()) * 1200 == pytest.approx(1.5, rel=0.3)
    assert level.autocorrelation == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(("degrees", "gain"), [(15, 0.65), (80, 0.8), (172, 0.6)])
def test_it_beats_triangulation_and_knows_its_error(degrees, gain):
    cameras = scenes.rig((0, degrees))
    motion = fit_whole_take(cameras, seen := drifting(cameras))
    errors = scenes.error_mm(motion.positions, TRUTH)
    assert errors.mean() < gain * plain_error(cameras, seen)
    assert (errors < 2000 * motion.sigma).mean() > 0.9
    assert np.median(errors / (1000 * motion.sigma)) > 0.45
    assert (motion.views == 2).mean() > 0.99


def kicking():
    truth, time = TRUTH.copy(), np.arange(len(TRUTH))[:, None] / 30
    rotation = Rotation.from_rotvec(1.3 * np.exp(-(((time - 2) / 0.09) ** 2)) * np.array([0, 1, 0]))
    truth[:, ANKLE] = truth[:, KNEE] + rotation.apply(truth[:, ANKLE] - truth[:, KNEE])
    return truth


def test_a_kick_keeps_its_peak_speed():
    truth = kicking()
    found = fit_whole_take(WIDE, drifting(WIDE, truth)).positions
    speeds = [np.linalg.norm(np.diff(x[:, ANKLE], axis=0), axis=-1).max() for x in (found, truth)]
    assert speeds[0] == pytest.approx(speeds[1], rel=0.1)


@pytest.mark.parametrize("degrees", [15, 80])
def test_exact_keypoints_come_back(degrees):
    cameras, truth = scenes.rig((0, degrees)), kicking()
    found = fit_whole_take(cameras, scenes.observe(cameras, truth)).positions
    assert scenes.error_mm(found, truth).max() < 5


def test_a_confident_but_wrong_keypoint_is_outvoted():
    seen = drifting(WIDE)
    seen.keypoints[50:53, 0, WRIST] += [90, 0]
    seen.keypoints[80, 1, ANKLE] += [-60, 150]
    motion = fit_whole_take(WIDE, seen)
    assert (
        scenes.error_mm(motion.positions, TRUTH)[[50, 51, 52, 80], [WRIST] * 3 + [ANKLE]].max() < 60
    )
    assert motion.views[80, ANKLE] == 1


def test_gaps_are_filled_if_short_or_half_seen_and_else_stay_missing():
    seen = drifting(WIDE)
    for index in (np.s_[10:18, :, KNEE], np.s_[30:70, 1, WRIST], np.s_[85:110], np.s_[:, :, 0]):
        seen = scenes.hide(seen, index)
    motion = fit_whole_take(WIDE, seen)
    missing = np.zeros((120, 17), bool)
    missing[85:110], missing[:, 0] = True, True
    np.testing.assert_array_equal(np.isnan(motion.positions[..., 0]), missing)
    np.testing.assert_array_equal(np.isnan(motion.sigma), missing)
    assert (motion.views[10:18, KNEE] == 0).all()
    assert (motion.views[30:70, WRIST] == 1).all()
    errors = scenes.error_mm(motion.positions, TRUTH)
    assert errors[10:18, KNEE].mean() < 35
    assert errors[30:70, WRIST].mean() < 60
    assert errors[110:, 1:].mean() < 25
    assert motion.sigma[30:70, WRIST].mean() > 1.5 * motion.sigma[:25, WRIST].mean()


def test_given_lengths_are_kept():
    cameras = scenes.rig((0, 15))
    lengths = lof_jax.Motion(TRUTH, scenes.H36M, 30).bone_lengths[0]
    motion = fit_whole_take(cameras, drifting(cameras), lengths)
    assert np.abs(motion.bone_lengths - lengths).mean() < 0.007


def test_a_single_frame_and_a_person_standing_still():
    motion = fit_whole_take(WIDE, drifting(WIDE, TRUTH[:1]))
    assert scenes.error_mm(motion.positions, TRUTH[:1]).mean() < 30
    still = TRUTH[:1].repeat(120, axis=0)
    found = fit_whole_take(WIDE, scenes.observe(WIDE, still, 3)).positions
    assert scenes.error_mm(found, still).mean() < 6


def test_windows_join_without_a_seam():
    truth = scenes.dance(600)
    found = fit_whole_take(WIDE, scenes.observe(WIDE, truth, 3)).positions
    assert scenes.error_mm(found, truth).mean(axis=1).max() < 17
    steps = scenes.error_mm(np.diff(found, axis=0), np.diff(truth, axis=0)).mean(axis=1)
    assert steps.mean() < 7
    assert steps[80:520].max() < 13


def test_the_result_does_not_depend_on_the_cores(monkeypatch):
    seen = drifting(WIDE, scenes.dance(600))
    together = fit_whole_take(WIDE, seen).positions
    monkeypatch.setattr(windows, "parallel_map", map)
    np.testing.assert_array_equal(fit_whole_take(WIDE, seen).positions, together)


def test_a_fast_camera_is_no_worse():
    truth = scenes.dance(700, fps=240)
    seen = dataclasses.replace(drifting(WIDE, truth, autocorrelation=0.9 ** (1 / 8)), fps=240)
    errors = scenes.error_mm(fit_whole_take(WIDE, seen).positions, truth)
    assert errors.mean() < 0.8 * plain_error(WIDE, seen, truth)


@pytest.mark.slow
def test_31_cameras_and_a_tiny_animal_with_no_skeleton():
    rig = scenes.rig(np.linspace(0, 340, 31))
    skeleton = lof_jax.skeleton_for(["a", "b", "c"])
    seen = scenes.observe(rig, TRUTH[:, :3], 3, skeleton=skeleton)
    found = fit_whole_take(dataclasses.replace(rig, t=rig.t / 1000), seen).positions
    assert scenes.error_mm(1000 * found, TRUTH[:, :3]).mean() < 4


@pytest.mark.parametrize("name", SKELETON_NAMES)
def test_pieces_place_every_joint_once_after_its_parent(name):
    skeleton, placed = lof_jax.get_skeleton(name), []
    for piece in cut_into_pieces(skeleton):
        assert piece.pinned <= set(placed)
        placed += set(piece.joints) - piece.pinned
    assert sorted(placed) == list(range(skeleton.num_joints))


def test_fingers_stay_whole_so_that_pieces_are_not_filled_with_pins():
    parents = [*scenes.H36M.parents, *(WRIST if k % 4 == 0 else 16 + k for k in range(80))]
    names = [*scenes.H36M.joint_names, *map(str, range(80))]
    pieces = cut_into_pieces(lof_jax.Skeleton.from_parents(names, parents))
    assert max(len(piece.pinned) for piece in pieces) <= 3


def test_facing_cameras_that_are_a_little_off_are_aimed_again():
    cameras = scenes.rig((0, 170))
    seen = drifting(cameras)
    true = cross_rays(cameras, seen, seen.weights)
    assert refine_rotations(true, seen) is true
    rotations = Rotation.from_euler("xy", [[0, 0], [0.3, 0.4]], degrees=True).as_matrix()
    off = lof_jax.Cameras.from_arrays(
        cameras.K, rotations @ cameras.R, rotations @ cameras.t[..., None]
    )
    refined = refine_rotations(cross_rays(off, seen, seen.weights), seen).cameras
    assert plain_error(refined, seen) < 0.75 * plain_error(off, seen)


def test_a_simulated_take_with_every_kind_of_fault(shared):
    take = shared / "data" / "simulated" / "facing_05_02"
    motion = lof_jax.reconstruct(take / "keypoints.npz", take / "calibration.toml")
    assert (
        np.nanmean(
            scenes.error_mm(motion.positions, lof_jax.read_motion(take / "truth.npz").positions)
        )
        < 38
    )
    assert np.isfinite(motion.positions).mean() > 0.99
