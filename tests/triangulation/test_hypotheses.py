import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lof_jax import InputError
from lof_jax.triangulation.features import MAIN_JOINTS, pose_features
from lof_jax.triangulation.hypotheses import (
    draw_subsets,
    gumbel_softmax,
    resample_joints,
    selection_weights,
)
from tests import scenes

KEY = jax.random.key(0)


def test_subsets_are_all_those_of_two_or_more_views_that_see_the_joint():
    weights = np.array([[0.5, 1, 0], [1, 0, 0], [1, 0.3, 1], [1, 0, 0]], np.float32)
    subsets = np.asarray(jax.jit(draw_subsets, static_argnums=2)(KEY, weights, 300))
    assert len(np.unique(subsets[..., 0], axis=0)) == 2**4 - 4 - 1
    assert (subsets[..., 0] > 0).sum(axis=1).min() == 2
    assert (subsets[..., 1:] == weights[:, 1:]).all()


def test_a_pair_is_three_times_as_likely_as_each_larger_size():
    subsets = jax.jit(draw_subsets, static_argnums=2)(KEY, np.ones((5, 20), np.float32), 300)
    sizes = np.bincount(np.asarray(subsets > 0).sum(axis=1).ravel())
    np.testing.assert_allclose(sizes / sizes.sum(), np.array([0, 0, 3, 1, 1, 1]) / 6, atol=0.02)


def test_resampling_gives_each_joint_its_own_shares():
    pool = np.broadcast_to(np.arange(4.0)[:, None, None], (4, 2, 3))
    shares = np.array([[0.75, 0, 0, 0.25], [0, 0.5, 0.5, 0]])
    drawn = np.sort(jax.jit(resample_joints)(KEY, pool, shares)[..., 0], axis=0)
    assert drawn.T.tolist() == [[0, 0, 0, 3], [1, 1, 2, 2]]


def test_gumbel_noise_keeps_the_distribution_and_temperature_flattens_it():
    scores = jnp.log(np.tile(np.float32([0.8, 0.2]), (2000, 1)))
    np.testing.assert_allclose(gumbel_softmax(scores, 2.0)[0], [2 / 3, 1 / 3], atol=1e-6)
    assert np.mean(gumbel_softmax(scores, 2.0, KEY)[:, 0] > 0.5) == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    ("strategy", "expected", "picks_one"),
    [
        ("weighted", [0.1, 0.6, 0.3], False),
        ("average", [1 / 3] * 3, False),
        ("most", [0, 1, 0], True),
        ("least", [1, 0, 0], True),
        ("stochastic", [0.1, 0.6, 0.3], True),
        ("random", [1 / 3] * 3, True),
        ("best", [0, 0, 1], True),
        ("worst", [0, 1, 0], True),
    ],
)
def test_each_strategy_chooses_as_it_is_named(strategy, expected, picks_one):
    probabilities, errors = jnp.tile(np.float32([[[0.1, 0.6, 0.3]], [[2, 3, 1]]]), (2000, 1))
    shares = np.asarray(selection_weights(strategy, probabilities, KEY, errors))
    np.testing.assert_allclose(shares.mean(axis=0), expected, atol=0.03)
    assert (shares.max(axis=-1) == 1).all() == picks_one


def test_the_best_hypothesis_is_not_known_without_the_truth():
    with pytest.raises(InputError, match="true errors"):
        selection_weights("best", jnp.ones(1), KEY)


def test_the_scorer_sees_neither_the_world_frame_nor_the_size():
    poses = scenes.dance(5)[:, scenes.H36M.find_joints(MAIN_JOINTS)]
    moved = 0.6 * poses @ Rotation.from_rotvec([1, 2, 0.5]).as_matrix() + [3, -2, 1]
    features = [jax.jit(pose_features)(each, np.ones(12, bool)) for each in (poses, moved)]
    np.testing.assert_allclose(*features, atol=1e-3)
    assert np.ptp(features[0], axis=0).max() > 0.02
