import numpy as np
import pytest

import lof_jax
from tests import scenes


@pytest.fixture
def seen():
    return scenes.observe(scenes.rig(), scenes.dance(3), 1, 0.1)


def save(tmp_path, seen, **changes):
    arrays = {"keypoints": seen.keypoints, "joint_names": seen.skeleton.joint_names} | changes
    np.savez(tmp_path / "take.npz", **{k: v for k, v in arrays.items() if v is not None})
    return tmp_path / "take.npz"


def test_keypoints_come_back_whole(tmp_path, seen):
    lof_jax.write_observations(tmp_path / "take.npz", seen)
    read = lof_jax.read_observations(tmp_path / "take.npz")
    assert (read.skeleton, read.camera_names, read.fps) == (seen.skeleton, ("cam1", "cam2"), 30)
    np.testing.assert_array_equal(read.keypoints, seen.keypoints)
    np.testing.assert_equal(vars(read.limbs), vars(seen.limbs))
    assert np.load(tmp_path / "take.npz")["format_version"] == 1


def test_motion_comes_back_whole_with_a_users_skeleton(tmp_path):
    skeleton = lof_jax.Skeleton.from_parents("abc", [1, -1, 1], mirror_pairs=[(0, 2)], rigid=[1, 0])
    positions = np.array([[[1, 2, 3], [np.nan] * 3, [4, 5, 6]]])
    motion = lof_jax.Motion(positions, skeleton, 59.94, np.array([[2, 0, 1]]), positions[..., 0])
    lof_jax.write_motion(tmp_path / "motion.npz", motion)
    np.testing.assert_equal(vars(lof_jax.read_motion(tmp_path / "motion.npz")), vars(motion))


def test_only_the_starred_keys_are_needed(tmp_path, seen):
    read = lof_jax.read_observations(save(tmp_path, seen))
    assert (read.skeleton, read.fps, read.limbs) == (scenes.H36M, None, None)
    assert (read.weights == 1).all()


def test_motion_in_millimetres_is_read_as_metres(tmp_path, seen):
    path = save(tmp_path, seen, positions=np.full((1, 17, 3), 250), units="mm")
    np.testing.assert_allclose(lof_jax.read_motion(path).positions, 0.25)


def test_shuffled_and_reversed_limbs_are_put_in_the_skeletons_order(tmp_path, seen):
    order = np.random.default_rng(0).permutation(16)
    limbs, directions = seen.skeleton.limbs[order], seen.limbs.directions[:, :, order]
    reverse = np.flatnonzero(order == 0)
    limbs[reverse], directions[:, :, reverse] = limbs[reverse, ::-1], -directions[:, :, reverse]
    read = lof_jax.read_observations(save(tmp_path, seen, limbs=limbs, limb_directions=directions))
    assert read.skeleton == scenes.H36M
    np.testing.assert_array_equal(read.limbs.directions, seen.limbs.directions)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"keypoints": None}, "no `keypoints`"),
        ({"keypoints": np.zeros((3, 2, 17, 3))}, "frame, view, joint, 2"),
        ({"keypoints": np.zeros((0, 2, 17, 2))}, "no frame"),
        ({"joint_names": ["a", "b"]}, "`joint_names` has shape"),
        ({"joint_names": np.array([{}] * 17)}, "plain array"),
        ({"confidences": np.ones((3, 17, 2))}, "`confidences` has shape"),
        ({"fps": 0}, "positive"),
        ({"format_version": 2}, "Upgrade"),
        ({"limbs": [[0, 17]]}, "joint indices"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, seen, changes, cause):
    with pytest.raises(lof_jax.InputError, match=f"take.npz.*{cause}"):
        lof_jax.read_observations(save(tmp_path, seen, **changes))


def test_a_file_that_is_cut_short_is_refused(tmp_path, seen):
    path = save(tmp_path, seen)
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(lof_jax.InputError, match="cut short"):
        lof_jax.read_observations(path)
