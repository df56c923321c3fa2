import numpy as np
import pytest
from scipy.optimize import minimize

import lof_jax
from lof_jax.triangulation.structural import triangulate_structural
from tests import scenes
from tests.conftest import shape_checks
from tests.triangulation.derivatives import both_modes, quick_jit

FOREST = lof_jax.Skeleton.from_parents("abcdef", [2, 0, -1, 2, -1, 4])
solve = quick_jit(triangulate_structural, static_argnames="steps")


def lengths_of(poses, skeleton=scenes.H36M):
    ends = np.asarray(poses)[..., skeleton.limbs, :]
    return np.linalg.norm(ends[..., 1, :] - ends[..., 0, :], axis=-1)


@pytest.mark.parametrize(
    ("rig", "steps", "key"),
    [
        ("stereo", 1, "expected_1_step"),
        ("stereo", 3, "expected_3_steps"),
        ("four", 1, "expected_1_step"),
        ("four", 3, "expected_3_steps"),
    ],
)
def test_matches_the_authors_program(x64, shared, rig, steps, key):
    golden = np.load(shared / "golden" / f"structural_{rig}.npz")
    cameras = lof_jax.Cameras.from_arrays(golden["K"], golden["R"], golden["t"])
    data = [golden[name] for name in ("keypoints", "weights", "bone_lengths")]
    poses = solve(cameras, scenes.H36M, *data, steps=steps)
    assert scenes.error_mm(poses, golden[key]).max() < 1e-5


@pytest.mark.parametrize("steps", [3, 20])
@pytest.mark.parametrize("degrees", [10, 172, 180])
def test_stays_sound_on_pairs_where_the_papers_update_diverges(degrees, steps):
    cameras, truth = scenes.rig((0, degrees)), scenes.dance(100)
    seen = scenes.observe(cameras, truth, noise=10)
    poses = solve(
        cameras, scenes.H36M, seen.keypoints, seen.weights, lengths_of(truth), steps=steps
    )
    free = lof_jax.triangulate_linear(cameras, seen.keypoints, seen.weights)
    assert np.isfinite(poses).all()
    errors, free_errors = (scenes.error_mm(p, truth).mean(axis=-1) for p in (poses, free))
    assert errors.mean() < 0.8 * free_errors.mean()
    assert errors.max() < free_errors.max()


def forest_scene():
    cameras = scenes.rig((0, 60, 150))
    truth = np.random.default_rng(0).uniform(0, 1, (6, 3))
    seen = scenes.observe(cameras, truth, 3, 0.05, skeleton=FOREST)
    limbs = {
        "limb_points": seen.limbs.points,
        "limb_directions": seen.limbs.directions,
        "limb_weights": seen.limbs.weights / 5,
    }
    return cameras, truth, seen, limbs


def test_with_limbs_it_reaches_the_constrained_minimum_of_the_compound_cost(x64):
    cameras, truth, seen, limbs = forest_scene()
    lengths = lengths_of(truth, FOREST)
    lengths[1] = np.nan
    centres, rays = np.array(cameras.centres)[:, None], np.array(cameras.rays(seen.keypoints))
    along = seen.limbs.directions @ np.array(cameras.R)
    normal = np.cross(along, np.array(cameras.rays(seen.limbs.points)))
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)

    def cost(flat):
        local = flat.reshape(1, -1, 3) - centres
        first, second = local[:, FOREST.limbs[:, 0]], local[:, FOREST.limbs[:, 1]]
        off_plane = (first * normal).sum(-1) ** 2 + (second * normal).sum(-1) ** 2
        in_plane = ((first - second) * np.cross(normal, along)).sum(-1) ** 2 / 2
        return 1e3 * ((np.cross(local, rays) ** 2).sum() + (off_plane + in_plane).sum() / 5)

    def residuals(flat):
        return np.delete(lengths_of(flat.reshape(-1, 3), FOREST) - lengths, 1)

    best = minimize(cost, truth.ravel(), constraints={"type": "eq", "fun": residuals}, tol=1e-12).x
    data = (cameras, FOREST, seen.keypoints, seen.weights)
    pose, free = (solve(*data, given, steps=20, **limbs) for given in (lengths, lengths * np.nan))
    assert scenes.error_mm(pose, best.reshape(-1, 3)).max() < 0.05
    assert scenes.error_mm(free, best.reshape(-1, 3)).max() > 2


def test_gradients_are_right_in_both_modes_with_a_joint_and_a_length_missing(x64):
    cameras, truth, seen, _ = forest_scene()
    lengths = lengths_of(truth, FOREST)
    keypoints = seen.keypoints.copy()
    keypoints[1:, 1], lengths[2] = np.nan, np.nan

    check = both_modes(lambda cameras, *data: triangulate_structural(cameras, FOREST, *data))
    pose = check(cameras, keypoints, seen.confidences, lengths)
    assert np.isnan(pose).any(axis=-1).tolist() == [False, True, False, False, False, False]
    np.testing.assert_allclose(lengths_of(pose, FOREST)[[0, 3]], lengths[[0, 3]], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bone_lengths": np.ones(5)}, "has 4 limbs"),
        ({"bone_lengths": np.ones(4), "steps": -1}, "0 or more"),
        ({"bone_lengths": np.ones(4), "limb_weights": np.ones((3, 4))}, "Only limb_weights"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with shape_checks(False), pytest.raises(lof_jax.InputError, match=message):
        triangulate_structural(
            scenes.rig((0, 60, 150)), FOREST, np.zeros((3, 6, 2)), np.ones((3, 6)), **options
        )
