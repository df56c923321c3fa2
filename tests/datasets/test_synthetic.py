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
    marked = Example(np.uint8(255 * spots), example.K, example.R, example.t, example.joints, "")
    batch = to_input(marked, poses.SKELETON, (128, 96), STRONG, np.random.default_rng(seed))

    def handedness(joints):
        return np.linalg.det(joints[[2, 3, 8]] - joints[6])

    was_mirrored = batch.joints[6, 0] * example.joints[6, 0] < 0
    expected = pixels_of(batch)[:, poses.SKELETON.mirror[wrist] if was_mirrored else wrist]
    for image, pixel in zip(batch.images, expected, strict=True):
        moments = cv2.moments(image)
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
