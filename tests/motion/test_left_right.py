import numpy as np
import pytest

import lof_jax
from lof_jax.body.plausibility import pose_cost, trunk_length
from lof_jax.correspondence.swaps import Swaps
from lof_jax.motion.left_right import correct_left_right
from tests import scenes

SWAPS = Swaps.of(scenes.H36M)
ALL, LEGS, ARMS = 1, 2, 3


def take(degrees, limb_noise=None, frames=90):
    cameras = scenes.rig(degrees)
    return cameras, scenes.observe(cameras, scenes.dance(frames), 3, limb_noise)


def forward(poses):
    return np.cross(poses[:, 3] - poses[:, 2], [0, 0, 1]) / 0.24


def test_a_swap_exchanges_keypoints_and_limbs_alike():
    cameras, poses = scenes.rig(), scenes.dance(1)
    mirrored = scenes.observe(cameras, poses[:, scenes.H36M.mirror], limb_noise=0)
    corrected = SWAPS.undo(mirrored, np.full((1, 2), ALL))
    expected = scenes.observe(cameras, poses, limb_noise=0)
    np.testing.assert_allclose(corrected.keypoints, expected.keypoints)
    np.testing.assert_allclose(corrected.limbs.directions, expected.limbs.directions, atol=1e-6)


def test_a_limb_with_no_twin_loses_its_weight():
    skeleton = lof_jax.skeleton_for(["left_hip", "right_hip", "left_shoulder"])
    seen = scenes.observe(scenes.rig(), scenes.dance(1)[:, :3], limb_noise=0, skeleton=skeleton)
    corrected = Swaps.of(skeleton).undo(seen, np.array([[0, ALL]]))
    assert corrected.limbs.weights[0].tolist() == [[1, 1], [1, 0]]
    np.testing.assert_allclose(corrected.limbs.directions[0, 1, 0], -seen.limbs.directions[0, 1, 0])


@pytest.mark.parametrize("degrees", [(0, 15), (0, 60), (0, 172), (0, 40, 150, 200, 320)])
@pytest.mark.parametrize("limb_noise", [None, 0.2])
def test_bursts_are_blamed_on_the_right_view(degrees, limb_noise):
    cameras, clean = take(degrees, limb_noise)
    planted = np.zeros((90, len(degrees)), int)
    planted[:6, 0], planted[20:50, 1], planted[40:55, 0] = LEGS, ALL, ARMS
    planted[70:80:2, 1] = ALL
    corrected, found = correct_left_right(cameras, SWAPS.undo(clean, planted))
    assert (found == planted).mean() > 0.98
    assert np.linalg.norm(corrected.keypoints - clean.keypoints, axis=-1).mean() < 0.3


@pytest.mark.parametrize("degrees", [(0, 15), (60, 120)])
def test_a_clean_take_with_gaps_is_left_alone(degrees):
    cameras, clean = take(degrees)
    assert not correct_left_right(cameras, scenes.hide(clean, np.s_[30:45, 0]))[1].any()


def test_a_burst_late_in_a_long_take_is_found_where_it_is():
    cameras, clean = take((0, 60), frames=400)
    planted = np.zeros((400, 2), int)
    planted[30:40, 0], planted[330:345, 1] = LEGS, ALL
    np.testing.assert_array_equal(
        correct_left_right(cameras, SWAPS.undo(clean, planted))[1], planted
    )


def test_the_majority_outvotes_a_view_that_is_always_mirrored():
    cameras, clean = take((0, 40, 150, 200, 320))
    planted = np.zeros((90, 5), int)
    planted[:, 3] = ALL
    np.testing.assert_array_equal(
        correct_left_right(cameras, SWAPS.undo(clean, planted))[1], planted
    )


@pytest.mark.parametrize("mirrored", [0, 1])
def test_the_body_tells_which_of_two_views_is_always_mirrored(mirrored):
    cameras = scenes.rig((0, 60))
    poses = scenes.dance(60, vigour=0.3)
    poses[:, [1, 4]] += 0.15 * forward(poses)[:, None]  # Knees bend forward.
    planted = np.zeros((60, 2), int)
    planted[:, mirrored] = ALL
    seen = SWAPS.undo(scenes.observe(cameras, poses, 1), planted)
    np.testing.assert_array_equal(correct_left_right(cameras, seen)[1], planted)
    assert "check the sides" in "".join(lof_jax.reconstruct_scene(seen, cameras).warnings)


def test_exchanged_or_crossed_limbs_make_a_less_likely_body():
    poses = scenes.dance(30, vigour=0.3)
    poses[:, [1, 4]] += 0.15 * forward(poses)[:, None]
    trunk = trunk_length(scenes.H36M, poses)
    costs = [pose_cost(scenes.H36M, poses[:, order], trunk).mean() for order in SWAPS.sources]
    assert min(costs[1:]) > costs[0] + 2
