import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import lof_jax
from lof_jax import InputError
from lof_jax.geometry.axes import y_up_rotation
from tests import bodies

POSES = np.random.default_rng(0).normal(0, 0.6, (3, 33))
SCALES = np.random.default_rng(1).uniform(0.8, 1.3, (20, 3))


@pytest.mark.parametrize("trial", ["walk", "drop_jump", "squat"])
def test_the_points_are_those_that_opensim_gives(shared, trial):
    kinematics, motion = bodies.true_trial(shared, trial)
    ours = kinematics.body.markers(kinematics.coordinates)
    np.testing.assert_allclose(ours, motion.positions @ y_up_rotation(kinematics.up).T, atol=1e-5)


def test_batches_vmap_and_single_poses_agree():
    whole = lof_jax.forward_kinematics(POSES[None], SCALES)
    mapped = jax.vmap(lof_jax.forward_kinematics, (0, None))(POSES, SCALES)
    one = lof_jax.forward_kinematics(POSES[1], SCALES)
    assert whole.rotations.shape == (1, 3, 20, 3, 3)
    for of_whole, of_mapped, of_one in zip(whole, mapped, one, strict=True):
        np.testing.assert_allclose(of_whole[0], of_mapped, atol=1e-5)
        np.testing.assert_allclose(of_whole[0, 1], of_one, atol=1e-5)


def test_gradients_agree_with_finite_differences(x64):
    def summary(coordinates, scales):
        rotations, origins = lof_jax.forward_kinematics(coordinates, scales)
        return jnp.sin(origins).sum() + jnp.sin(rotations).sum()

    check_grads(summary, (POSES, SCALES), order=1, modes=["rev"], eps=1e-6, rtol=1e-6)


def test_a_wrong_number_of_coordinates_is_refused():
    with pytest.raises(InputError, match=r"shape \(35,\).*\(\.\.\., 33\)"):
        lof_jax.forward_kinematics(np.zeros(35))
