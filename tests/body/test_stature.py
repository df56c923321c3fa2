import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lof_jax.body.floor import fit_floor
from lof_jax.body.stature import stature_of
from lof_jax.io.motion.solids import body_height
from tests import bodies, scenes


@pytest.mark.parametrize("trial", ["walk", "run", "drop_jump", "squat", "squat_arms"])
def test_the_chain_gives_the_height_of_each_scaled_body_with_or_without_a_head(shared, trial):
    kinematics, motion = bodies.true_trial(shared, trial)
    headless = np.where(motion.skeleton.is_part("nose", "head")[:, None], np.nan, motion.positions)
    for positions in (motion.positions, headless):
        found = stature_of(motion.skeleton, positions)
        assert found == pytest.approx(body_height(kinematics.body), rel=0.025)


def test_a_hip_that_is_placed_too_low_does_not_change_the_height_and_arms_alone_give_one():
    poses = scenes.dance(30, vigour=0.2)
    low = poses - 0.08 * scenes.H36M.is_part("hip")[:, None] * [0, 0, 1]
    assert stature_of(scenes.H36M, low) == pytest.approx(stature_of(scenes.H36M, poses), rel=0.003)
    poses[:, scenes.H36M.is_part("knee", "ankle")] = np.nan
    assert stature_of(scenes.H36M, poses) == pytest.approx(1.7, abs=0.15)
    assert stature_of(scenes.H36M, np.nan * poses) is None


def test_the_floor_is_under_the_feet_that_stay_put_though_the_person_is_mostly_in_the_air():
    poses, in_air = scenes.dance(100, vigour=0), np.arange(100) % 10 > 3
    poses[in_air, :, 2] += 0.25
    stillness = np.repeat(~in_air[:, None], 17, axis=1).astype(float)
    assert fit_floor(poses, scenes.H36M, stillness).level == pytest.approx(0, abs=0.02)
    assert fit_floor(poses, scenes.H36M).level > 0.2


def test_level_cameras_set_a_leaning_person_right_and_one_on_its_side_does_no_harm():
    poses = scenes.dance(20, vigour=0) @ Rotation.from_euler("y", 5, degrees=True).as_matrix()
    tilts = [
        np.degrees(np.arccos(fit_floor(poses, scenes.H36M, None, rows).up[2]))
        for rows in (None, np.eye(3)[:2], np.eye(3))
    ]
    assert tilts[1] < 0.45 * tilts[0]
    assert tilts[2] == pytest.approx(tilts[1], abs=0.1)
