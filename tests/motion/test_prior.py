import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from experiments import accuracy
from lof_jax import Cameras
from lof_jax.models.motion_prior import load_prior
from lof_jax.models.prior_network import SHIPPED_PRIOR
from lof_jax.motion.methods import estimate_motion
from lof_jax.motion.options import DEFAULTS
from lof_jax.motion.prior import inference
from tests import scenes

WITHOUT = dataclasses.replace(DEFAULTS, learned_prior=False)
NARROW = scenes.rig((0, 20))


@pytest.fixture(scope="module")
def takes(shared):
    return accuracy.read_groups(shared / "data")


def test_the_shipped_prior_says_what_it_was_trained_on():
    assert "mocap.cs.cmu.edu" in load_prior(SHIPPED_PRIOR).config.data


@pytest.mark.parametrize(("rig", "left"), [("narrow", 0.9), ("wide", 0.97), ("facing", 0.9)])
@pytest.mark.slow
def test_the_prior_brings_takes_that_it_never_saw_closer(takes, rig, left):
    with_it, without = (
        accuracy.mean_errors({rig: takes[rig]}, lambda t, c=change: accuracy.by_options(c, t))[0]
        for change in ({}, {"learned_prior": False})
    )
    assert with_it < left * without


def test_exact_keypoints_stand_however_odd_the_motion():
    truth = scenes.dance(90, vigour=2.5)
    motion = estimate_motion(NARROW, scenes.observe(NARROW, truth)).motion
    assert scenes.error_mm(motion.positions, truth).mean() < 2


def test_the_corrections_depend_on_no_world():
    seen = scenes.observe(NARROW, scenes.dance(60), 2.0)
    motion = estimate_motion(NARROW, seen, options=WITHOUT).motion
    turn = Rotation.from_rotvec([1.0, -2.0, 0.5]).as_matrix()
    cameras = Cameras.from_arrays(NARROW.K, NARROW.R @ turn.T, NARROW.t)
    turned = dataclasses.replace(motion, positions=motion.positions @ turn.T)
    found = inference.corrected(NARROW, seen, motion).positions
    assert scenes.error_mm(found, motion.positions).mean() > 1
    np.testing.assert_allclose(
        inference.corrected(cameras, seen, turned).positions @ turn, found, atol=1e-3
    )


@pytest.mark.parametrize("fps", [12.0, 50.0])
def test_a_long_take_has_no_seams(monkeypatch, fps):
    seen = scenes.observe(NARROW, scenes.dance(int(20 * fps), fps), 2.0, fps=fps)
    motion = estimate_motion(NARROW, seen, options=WITHOUT).motion
    in_chunks = inference.corrected(NARROW, seen, motion).positions
    monkeypatch.setattr(inference, "_CHUNK_FRAMES", 1024)
    np.testing.assert_allclose(
        in_chunks, inference.corrected(NARROW, seen, motion).positions, atol=1e-4
    )


def test_an_animal_is_left_to_its_keypoints():
    names = [*scenes.H36M.joint_names[:-1], "tail"]
    animal = lof_jax.Skeleton.from_parents(names, scenes.H36M.parents)
    seen = scenes.hide(
        scenes.observe(NARROW, scenes.dance(90), 2.0, skeleton=animal), np.s_[30:60, 1]
    )
    found, plain = (estimate_motion(NARROW, seen, options=o).motion for o in (DEFAULTS, WITHOUT))
    np.testing.assert_array_equal(found.positions, plain.positions)
    assert np.isnan(found.positions[35:55]).all()


@pytest.mark.parametrize("group", ["wide", "wide + limbs"])
def test_one_camera_carries_a_person_for_three_seconds(takes, group):
    whole, relative, within = accuracy.while_blind(takes[group])[:3]
    assert whole < 150
    assert relative < 70
    assert within > 85


def test_views_and_sigma_say_where_one_camera_was_alone():
    wide, truth = scenes.rig((0, 80)), scenes.dance(150)
    seen = scenes.hide(scenes.observe(wide, truth, 1.0), np.s_[90:, 0])
    motion = lof_jax.reconstruct(seen, wide)
    assert np.isfinite(motion.positions).all()
    assert motion.views[90:].max() == 1
    assert np.median(motion.sigma[110:]) > 3 * np.median(motion.sigma[:80])
    assert scenes.error_mm(motion.positions, truth)[90:].mean() < 200
