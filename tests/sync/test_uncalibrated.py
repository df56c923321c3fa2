import numpy as np
import pytest

from lof_jax.sync.uncalibrated import match_motion
from tests import scenes

MIRROR = scenes.H36M.mirror


def views(poses, seed=0):
    return scenes.observe(scenes.rig(), poses, 1.5, seed=seed).keypoints.swapaxes(0, 1)


@pytest.mark.parametrize(
    ("lag", "exchanged"), [(0, False), (-37, False), (-450, False), (-21, True)]
)
def test_the_lag_is_found_to_the_frame_with_no_calibration(lag, exchanged):
    first, second = views(scenes.dance(600))
    second = np.concatenate([second[-lag:], np.full_like(second[:-lag], np.nan)])
    match = match_motion(first, second[:, MIRROR] if exchanged else second, MIRROR, 30)
    assert (match.lag, match.is_plain, match.rival) == (lag, True, None)


def test_another_person_or_one_at_rest_is_no_plain_match():
    first = views(scenes.dance(200))[0]
    for other in (
        scenes.dance(200, seed=1),
        scenes.dance(200, seed=2),
        scenes.dance(200, vigour=0),
    ):
        match = match_motion(first, views(other, seed=1)[1], MIRROR, 30)
        assert match is None or not match.is_plain
    assert match_motion(*views(scenes.dance(200, vigour=0)), MIRROR, 30) is None


def test_a_movement_that_repeats_itself_names_the_other_lag():
    cycle = np.concatenate([scenes.dance(20), scenes.dance(20, seed=1)])
    first, second = views(np.tile(cycle, (30, 1, 1)))
    match = match_motion(first, np.roll(second, 20, axis=0), MIRROR, 30)
    assert {match.lag, match.rival} == {-20, 20}
