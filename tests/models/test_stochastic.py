import dataclasses
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import lof_jax
from lof_jax.models import scorers
from lof_jax.models.stochastic import triangulate_stochastic
from lof_jax.models.store import get_weights, read_weights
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


@pytest.mark.parametrize(("name", "share"), [("guided", 0.45), ("pose", 0.65)])
def test_the_shipped_scorers_beat_plain_triangulation_on_motion_unlike_their_training(name, share):
    seen = with_outliers()
    scorer = scorers.load_scorer(name)
    poses = quick_jit(triangulate_stochastic)(CAMERAS, scenes.H36M, *seen, scorer=scorer)
    plain = lof_jax.triangulate_linear(CAMERAS, *seen)
    assert scenes.error_mm(poses, TRUTH).mean() < share * scenes.error_mm(plain, TRUTH).mean()


@pytest.mark.slow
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
    monkeypatch.setattr(scorers, "FORMAT_VERSION", 1)
    with pytest.raises(lof_jax.InputError, match=r"format version 2\. Upgrade lof-jax"):
        scorers.load_scorer(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(lof_jax.InputError, match="cannot be used as a pose scorer"):
        scorers.load_scorer(path)


def pool(skeleton):
    poses = TRUTH[:1] + np.random.default_rng(0).normal(0, 0.02, (4, 17, 3))
    known = [joint in scenes.H36M.joint_names for joint in skeleton.joint_names]
    joints = [scenes.H36M.joint_names.index(j) for j in np.array(skeleton.joint_names)[known]]
    whole = np.zeros((4, skeleton.num_joints, 3), np.float32)
    whole[:, known] = poses[:, joints]
    return whole, np.ones(skeleton.num_joints, bool)


scores_of = jax.jit(scorers.Scorer.score_poses)


def test_the_papers_scorer_marks_down_each_of_the_17_joints_when_it_strays():
    poses = np.tile(np.float32(TRUTH[0]), (18, 1, 1))
    poses[np.arange(17), np.arange(17)] += 0.25
    scores = scores_of(scorers.load_scorer("pose"), scenes.H36M, poses, np.ones(17, bool))
    assert (scores[:17] < scores[17] - 1).all()


@pytest.mark.parametrize("name", ["coco17", "body25"])
def test_a_skeleton_that_lacks_some_of_the_17_is_scored_by_its_limbs(name):
    scorer, skeleton = scorers.load_scorer("pose"), lof_jax.get_skeleton(name)
    poses, placed = pool(scenes.H36M)
    limbs_only = placed & ~scenes.H36M.is_part("pelvis", "spine", "thorax", "neck", "head")
    expected = scores_of(scorer, scenes.H36M, poses, limbs_only)
    np.testing.assert_allclose(scores_of(scorer, skeleton, *pool(skeleton)), expected, atol=1e-3)
    assert np.ptp(expected) > 0.1


@pytest.mark.parametrize(("name", "kind"), [("pose",) * 2, ("guided", "pose"), ("camera",) * 2])
def test_the_shipped_scorers_record_their_clips_and_none_is_held_out(name, kind):
    clips = scorers.load_scorer(name, kind).config.clips
    assert len(set(clips)) == 26
    assert not {"05_02", "09_12", "14_30", "17_10", "02_09", "135_07"} & set(clips)


def test_the_config_chooses_the_widths_and_refuses_other_joints():
    config = scorers.scorer_config({"joints": 17, "widths": [1000, 900, 900, 900, 900, 700]})
    layers = nnx.eval_shape(lambda: scorers.Scorer(config, rngs=nnx.Rngs(0))).score.layers
    assert [layer.out_features for layer in layers] == [*config.widths, 1]
    with pytest.raises(lof_jax.InputError, match="Give 12 or 17"):
        scorers.scorer_config({"joints": 16})


# What the release that wrote these files gave, for the inputs of the test below.
RELEASED_SCORES = {
    "pose": [32.6715, 22.4072, 30.7228, 26.0625],
    "guided": [67.7372, 37.2533, 62.8279, 56.129, -18.8033, -11.3173, -16.349, -12.6679],
    "camera": [-7.6329, -11.547, -8.2785, -11.7205],
}


@pytest.mark.parametrize("name", RELEASED_SCORES)
def test_a_file_of_format_1_loads_whole_and_scores_as_it_did(name):
    path = Path(__file__).parent / "format-1" / f"scorer-{name}.safetensors"
    header, weights = read_weights(path, "lof_jax_scorer")
    scorer = scorers.load_scorer(path, header["config"]["kind"])
    assert header["format_version"] == 1
    np.testing.assert_equal(
        {k: getattr(scorer.config, k) for k in header["config"]}, header["config"]
    )
    np.testing.assert_equal(jax.device_get(get_weights(scorer)), weights)
    features = np.random.default_rng(0).random((4, 32), np.float32)
    if name == "camera":
        scores = scorer.score(features)
    else:
        scores = scores_of(scorer, scenes.H36M, *pool(scenes.H36M))
    if scorer.guide is not None:
        scores = np.append(scores, scorer.guide(features[:, :22]))
    np.testing.assert_allclose(scores, RELEASED_SCORES[name], atol=2e-3)
