import itertools

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lof_jax.geometry.essential import RelativePose
from lof_jax.models.scorers import CAMERA_FEATURES, ScorerConfig
from lof_jax.training.scorers import CameraExample, PoseExample, total_loss, train_scorer
from tests import scenes


def test_the_three_losses_have_their_worked_values():
    config = ScorerConfig(stochastic_weight=2, entropy_weight=3, estimation_weight=5)
    loss = total_loss(config, np.array([0.5, 0.5, 0]), np.array([1.0, 3, 100]), 0.7)
    assert loss == pytest.approx(2 * 2 + 3 * np.log(2) + 5 * 0.7)


def pose_example(config):
    cameras = scenes.rig((0, 60, 130))
    truth = scenes.dance(1)[0, scenes.H36M.find_joints(config.skeleton)]
    seen = scenes.observe(cameras, truth, noise=2)
    seen.keypoints[0, ::2, 1] += 80
    seen.keypoints[1:, 1] = np.nan
    return PoseExample(cameras, seen.keypoints, seen.weights, truth)


def camera_example(_):
    angles = np.linspace(0, 0.3, 8)[:, None]
    R, t = Rotation.from_rotvec(angles * [0, 1, 0]).as_matrix(), np.tile([-2.0, 0, 0], (8, 1))
    features = np.tile(angles, CAMERA_FEATURES)
    return CameraExample(RelativePose(R, t), features, RelativePose(R[0], t[0]), np.ones((1, 3)))


@pytest.mark.parametrize(("kind", "example"), [("pose", pose_example), ("camera", camera_example)])
@pytest.mark.slow
def test_training_lowers_the_loss(kind, example):
    sizes = {"widths": (8,), "guide_widths": (8,) * (kind == "pose"), "training_hypotheses": 16}
    config = ScorerConfig(
        kind=kind, joints=17, steps=100, batch_size=1, learning_rate=0.03, **sizes
    )
    batch = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32)[None], example(config))
    losses = train_scorer(config, itertools.repeat(batch))[1]
    assert np.mean(losses[-20:]) < 0.7 * np.mean(losses[:3])
