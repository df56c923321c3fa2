import dataclasses

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from experiments import angles
from lof_jax import Body, InputError
from lof_jax.body.pose import ball_angles
from lof_jax.geometry.axes import y_up_rotation
from lof_jax.kinematics.body_fit import state
from lof_jax.kinematics.body_fit.coordinates import continuous
from tests import scenes
from tests.bodies import column, points_of, stroll

WIDE = scenes.rig((-40, 45))
UP = np.eye(3)[2]


def filmed(coordinates, scales=None, noise=1.0):
    points, skeleton = points_of(coordinates, scales)
    return scenes.observe(WIDE, points, noise, fps=60.0, skeleton=skeleton)


def fit(seen):
    return angles.fitted(lof_jax.reconstruct_scene(seen, WIDE, up="z", sync=False))


def off_by(found, truth, *names):
    """Mean degrees, for the worst of these coordinates."""
    differences = angles.errors(np.degrees(found.coordinates), np.degrees(truth))
    return np.abs(differences[:, list(map(column, names))]).mean(axis=0).max()


def test_the_points_derivatives_agree_with_finite_differences(x64):
    random = np.random.default_rng(0)
    shape = state.Build(random.uniform(0.8, 1.2, (20, 3)), random.normal(0, 0.1, (18, 3)))
    at = random.normal(0, 0.7, (state.SIZE, 1))
    nudges = 1e-6 * np.eye(state.SIZE)
    posture, slopes = jax.jit(state.linearised)(np.hstack([at, at + nudges, at - nudges]), shape)
    ahead, behind = np.split(np.asarray(posture.points)[..., 1:], 2, axis=-1)
    expected = np.moveaxis(ahead - behind, -1, 0) / 2e-6
    np.testing.assert_allclose(slopes.points[..., 0], expected, atol=1e-7)


def test_angles_scales_and_markers_come_back_over_several_windows():
    scales = np.full((20, 3), 0.93)
    scales[0, 2], scales[Body.segment_names.index("torso"), 2] = 1.3, 1.15
    truth = stroll(400)
    found = fit(filmed(truth, scales))
    assert off_by(found, truth, "knee_angle_r", "elbow_flex_l", "ankle_angle_l") < 2.5
    assert off_by(found, truth, "hip_flexion_r", "pelvis_tilt", "arm_flex_r") < 6
    np.testing.assert_allclose(found.body.scales[1:4], 0.93, atol=0.02)
    np.testing.assert_allclose(found.body.scales[0], [0.93, 0.93, 1.3], atol=0.05)
    markers = found.body.markers(found.coordinates) @ y_up_rotation(UP)
    assert scenes.error_mm(markers, points_of(truth, scales)[0]).mean() < 8
    assert found.held == ("mtp_angle_r", "mtp_angle_l", "pro_sup_r", "pro_sup_l")


@pytest.mark.parametrize(
    "changes",
    [
        {"pelvis_rotation": np.linspace(0, 600, 120)},
        {"pelvis_tilt": np.linspace(0, 100, 120)},
        {"pelvis_list": np.linspace(0, 100, 120)},
        {"arm_flex_r": np.linspace(0, 175, 120), "arm_add_l": np.linspace(-10, -170, 120)},
        {"hip_rotation_r": -45, "knee_angle_r": 90, "hip_flexion_r": 100, "arm_rot_l": -80},
    ],
    ids=["turning", "lying down", "on one side", "arms overhead", "an odd pose"],
)
def test_any_posture_is_measured_and_no_angle_jumps(changes):
    truth = stroll(**changes)
    found = fit(filmed(truth))
    ours, theirs = (lof_jax.forward_kinematics(c).rotations for c in (found.coordinates, truth))
    turns = Rotation.from_matrix(np.reshape(ours.mT @ theirs, (-1, 3, 3))).magnitude()
    pelvis, *others = np.degrees(turns.reshape(-1, 20).mean(axis=0))
    assert max(others) < 10
    # No point shows its tilt, and real people do not keep it level under a raised knee.
    assert pelvis < 16
    assert np.abs(np.diff(found.coordinates, axis=0)).max() < np.pi / 2


def test_an_elbow_that_seems_to_bend_backwards_does_not_twist_the_arm():
    truth = stroll(elbow_flex_r=np.interp(np.arange(120), [40, 55, 65, 80], [30, -25, -25, 30]))
    twist = fit(filmed(truth)).coordinates[:, column("arm_rot_r")]
    assert np.degrees(np.abs(twist)).max() < 60


