import jax
import numpy as np
import pytest

from lof_jax.body.bones import bone_set
from lof_jax.calibration.ellipsoid import EllipsoidSettings, fit_ellipsoid, rectify_metric
from lof_jax.calibration.registration import resect
from lof_jax.calibration.sample import Poses, Sample
from tests import scenes


def test_the_stretch_of_the_world_is_found_despite_outliers():
    random, shape = np.random.default_rng(0), (256, len(bone_set(scenes.H36M)))
    vectors = random.normal(size=(*shape, 3))
    vectors *= (
        np.linspace(0.1, 0.5, shape[1])[:, None] / np.linalg.norm(vectors, axis=-1)[..., None]
    )
    vectors[random.random(shape) < 0.1] *= 3
    stretch = np.array([[1.0, 0.2, 0], [0, 0.8, -0.1], [0.1, 0, 1.5]])
    seen = (random.random(shape) < 0.9) & (np.arange(shape[1]) != 2)
    stretched = np.where(seen[..., None], vectors @ stretch.T, np.nan)
    expected = np.linalg.inv(stretch @ stretch.T)
    found = fit_ellipsoid(jax.random.key(0), stretched, seen)
    np.testing.assert_allclose(found, 3 * expected / np.trace(expected), atol=0.01)


def error_after_rectifying(degrees, start, noise, settings=None):
    """In degrees, of a pair whose keypoints have `noise` pixels and of which 2% are wrong."""
    rig, wrong = scenes.rig((0, degrees)), scenes.rig((0, start))
    seen = scenes.observe(rig, scenes.dance(200, fps=10, vigour=2), noise)
    seen.keypoints[np.random.default_rng(0).random(seen.weights.shape) < 0.02] += 60
    truth, first = (Poses(np.array(c.R, float), np.array(c.t, float)) for c in (rig, wrong))
    return rectify_metric(Sample.of(rig, seen), first, settings).degrees_from(truth)[1]


@pytest.mark.parametrize(
    ("degrees", "start", "noise"), [(20, 35, 0.3), (40, 55, 3), (40, 25, 3), (140, 140, 3)]
)
def test_metric_rectification_corrects_a_wrong_angle_and_keeps_a_right_one(degrees, start, noise):
    assert error_after_rectifying(degrees, start, noise) < 5


def test_any_ellipsoid_counts_as_a_sphere_under_an_endless_threshold():
    settings = EllipsoidSettings(spherical=np.inf)
    assert error_after_rectifying(40, 55, 3, settings) == pytest.approx(15, abs=0.1)


def test_a_camera_is_placed_from_a_guess_whatever_memory_held_before():
    rig, poses, random = scenes.rig(), scenes.dance(100), np.random.default_rng(0)
    sample = Sample.of(rig, scenes.observe(rig, poses, 2))
    guess = Poses(np.array(rig.R, float), np.array(rig.t, float) + 0.1)
    for _ in range(50):
        [np.full(size, 1e3 * random.normal()) for size in random.integers(1, 12, 30)]
        np.testing.assert_allclose(resect(sample, 1, poses, guess)[1], rig.t[1], atol=0.02)
