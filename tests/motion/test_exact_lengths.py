import numpy as np

from lof_jax import Motion
from lof_jax.motion.exact_lengths import with_exact_lengths
from tests import scenes


def test_bones_get_their_lengths_by_moving_the_uncertain_joints():
    truth, random = scenes.dance(), np.random.default_rng(0)
    sigma = np.broadcast_to(np.resize([0.005, 0.03], 17), truth.shape[:2])
    noisy = truth + sigma[..., None] * random.normal(size=truth.shape) / np.sqrt(3)
    noisy[3, 0] = np.nan
    lengths = Motion(truth, scenes.H36M, 30).bone_lengths[0]
    found = with_exact_lengths(Motion(noisy, scenes.H36M, 30, sigma=sigma), lengths)
    assert np.nanmax(np.abs(found.bone_lengths - lengths)) < 1e-4
    assert (np.isnan(found.positions) == np.isnan(noisy)).all()
    before, after = (np.nanmean(scenes.error_mm(each, truth)) for each in (noisy, found.positions))
    assert after < 0.9 * before
