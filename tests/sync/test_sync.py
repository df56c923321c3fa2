import dataclasses

import numpy as np
import pytest

from experiments import planting
from lof_jax.calibration.check.timing import find_timing
from lof_jax.sync.lags import estimate_lags
from lof_jax.sync.resample import resample
from tests import scenes

CAMERAS = scenes.rig((0, 70, 200), distortion=[-0.08, 0.03, 0, 0, 0])
# Ten times the frame rate, so that a lag in tenths of a frame needs no interpolation to plant.
FINE = scenes.dance(2000, fps=300)


def lagging(tenths, noisy=True):
    frames = np.arange(250, 1750, 10)
    views = [
        planting.detected(CAMERAS, FINE[frames - lag], scenes.H36M, np.random.default_rng(view))
        if noisy
        else scenes.observe(CAMERAS, FINE[frames - lag], limb_noise=0)
        for view, lag in enumerate(tenths)
    ]

    def own(arrays):
        return np.stack([array[:, view] for view, array in enumerate(arrays)], axis=1)

    limbs = views[0].limbs and dataclasses.replace(
        views[0].limbs,
        directions=own([view.limbs.directions for view in views]),
        points=own([view.limbs.points for view in views]),
    )
    return dataclasses.replace(views[0], keypoints=own([v.keypoints for v in views]), limbs=limbs)


@pytest.mark.parametrize("tenths", [(0, 25, -13), (0, 7, 204), (36, 0, 0)])
def test_lags_are_found_to_a_fraction_of_a_frame(tenths):
    expected = (np.array(tenths) - tenths[0]) / 10
    exact, noisy = (estimate_lags(CAMERAS, lagging(tenths, noisy)) for noisy in (False, True))
    np.testing.assert_allclose(exact.frames, expected, atol=0.05)
    np.testing.assert_allclose(noisy.frames, expected, atol=0.3)


def test_a_camera_that_is_out_of_place_does_not_seem_to_lag():
    rising = FINE[::10] + np.linspace(0, 1, 200)[:, None, None] * [0, 0, 1]
    cameras = planting.turned(CAMERAS, 1, (0.5, 0, 0))
    lags = estimate_lags(cameras, scenes.observe(CAMERAS, rising, noise=2))
    assert np.abs(lags.frames).max() < 0.15


def test_a_long_take_is_timed_where_the_subject_moves():
    positions = np.concatenate([np.repeat(FINE[:1], 4000, axis=0), FINE[::10], FINE[::-10]])
    take = planting.RigTake(CAMERAS, scenes.observe(CAMERAS, positions, noise=1))
    lags = estimate_lags(*planting.delayed(take, 2, 5).take)
    np.testing.assert_allclose(lags.frames, [0, 0, 5], atol=0.2)


def test_a_subject_at_rest_tells_no_lag():
    still = scenes.observe(CAMERAS, np.repeat(FINE[:1], 100, axis=0), noise=2)
    timing = find_timing(CAMERAS, still)
    assert (timing.lags.any(), timing.untold) == (False, (1, 2))


def test_views_in_step_are_left_alone():
    observations = lagging((0, 0, 0))
    assert resample(observations, find_timing(CAMERAS, observations, 0).lags) is observations


def test_resampling_gives_what_cameras_in_step_would_see():
    truth = lagging((0, 0, 0), noisy=False)
    found = resample(lagging((0, 24, -13), noisy=False), np.array([0, 2.4, -1.3]))
    inner = np.s_[2:-3]
    # A straight line between two frames cuts the corner of a swinging wrist by nearly a pixel.
    np.testing.assert_allclose(found.keypoints[inner], truth.keypoints[inner], atol=1)
    np.testing.assert_allclose(found.limbs.points[inner], truth.limbs.points[inner], atol=1)
    np.testing.assert_allclose(
        found.limbs.directions[inner], truth.limbs.directions[inner], 0, 0.01
    )
    unseen = [np.flatnonzero(~view.any(axis=-1)).tolist() for view in found.weights.swapaxes(0, 1)]
    assert unseen == [[], [148, 149], [0]]


def test_swaps_gaps_and_wild_points_neither_spread_nor_blend():
    clean, lags, mirror = lagging((0, 0, 0), noisy=False), np.array([0, 0.4, 0]), scenes.H36M.mirror
    keypoints = clean.keypoints.copy()
    keypoints[10:13, 1] = keypoints[10:13, 1, mirror]
    keypoints[20:23, 1, 3] = np.nan
    keypoints[30, 1, 5] += 300
    found = resample(dataclasses.replace(clean, keypoints=keypoints), lags).keypoints[:, 1]

    expected = resample(clean, lags).keypoints[:, 1]
    expected[10:13] = expected[10:13, mirror]
    expected[19:23, 3] = keypoints[19:23, 1, 3]
    expected[29:31, 5] = keypoints[29:31, 1, 5]
    np.testing.assert_allclose(found, expected, atol=1e-3)
