import jax
import jax.numpy as jnp
import numpy as np
import pytest

from lof_jax import Skeleton
from lof_jax.fields.regression import pool_field, regress_joints, regress_limbs, soft_argmax
from lof_jax.fields.targets import field_targets, heatmap_targets, limb_directions

ARM = Skeleton.from_parents(["shoulder", "elbow", "wrist"], [-1, 0, 1])
POINTS = jnp.array([[6.0, 5.0], [22.0, 5.0], [25.0, 9.0]])
DIRECTIONS = jnp.array([[0.6, 0.0, 0.8], [0.36, 0.48, -0.8]])
MAP_HW = (14, 32)


def test_heatmaps_are_gaussians_with_rows_first():
    heatmaps = heatmap_targets(POINTS, MAP_HW)
    assert heatmaps.shape == (14, 32, 3)
    np.testing.assert_allclose(heatmaps[5, 22:25, 1], np.exp([0, -1 / 8, -4 / 8]), rtol=1e-6)


@pytest.mark.parametrize(
    ("x", "y", "distance"), [(14, 5, 0), (14, 8, 3), (4, 5, 2), (25, 9, 5), (22, 5, 0)]
)
def test_a_field_fades_with_the_distance_from_the_segment(x, y, distance):
    vector = field_targets(ARM, POINTS, DIRECTIONS, MAP_HW)[y, x, 0]
    np.testing.assert_allclose(vector, DIRECTIONS[0] * np.exp(-(distance**2) / 8), rtol=1e-5)


def test_a_limb_seen_end_on_is_a_spot_and_a_missing_one_is_empty():
    points = jnp.array([[6.0, 5.0], [6.0, 5.0], [jnp.nan, jnp.nan]])
    fields = field_targets(ARM, points, DIRECTIONS, MAP_HW)
    heatmaps = heatmap_targets(points, MAP_HW)
    np.testing.assert_allclose(fields[..., 0, :], heatmaps[..., :1] * DIRECTIONS[0], atol=1e-6)
    assert not fields[..., 1, :].any()
    assert not heatmaps[..., 2].any()


def test_directions_run_from_parent_to_child():
    np.testing.assert_allclose(limb_directions(ARM, POINTS), [[1, 0], [0.6, 0.8]], atol=1e-6)


def test_regression_undoes_the_targets():
    np.testing.assert_allclose(
        regress_joints(heatmap_targets(POINTS, MAP_HW), 4), 4 * POINTS, atol=1e-3
    )
    limbs = regress_limbs(field_targets(ARM, POINTS, DIRECTIONS, MAP_HW), 4)
    np.testing.assert_allclose(limbs.directions, DIRECTIONS, atol=1e-5)
    np.testing.assert_allclose(limbs.points, [[56, 20], [94, 28]], atol=1e-2)


def test_an_empty_field_has_finite_gradients():
    gradient = jax.grad(lambda fields: sum(part.sum() for part in regress_limbs(fields, 4)))
    assert np.isfinite(jax.jit(gradient)(jnp.zeros((3, 4, 2, 3)))).all()


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
class TestAnalyticDerivatives:
    field = np.random.default_rng(0).normal(size=(3, 4, 1, 3))

    def test_equation_21(self, jacobian):
        found = jax.jit(jacobian(pool_field))(self.field)[0, :, :, :, 0].transpose(1, 2, 0, 3)
        vectors = self.field[:, :, 0]
        norms = np.linalg.norm(vectors, axis=-1)[..., None, None]
        outer = vectors[..., :, None] * vectors[..., None, :]
        np.testing.assert_allclose(found, norms * (np.eye(3) + outer / norms**2), atol=1e-12)

    def test_equation_22(self, jacobian):
        found = jax.jit(jacobian(lambda f: pool_field(f, self_weighted=False)))(self.field)
        expected = np.broadcast_to(np.eye(3)[:, None, None], (3, 3, 4, 3))
        np.testing.assert_array_equal(found[0, :, :, :, 0], expected)

    def test_soft_argmax(self, jacobian):
        heatmap, beta = self.field[..., 0], 3.0
        shares = np.exp(beta * heatmap[..., 0])
        shares /= shares.sum()
        grid = np.stack(np.meshgrid(np.arange(4), np.arange(3)))
        mean = (shares * grid).sum(axis=(1, 2), keepdims=True)
        found = jax.jit(jacobian(soft_argmax))(heatmap, beta)[0, ..., 0]
        np.testing.assert_allclose(found, beta * shares * (grid - mean), atol=1e-12)
