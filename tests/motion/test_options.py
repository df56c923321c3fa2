import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from experiments import planting
from lof_jax.correspondence.swaps import Swaps
from lof_jax.motion import swap_evidence
from lof_jax.motion.methods import estimate_motion
from lof_jax.motion.options import DEFAULTS
from tests import scenes

CAMERAS = scenes.rig()


@pytest.fixture(scope="module")
def estimate():
    """Of a take with a little of every fault, so that each constant has something to decide."""
    random = np.random.default_rng(0)
    off = Rotation.from_rotvec([[0, 0, 0], [0.01, 0, 0.01]]).as_matrix()
    true = dataclasses.replace(CAMERAS, R=off @ CAMERAS.R, t=(off @ CAMERAS.t[..., None])[..., 0])
    truth = scenes.dance(120)
    seen = planting.detected(true, truth, scenes.H36M, random)
    limbs = scenes.observe(true, truth, limb_noise=0.2).limbs
    confidences = seen.confidences * random.uniform(0.5, 1, seen.confidences.shape)
    seen = dataclasses.replace(seen, limbs=limbs, confidences=confidences)
    seen.keypoints[60:63, :, 10] += 150
    limbs.confidences[70:100, :, 0] = 0
    for hidden in (np.s_[:2, :, 15], np.s_[20:30, :, 5], np.s_[70:100, 1, 0], np.s_[36:40, 1]):
        seen = scenes.hide(seen, hidden)
    seen = scenes.hide(seen, np.s_[102:, 0])
    swapped = np.zeros((120, 2), int)
    swapped[40:50, 1] = 1
    seen = Swaps.of(scenes.H36M).undo(seen, swapped)

    def estimate(options):
        found = estimate_motion(CAMERAS, seen, options=options)
        arrays = found.motion.positions, found.motion.sigma, found.motion.views, found.swapped
        # A gap only changes a margin here, which seldom changes the decision.
        margins = swap_evidence.over_time(seen, Swaps.of(scenes.H36M), options)
        return np.nan_to_num(np.concatenate([*arrays, margins], axis=None))

    return estimate


@pytest.mark.slow
def test_every_option_changes_the_result(estimate):
    usual, idle = estimate(DEFAULTS), []
    np.testing.assert_array_equal(estimate(dataclasses.replace(DEFAULTS)), usual)
    for name, value in dataclasses.asdict(DEFAULTS).items():
        others = [False] if value is True else [type(value)(value * f) for f in (0.5, 0.01, 1000)]
        results = (estimate(dataclasses.replace(DEFAULTS, **{name: other})) for other in others)
        if all(np.array_equal(result, usual) for result in results):
            idle.append(name)
    assert idle == []