def test_a_stiff_knee_is_measured():
    usual = stroll()
    stiff = usual.copy()
    stiff[:, column("knee_angle_r")] = np.minimum(usual[:, column("knee_angle_r")], np.radians(39))
    right, left = (
        np.degrees(fit(filmed(stiff, noise=2)).coordinates[:, column(f"knee_angle_{side}")]).max()
        for side in "rl"
    )
    assert 17 < left - right < 22


def test_a_shrug_and_a_nod_do_not_bend_the_spine():
    points, skeleton = points_of(stroll())
    nose = points[:, skeleton.is_part("shoulder")].mean(axis=1, keepdims=True) + np.array(
        [0.1, 0, 0.2]
    )
    still = np.concatenate([points, nose], axis=1)
    skeleton = lof_jax.skeleton_for([*skeleton.joint_names, "nose"])
    moved, bump = still.copy(), np.exp(-(((np.arange(120) - 60) / 15) ** 2))[:, None]
    moved[:, skeleton.is_part("shoulder", "elbow", "wrist"), 2] += 0.04 * bump
    moved[:, -1] += bump * [0.08, 0.05, -0.1]
    first, second = (
        fit(scenes.observe(WIDE, p, 1.0, fps=60.0, skeleton=skeleton)) for p in (still, moved)
    )
    trunk = [column(name) for name in ("pelvis_tilt", "lumbar_extension", "lumbar_bending")]
    assert np.degrees(np.abs(first.coordinates - second.coordinates)[:, trunk]).max() < 4


def test_what_is_never_seen_is_held_and_what_is_lost_a_while_is_doubted():
    truth = stroll(240)
    seen = filmed(truth)
    seen = scenes.hide(seen, np.s_[:, :, seen.skeleton.is_part("heel", "toe", "left_wrist")])
    seen = scenes.hide(seen, np.s_[30:120, :, seen.skeleton.is_part("right_elbow", "right_wrist")])
    found = fit(scenes.hide(seen, np.s_[160:210]))
    assert {"ankle_angle_r", "subtalar_angle_l", "elbow_flex_l", "arm_rot_l"} < set(found.held)
    assert not {"elbow_flex_r", "arm_flex_l"} & set(found.held)
    assert np.ptp(found.coordinates[:160, column("ankle_angle_r")]) == 0
    assert np.isnan(found.coordinates[160:210]).all()
    assert np.isfinite(found.coordinates[:160]).all()
    sigma = found.sigma[:, column("elbow_flex_r")]
    assert sigma[75] > 2 * sigma[10]
    assert np.isnan(found.sigma[:, column("ankle_angle_r")]).all()


@pytest.mark.parametrize("frames", [1, 3])
def test_the_shortest_takes_have_angles(frames):
    truth = stroll(frames)
    assert off_by(fit(filmed(truth, noise=0.3)), truth, "knee_angle_r", "elbow_flex_r") < 6


def test_the_parts_of_two_takes_are_refused():
    scene = lof_jax.reconstruct_scene(filmed(stroll()), WIDE)
    shorter = scene.observations[0].select_frames(slice(50))
    with pytest.raises(InputError, match="differ in their views, frames or joints"):
        lof_jax.fit_body(scene.cameras, shorter, scene.people[0], UP)
    small = dataclasses.replace(scene.people[0], positions=scene.people[0].positions / 10)
    with pytest.raises(InputError, match="m tall"):
        lof_jax.fit_body(scene.cameras, scene.observations[0], small, UP)


def test_an_arm_that_passes_the_singularity_keeps_its_angles_steady():
    true = np.radians(np.linspace([10, -20, 5], [20, -165, 15], 90))
    found = continuous(ball_angles(Rotation.from_euler("ZXY", true).as_matrix()), 60)
    np.testing.assert_allclose(found, true, atol=1e-6)


@pytest.mark.slow
def test_the_benchmarks_angles_are_closer_than_by_opensim(shared):
    scores = dict(
        zip(
            angles.COLUMNS,
            angles.our_scores(angles.read_trials(shared / "data" / "angles")),
            strict=True,
        )
    )
    assert scores["All 26"] < 4.0
    assert scores["Hip flexion"] < 4.7
