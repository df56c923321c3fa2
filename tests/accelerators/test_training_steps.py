"""The training steps of the scorers and of the motion prior lower for CUDA and TPU."""

import itertools
import re

import jax
import numpy as np
import pytest

from lof_jax.geometry.essential import RelativePose
from lof_jax.models.motion_prior import FEATURES, JOINTS, PriorConfig
from lof_jax.models.scorers import CAMERA_FEATURES, ScorerConfig
from lof_jax.training.motion_prior import Examples, train_prior
from lof_jax.training.scorers import CameraExample, PoseExample, train_scorer
from tests.accelerators.solvers import lowered, problem, rounded_products


class FirstStep(Exception):
    pass


@pytest.fixture
def first_step(monkeypatch):
    """Runs a training up to its first step, and gives that step's program instead of running it."""
    jit = jax.jit

    def spy(function, **options):
        def stop(*arguments):
            raise FirstStep(lowered(jit(function, **options), *arguments))

        is_step = getattr(function, "__name__", "") == "update"
        return stop if is_step else jit(function, **options)

    def run(train, *arguments):
        monkeypatch.setattr(jax, "jit", spy)
        with pytest.raises(FirstStep) as stopped:
            # Under a trace, the first weights need no compiling.
            jax.eval_shape(lambda: train(*arguments))
        return stopped.value.args[0]

    return run


def pose_example():
    _, cameras, (keypoints, weights) = problem("stochastic", 1)
    return PoseExample(cameras, keypoints[0], weights[0], np.zeros((keypoints.shape[2], 3)))


def camera_example():
    R, t = np.tile(np.eye(3), (4, 1, 1)), np.ones((4, 3))
    features = np.ones((4, CAMERA_FEATURES))
    return CameraExample(RelativePose(R, t), features, RelativePose(R[0], t[0]), np.ones((2, 3)))


@pytest.mark.parametrize(("kind", "example"), [("pose", pose_example), ("camera", camera_example)])
def test_a_scorers_step_lowers(first_step, kind, example):
    sizes = {"widths": (4,), "guide_widths": (4,) * (kind == "pose"), "training_hypotheses": 4}
    config = ScorerConfig(kind=kind, batch_size=1, **sizes)
    batch = jax.tree.map(lambda leaf: np.asarray(leaf, "f4")[None], example())
    program = first_step(train_scorer, config, itertools.repeat(batch))
    assert "stablehlo.dot_general" in program
    # Whatever multiplies coordinates has an axis of three. The loss's own sums may be rounded.
    assert not [line for line in rounded_products(program) if re.search("[<x]3x", line)]


def test_the_priors_step_lowers(first_step):
    shapes = [(FEATURES,), (), (JOINTS, 3, 3), (JOINTS, 3), (23,)]
    examples = Examples(*(np.zeros((8, *shape), "f4" if shape else "i4") for shape in shapes))
    config = PriorConfig(width=4, dilations=(1,), batch_size=1, frames=4)
    assert "stablehlo.dot_general" in first_step(train_prior, config, examples)


def test_a_product_at_the_default_precision_is_noticed():
    matrix = np.ones((3, 3), "f4")
    assert rounded_products(lowered(jax.jit(lambda a: a @ a), matrix))
