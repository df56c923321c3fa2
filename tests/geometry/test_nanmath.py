import numpy as np
import pytest

from lof_jax.geometry import nanmath
from lof_jax.geometry.rays import nearest_to_rays

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("axis", [None, 0, -1, (0, 2)])
def test_the_median_is_numpys(axis):
    random = np.random.default_rng(0)
    values = np.where(random.random((9, 4, 10)) < 0.2, np.nan, random.normal(size=(9, 4, 10)))
    np.testing.assert_allclose(nanmath.median(values, axis), np.nanmedian(values, axis))


def test_the_median_of_nothing_is_missing_and_silent():
    assert np.isnan(nanmath.median(np.full(3, np.nan)))
    np.testing.assert_array_equal(nanmath.median(np.array([[np.nan, 2.0]] * 2), 0), [np.nan, 2])
    np.testing.assert_array_equal(nanmath.median(np.zeros((0, 2)), 0), [np.nan] * 2)


def test_rays_place_a_point_only_if_there_are_two():
    centres, points = np.array([[4.0, 0, 1], [0, 5, 2]]), np.array([[0.1, 0.2, 1], [0, 0, 0.5]])
    rays = nanmath.unit(points - centres[:, None])
    rays[0, 1] = np.nan
    np.testing.assert_allclose(nearest_to_rays(centres, rays), [points[0], [np.nan] * 3])
