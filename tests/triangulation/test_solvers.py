"""What linear, DLT and compound triangulation all promise."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from scipy.spatial.transform import Rotation

import lof_jax
from tests import scenes
from tests.conftest import shape_checks

pytestmark = pytest.mark.usefixtures("x64")

SOLVERS = {
    "linear": lambda cameras, *data: lof_jax.triangulate_linear(cameras, *data[:2]),
    "dlt": lambda cameras, *data: lof_jax.triangulate_dlt(cameras, *data[:2]),
    "compound": lambda cameras, *data: lof_jax.triangulate_compound(cameras, scenes.H36M, *data),
}
WRIST = scenes.H36M.joint_names.index("left_wrist")
each_solver = pytest.mark.parametrize("name", SOLVERS)
seeds = st.integers(0, 2**16)


def scene(seed, noise=0.0):
    random = np.random.default_rng(seed)
    cameras = scenes.rig(np.cumsum(random.uniform(10, 110, 3)), random.uniform(3, 8))
    pose = scenes.dance(1, seed=seed)[0]
    seen = scenes.observe(cameras, pose, noise, noise / 30, seed=seed)
    weights = random.uniform(0.1, 1, (3, 17)), random.uniform(0.1, 1, (3, 16))
    data = [seen.keypoints, weights[0], seen.limbs.points, seen.limbs.directions, weights[1]]
    return cameras, pose, data


@each_solver
@given(seeds)
def test_exact_observations_give_the_exact_pose(name, seed):
    cameras, pose, data = scene(seed)
    np.testing.assert_allclose(SOLVERS[name](cameras, *data), pose, atol=1e-9)


@each_solver
@given(seeds, st.permutations(range(3)))
def test_the_order_of_views_does_not_matter(name, seed, order):
    cameras, _, data = scene(seed, noise=5)
    shuffled = dataclasses.replace(cameras.select(order), names=cameras.names)
    result = SOLVERS[name](shuffled, *(array[order] for array in data))
    np.testing.assert_allclose(result, SOLVERS[name](cameras, *data), atol=1e-9)
    assert np.isfinite(result).all()


@each_solver
@given(seeds, st.tuples(*[st.floats(-100, 100)] * 3))
def test_moving_the_world_moves_the_answer(name, seed, shift):
    cameras, _, data = scene(seed, noise=5)
    turn, shift = Rotation.random(random_state=seed).as_matrix(), np.array(shift)
    moved = dataclasses.replace(
        cameras, R=cameras.R @ turn.T, t=cameras.t - cameras.R @ turn.T @ shift
    )
    expected = np.asarray(SOLVERS[name](cameras, *data)) @ turn.T + shift
    np.testing.assert_allclose(SOLVERS[name](moved, *data), expected, atol=1e-8, equal_nan=False)


@each_solver
def test_gradients_agree_with_finite_differences_in_both_modes(name):
    cameras, _, data = scene(1, noise=5)
    check_grads(SOLVERS[name], (cameras, *data), 1, ("fwd", "rev"), atol=1e-6, rtol=1e-6, eps=1e-6)


def degenerate(case):
    cameras, _, data = scene(2, noise=5)
    keypoints, weights, points, directions, limb_weights = data
    if case == "no weight":
        weights[:], limb_weights[:] = 0, 0
    elif case == "NaN under no weight":
        weights[0], limb_weights[0] = 0, 0
        keypoints[0], points[0], directions[0] = np.nan, np.nan, np.nan
    elif case == "a joint never seen":
        weights[:, WRIST], limb_weights[:, WRIST - 1], keypoints[:, WRIST] = 0, 0, np.nan
    elif case == "identical cameras":
        cameras = dataclasses.replace(cameras.select([0, 0, 0]), names=cameras.names)
    elif case == "limbs point at the camera":
        directions[:] = np.asarray(cameras.rays(points)) @ np.asarray(cameras.R).mT
    return cameras, data


@pytest.fixture(scope="module", params=SOLVERS)
def derivatives(request):
    solver = SOLVERS[request.param]

    @jax.jit
    def compute(*arguments):
        tangent = jax.jvp(solver, arguments, jax.tree.map(jnp.ones_like, arguments))[1]
        return solver(*arguments), tangent, jax.grad(lambda a: jnp.nansum(solver(*a)))(arguments)

    return compute


@pytest.mark.parametrize(
    ("case", "missing"),
    [
        ("no weight", range(17)),
        ("NaN under no weight", []),
        ("a joint never seen", [WRIST]),
        ("identical cameras", range(17)),
        ("limbs point at the camera", []),
    ],
)
def test_degenerate_input_gives_nan_joints_and_finite_gradients(derivatives, case, missing):
    cameras, data = degenerate(case)
    pose, *gradients = derivatives(cameras, *data)
    assert np.flatnonzero(np.isnan(pose).any(axis=-1)).tolist() == list(missing)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))


@each_solver
def test_batches_of_poses_and_of_rigs_match_vmap(name):
    rigs, poses, data = zip(*(scene(seed) for seed in range(2)), strict=True)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *zip(rigs, data, strict=True))
    for solver in (SOLVERS[name], jax.vmap(SOLVERS[name])):
        np.testing.assert_allclose(solver(stacked[0], *stacked[1]), poses, atol=1e-9)


@pytest.mark.parametrize("name", ["linear", "compound"])
@pytest.mark.slow
def test_a_large_batch_which_is_compiled_differently_gives_the_same_values_and_gradients(name):
    cameras, _, data = scene(3, noise=5)
    data[0][:2, 0], data[3][:, 1] = np.nan, np.nan

    @jax.jit
    @jax.value_and_grad
    def total(data):
        return jnp.nansum(SOLVERS[name](cameras, *data) ** 2)

    value, gradients = total(data)
    many, of_many = total([np.repeat(array[None], 1100, axis=0) for array in data])
    assert many == pytest.approx(1100 * value)
    for one, each in zip(gradients, of_many, strict=True):
        np.testing.assert_allclose(each[-1], one, atol=1e-9, equal_nan=False)


@each_solver
def test_joints_before_views_is_refused(name):
    cameras, _, data = scene(0)
    with shape_checks(False), pytest.raises(lof_jax.InputError, match="views first"):
        SOLVERS[name](cameras, data[0].swapaxes(0, 1), *data[1:])
