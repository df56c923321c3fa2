import numpy as np
import pytest

from lof_jax import Skeleton
from lof_jax.evaluation.bones import mbls, mpble, pib, pose_prior

HIPS = Skeleton.from_parents(["pelvis", "left_hip", "right_hip"], [-1, 0, 0])


def poses(left, right):
    result = np.zeros((len(left), 3, 3))
    result[:, 1, 0], result[:, 2, 1] = left, right
    return result


def test_the_metrics_have_their_worked_values_and_skip_missing_joints():
    truth, found = poses([1] * 3, [2] * 3), poses([0.9, 1.3, np.nan], [2, 2, 2])
    assert mpble(found, truth, HIPS) == pytest.approx(0.4 / 5)
    assert mbls(found, HIPS) == pytest.approx((0.2**2 / 2) ** 0.5)
    assert pib(found, truth, HIPS) == pytest.approx(80)
    assert pose_prior(found, HIPS) == {"left_hip": pytest.approx(0.02)}
