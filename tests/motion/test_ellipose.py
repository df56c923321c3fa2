import numpy as np

from lof_jax.body.bones import bone_lengths, bone_set
from lof_jax.motion.ellipose import ellipose_poses
from lof_jax.motion.per_frame import by_joints
from lof_jax.triangulation.dlt import triangulate_dlt
from tests import scenes


def test_bones_get_steadier_and_a_missing_joint_stays_missing():
    rig, truth = scenes.rig((0, 90)), scenes.dance()
    observations = scenes.hide(scenes.observe(rig, truth, noise=4), np.s_[:5, 0, 11])
    before, after = by_joints(triangulate_dlt, rig, observations), ellipose_poses(rig, observations)
    np.testing.assert_array_equal(np.isnan(after), np.isnan(before))
    assert np.isnan(after[..., 0]).sum() == 5

    def unsteadiness(poses):
        lengths = bone_lengths(poses, bone_set(scenes.H36M))
        return np.nanstd(lengths, axis=0).mean()

    assert unsteadiness(after) < 0.3 * unsteadiness(before)
    assert np.nanmean(scenes.error_mm(after, truth)) < np.nanmean(scenes.error_mm(before, truth))
