import numpy as np
import pytest

from lof_jax import InputError, triangulate_linear
from lof_jax.body.bones import bone_lengths
from lof_jax.motion.bone_lengths import lengths_in_take
from lof_jax.motion.structural import check_bone_lengths, structural_poses
from tests import scenes

CAMERAS, TRUTH = scenes.rig(), scenes.dance()
SEEN = scenes.observe(CAMERAS, TRUTH, noise=3)
TRUE = bone_lengths(TRUTH, scenes.H36M.limbs)[0]


def test_given_lengths_hold_and_the_other_rigid_bones_take_theirs_from_the_take(caplog):
    given = np.full(16, np.nan)
    given[0] = TRUE[0] + 0.02
    lengths = bone_lengths(structural_poses(CAMERAS, SEEN, given), scenes.H36M.limbs)
    rigid = np.array(scenes.H36M.rigid)
    np.testing.assert_allclose(lengths[:, 0], given[0], atol=1e-3)
    np.testing.assert_allclose(lengths.mean(axis=0)[1:], TRUE[1:], atol=0.015)
    assert lengths.std(axis=0)[rigid].max() < 1e-3
    assert lengths.std(axis=0)[~rigid].min() > 5e-3
    assert not caplog.records


def test_depth_noise_neither_stretches_the_lengths_nor_casts_doubt_on_true_ones(caplog):
    cameras = scenes.rig((0, 12))
    seen = scenes.observe(cameras, scenes.dance(256), noise=3)
    plain = bone_lengths(
        triangulate_linear(cameras, seen.keypoints, seen.weights), scenes.H36M.limbs
    )
    bias = np.mean(np.median(plain, axis=0) - TRUE)
    assert bias > 0.01
    assert abs(np.mean(lengths_in_take(cameras, seen) - TRUE)) < bias / 3
    check_bone_lengths(cameras, seen, TRUE)
    assert not caplog.records


def test_a_take_too_short_to_measure_says_so(caplog):
    assert np.isfinite(structural_poses(CAMERAS, SEEN.select_frames(slice(2)))).all()
    assert "No bone length is known" in caplog.text


def test_lengths_in_another_unit_are_refused():
    with pytest.raises(InputError, match="times those in the take"):
        check_bone_lengths(CAMERAS, SEEN, TRUE * 100)


def test_one_length_that_the_take_contradicts_gets_a_warning(caplog):
    check_bone_lengths(CAMERAS, SEEN, TRUE + 0.3 * (np.arange(16) == 0))
    assert [record.args[0] for record in caplog.records] == ["right_knee.right_ankle"]
