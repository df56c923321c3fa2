import dataclasses

import cv2
import numpy as np
import pytest

import lof_jax
from lof_jax.datasets.augment import Augmentation, to_input
from lof_jax.datasets.example import Example
from lof_jax.datasets.loading import training_batches
from lof_jax.datasets.synthetic import poses, render
from lof_jax.datasets.synthetic.clips import read_clips
from lof_jax.datasets.synthetic.source import Synthetic
from tests import scenes

STRONG = Augmentation(degrees=40, zoom=0.2, shift=0.05, mirror=True)


def pixels_of(record):
    local = (record.joints @ record.R.mT + record.t[:, None]) @ record.K.mT
    return local[..., :2] / local[..., 2:]


def test_an_example_depends_on_its_seed_split_and_index_alone():
    example = Synthetic("test", 2, 32)[5]
    np.testing.assert_array_equal(example.images, Synthetic("test", 2, 32)[5].images)
    for other in (Synthetic("train", 2, 32)[5], Synthetic("test", 2, 32, seed=1)[5]):
        assert np.abs(other.joints - example.joints).max() > 0.1


def test_a_fixed_rig_films_different_people():
    first, second = (Synthetic("test", 3, 32, rig_seed=4)[index] for index in (0, 1))
    np.testing.assert_array_equal(first.R, second.R)
    assert np.abs(first.joints - second.joints).max() > 0.1


def test_the_body_is_drawn_on_its_joints_and_keeps_its_bones():
    motion = poses.random_motion(np.random.default_rng(0), 40, 30)
    assert np.ptp(lof_jax.Motion(motion, poses.SKELETON, 30).bone_lengths, axis=0).max() < 1e-9
    cameras = scenes.rig().resize((480, 270))
    drawn, empty = render.render_video(cameras, 1, np.stack([motion[20], motion[20] + 100]))
    covered = (drawn != empty).any(axis=-1)
    x, y = np.round(cameras.project(motion[20])[1]).astype(int).T
    assert covered[y, x].all()
    assert covered.mean() < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_augmentation_moves_cameras_and_joints_with_the_picture(seed):
    example = Synthetic("test", 2, 96)[seed]
    wrist = poses.SKELETON.joint_names.index("left_wrist")
    grid = np.stack(np.meshgrid(np.arange(120), np.arange(120)), axis=-1)
    spots = np.exp(-((grid - pixels_of(example)[:, wrist, None, None]) ** 2).sum(axis=-1) / 8)
    marked = dataclasses.replace(example, images=np.uint8(255 * spots[..., None].repeat(3, -1)))
    batch = to_input(marked, poses.SKELETON, (128, 96), STRONG, np.random.default_rng(seed))

    def handedness(joints):
        return np.linalg.det(joints[[2, 3, 8]] - joints[6])

    was_mirrored = batch.joints[6, 0] * example.joints[6, 0] < 0
    expected = pixels_of(batch)[:, poses.SKELETON.mirror[wrist] if was_mirrored else wrist]
    for image, pixel in zip(batch.images, expected, strict=True):
        moments = cv2.moments(image[..., 0])
        if ((pixel > 6) & (pixel < (90, 122))).all():
            np.testing.assert_allclose(
                [moments["m10"], moments["m01"]], pixel * moments["m00"], rtol=0.01
            )
    assert ((expected > 6) & (expected < (90, 122))).all(axis=-1).any()
    np.testing.assert_allclose(np.linalg.det(batch.R), 1, atol=1e-5)
    assert handedness(batch.joints) == pytest.approx(handedness(example.joints), rel=1e-3)


@pytest.mark.parametrize("size", [1, 2])
def test_batches_go_on_from_any_step(size):
    def batches(first):
        return training_batches(Synthetic("train", 2, 16), (16, 16), STRONG, size, 0, first)

    stream = batches(0)
    third = [next(stream) for _ in range(3)][-1]
    np.testing.assert_equal(tuple(next(batches(2))), tuple(third))


def test_recorded_motion_is_stood_upright_and_clips_must_be_named(shared):
    path = shared / "data" / "mocap" / "cmu_30fps.npz"
    example = Synthetic("test", 2, 32, clips=read_clips(path, ["02_01"]))[0]
    heights = dict(zip(poses.SKELETON.joint_names, example.joints[:, 2], strict=True))
    assert heights["left_ankle"] < 0.3 < 1.3 < heights["head"]
    with pytest.raises(lof_jax.InputError, match="Name the clips"):
        read_clips(path, [])


def test_the_studios_pairs_are_as_far_apart_as_the_manual_says():
    for group, degrees in (("G1", 20), ("G2", 60), ("G3", 120)):
        x, y, _ = lof_jax.open_dataset(f"studio:{group}", "test")[0].R[:, 2].T
        assert np.degrees(np.ptp(np.unwrap(np.arctan2(y, x)))) == pytest.approx(degrees)


def test_the_far_side_of_a_body_is_what_is_hidden():
    standing = poses.pose_body(poses.random_bones(np.random.default_rng(0)), np.zeros((17, 3)), 0)
    # He faces camera 1, and the turn brings his right side to it.
    clips = {"side": standing[None] @ np.array([[0, 1.0, 0], [-1, 0, 0], [0, 0, 1]])}
    source = Synthetic("test", 2, 64, clips=clips, studio_cameras=("1", "5"))
    hidden = np.mean([source[index].hidden for index in range(20)], axis=0)
    left, right = (poses.SKELETON.joint_names.index(f"{s}_elbow") for s in ("left", "right"))
    assert min(hidden[0, left], hidden[1, right]) > 0.7
    assert max(hidden[0, right], hidden[1, left]) < 0.3


def test_a_turned_world_and_shuffled_views_show_the_same_pictures():
    example, changes = Synthetic("test", 4, 32)[0], Augmentation(yaw=True, shuffle_views=True)
    plain = to_input(example, poses.SKELETON, (32, 32))
    batch = to_input(example, poses.SKELETON, (32, 32), changes, np.random.default_rng(1))
    order = [
        np.flatnonzero((plain.images == image).all(axis=(1, 2, 3)))[0] for image in batch.images
    ]
    assert sorted(order) == [0, 1, 2, 3] != order
    np.testing.assert_allclose(pixels_of(batch), pixels_of(plain)[order], atol=1e-3)
    np.testing.assert_allclose(batch.joints[:, 2], plain.joints[:, 2], atol=1e-6)
    assert np.abs(batch.joints - plain.joints).max() > 0.1


def test_a_virtual_camera_faces_its_crop_and_keeps_the_labels_on_the_picture():
    K = np.array([[[200, 0, -60], [0, 200, 110], [0, 0, 1.0]]])
    joints = np.tile([2.9, -1.6, 5], (17, 1))
    example = Example([], K, np.eye(3)[None], np.zeros((1, 3)), joints)
    grid = np.stack(np.meshgrid(np.arange(120), np.arange(120)), axis=-1)
    spot = np.uint8(255 * np.exp(-((grid - pixels_of(example)[0, 0]) ** 2).sum(axis=-1) / 8))
    example = dataclasses.replace(example, images=[np.dstack([spot] * 3)])
    batch = to_input(example, poses.SKELETON, (96, 96), virtual_cameras=True)
    np.testing.assert_allclose(batch.K[0, :2, 2], 47.5, atol=1e-3)
    moments = cv2.moments(batch.images[0, ..., 0])
    found = np.divide([moments["m10"], moments["m01"]], moments["m00"])
    np.testing.assert_allclose(found, pixels_of(batch)[0, 0], atol=0.1)
