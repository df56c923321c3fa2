import numpy as np

from lof_jax.triangulation.part_affinity import triangulate_with_affinity
from tests import scenes


def test_2d_limbs_pull_a_stray_keypoint_back_to_the_pose():
    cameras, pose = scenes.rig((0, 70, 150)), scenes.dance(1)[0]
    keypoints = np.array(cameras.project(pose))
    ends = keypoints[:, scenes.H36M.limbs]
    directions = ends[..., 1, :] - ends[..., 0, :]
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    keypoints[0, 1, 0] += 40

    def error(limb_weight):
        limbs = ends.mean(axis=-2), directions, np.full((3, 16), limb_weight)
        found = triangulate_with_affinity(cameras, scenes.H36M, keypoints, np.ones((3, 17)), *limbs)
        return scenes.error_mm(found, pose)

    assert error(0.0)[1] > 50
    assert error(10.0)[1] < error(0.0)[1] / 2
    assert np.delete(error(10.0), 1).max() < 1
