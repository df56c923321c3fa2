import jax
import numpy as np
import pytest

import lof_jax
from experiments.baselines import dense_compound
from tests import scenes

ARGUMENTS = ("keypoints", "joint_weights", "limb_points", "limb_directions", "limb_weights")


@pytest.mark.parametrize("rig", ["stereo", "four"])
@pytest.mark.parametrize(
    ("double", "distance", "tolerance"),
    [(True, 0, 1e-8), (True, 100, 1e-8), (False, 0, 2e-4), (False, 100, 1e-3)],
)
def test_matches_the_authors_program(shared, rig, double, distance, tolerance):
    golden = np.load(shared / "golden" / f"compound_{rig}.npz")
    shift = distance * np.array([0.6, -0.64, 0.48])
    t = golden["t"].reshape(-1, 3) - golden["R"] @ shift
    with jax.enable_x64(double):
        cameras = lof_jax.Cameras.from_arrays(golden["K"], golden["R"], t)
        poses = lof_jax.triangulate_compound(cameras, scenes.H36M, *(golden[k] for k in ARGUMENTS))
    assert poses.dtype == (np.float64 if double else np.float32)
    assert scenes.error_mm(poses, golden["expected"] + shift).max() < 1000 * tolerance


def arguments(seen):
    limbs = seen.limbs
    return [seen.keypoints, seen.confidences, limbs.points, limbs.directions, limbs.confidences]


@pytest.mark.parametrize("parents", [[3, 0, 0, -1, 2, 3, 5], [-1, 0, 1, -1, 3, -1]])
def test_any_tree_or_forest_matches_the_dense_solve(x64, parents):
    skeleton = lof_jax.Skeleton.from_parents("abcdefg"[: len(parents)], parents)
    cameras = scenes.rig((0, 50, 130, 200, 290), distortion=[-0.1, 0.02, 0, 0])
    pose = np.random.default_rng(0).uniform(0, 1, (len(parents), 3))
    data = arguments(scenes.observe(cameras, pose, 8, 0.3, skeleton=skeleton))
    expected = jax.jit(dense_compound)(cameras, skeleton, *data)
    result = lof_jax.triangulate_compound(cameras, skeleton, *data)
    np.testing.assert_allclose(result, expected, atol=1e-10, equal_nan=False)


@pytest.fixture
def exact():
    cameras, pose = scenes.rig(), scenes.dance(1)[0]
    return cameras, pose, arguments(scenes.observe(cameras, pose, limb_noise=0))


def test_limbs_place_a_joint_that_one_view_sees(exact):
    cameras, pose, data = exact
    wrist = scenes.H36M.joint_names.index("left_wrist")
    data[0][1, wrist], data[3][1, wrist - 1] = np.nan, np.nan
    assert np.isnan(lof_jax.triangulate_linear(cameras, *data[:2])[wrist]).all()
    assert (
        scenes.error_mm(lof_jax.triangulate_compound(cameras, scenes.H36M, *data), pose).max() < 1
    )


def test_one_view_alone_places_nothing(exact):
    cameras, _, data = exact
    data[0] += np.random.default_rng(0).normal(0, 5, data[0].shape)
    data[1][1], data[4][1] = 0, 0
    assert np.isnan(lof_jax.triangulate_compound(cameras, scenes.H36M, *data)).all()


def test_limbs_steady_the_depth_of_a_narrow_pair():
    cameras, poses = scenes.rig((0, 10)), scenes.dance(40)
    data = arguments(scenes.observe(cameras, poses, 4, 0.1))
    data[4] *= 0.1
    compound = scenes.error_mm(lof_jax.triangulate_compound(cameras, scenes.H36M, *data), poses)
    linear = scenes.error_mm(lof_jax.triangulate_linear(cameras, *data[:2]), poses)
    assert compound.mean() < 0.6 * linear.mean()


def test_the_image_plane_cost_is_the_algebraic_one_of_eq_7(x64):
    cameras = scenes.rig()
    keypoints = scenes.observe(cameras, np.array([[1.5, -2, 0.1]]), noise=20).keypoints
    R, t = np.asarray(cameras.R), np.asarray(cameras.t)
    P = np.concatenate([R, t[..., None]], axis=-1)
    normalised = (keypoints[:, 0] - [955, 545]) / [1200, 1190]
    rows = (normalised[..., None] * P[:, 2:] - P[:, :2]).reshape(4, 4)
    result = lof_jax.triangulate_linear(
        cameras, keypoints, np.ones((2, 1)), joint_cost="image_plane"
    )
    np.testing.assert_allclose(result[0], np.linalg.lstsq(rows[:, :3], -rows[:, 3])[0], atol=1e-10)
