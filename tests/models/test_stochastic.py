import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lof_jax
from lof_jax.models import scorers
from lof_jax.models.stochastic import triangulate_stochastic
from lof_jax.motion.per_frame import stochastic_poses
from tests import scenes
from tests.triangulation.derivatives import quick_jit

CAMERAS, TRUTH = scenes.rig((0, 70, 150, 260)), scenes.dance(24, fps=10)


def with_outliers():
    random, seen = np.random.default_rng(1), scenes.observe(CAMERAS, TRUTH, noise=4)
    shape = seen.weights.shape
    slips = random.uniform(30, 150, shape) * np.exp(2j * np.pi * random.random(shape))
    slips *= random.random(shape) < 0.1
    return seen.keypoints + np.stack([slips.real, slips.imag], axis=-1), seen.weights


@pytest.mark.parametrize(("name", "share"), [("guided", 0.45), ("pose", 0.9)])
def test_the_shipped_scorers_beat_plain_triangulation_on_motion_unlike_their_training(name, share):
    seen = with_outliers()
    scorer = scorers.load_scorer(name)
    poses = quick_jit(triangulate_stochastic)(CAMERAS, scenes.H36M, *seen, scorer=scorer)
    plain = lof_jax.triangulate_linear(CAMERAS, *seen)
    assert scenes.error_mm(poses, TRUTH).mean() < share * scenes.error_mm(plain, TRUTH).mean()


def test_missing_joints_spoil_neither_the_others_nor_the_gradient():
    keypoints = scenes.observe(CAMERAS, TRUTH[0]).keypoints
    hip = scenes.H36M.joint_names.index("left_hip")
    keypoints[1:, hip], keypoints[2:, 0] = np.nan, np.nan

    def total(keypoints):
        pose = triangulate_stochastic(CAMERAS, scenes.H36M, keypoints, np.ones((4, 17)))
        return jnp.nansum(pose), pose

    gradient, pose = quick_jit(jax.grad(total, has_aux=True))(keypoints)
    errors = scenes.error_mm(pose, TRUTH[0])
    assert np.isnan(errors[hip])
    assert np.delete(errors, hip).max() < 0.1
    assert np.isfinite(gradient).all()
    assert np.abs(gradient[:2, 0]).sum() > 1e-3


def test_two_views_return_their_one_hypothesis_and_say_so_once(caplog):
    cameras = scenes.rig()
    seen = scenes.observe(cameras, scenes.dance(300), noise=4)
    expected = lof_jax.triangulate_linear(cameras, seen.keypoints, seen.weights)
    np.testing.assert_array_equal(stochastic_poses(cameras, seen), expected)
    assert caplog.text.count("one hypothesis") == 1


def test_a_skeleton_without_the_main_joints_is_refused():
    skeleton = lof_jax.skeleton_for(["left_hip", "left_knee"])
    with pytest.raises(lof_jax.InputError, match="has no left_shoulder"):
        triangulate_stochastic(CAMERAS, skeleton, np.zeros((4, 2, 2)), np.ones((4, 2)))


def test_a_scorer_survives_its_file_and_a_newer_or_wrong_one_is_refused(tmp_path, monkeypatch):
    path, scorer = tmp_path / "scorer.safetensors", scorers.load_scorer("guided")
    scorer.config = dataclasses.replace(scorer.config, hypotheses=50)
    scorers.save_scorer(path, scorer)
    again = scorers.load_scorer(path)
    assert again.config == scorer.config
    jax.tree.map(np.testing.assert_array_equal, again, scorer)
    with pytest.raises(lof_jax.InputError, match="it scores pose hypotheses"):
        scorers.load_scorer(path, "camera")
    monkeypatch.setattr(scorers, "FORMAT_VERSION", 0)
    with pytest.raises(lof_jax.InputError, match=r"format version 1\. Upgrade lof-jax"):
        scorers.load_scorer(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(lof_jax.InputError, match="cannot be used as a pose scorer"):
        scorers.load_scorer(path)
