"""Who is who in keypoint files."""

import dataclasses
import logging
from pathlib import Path

import numpy as np
import pytest

from lof_jax import InputError
from lof_jax.detection.keypoint_files import observe_person
from lof_jax.io.keypoints.detections import Detections
from tests import scenes
from tests.io import saved

FRAMES = 150
NAMES = scenes.H36M.joint_names


def film(cameras, *places, path=0):
    """(person, frame, view, joint, 2), each smaller than the last. The first walks along `path`."""
    walk = np.linspace(-1, 1, FRAMES)[:, None, None] * np.asarray(path)
    poses = [scenes.dance(FRAMES, seed=n, vigour=0.6) * 0.85**n + p for n, p in enumerate(places)]
    poses[0] = poses[0] + walk
    return np.stack([scenes.observe(cameras, p, 2, seed=n).keypoints for n, p in enumerate(poses)])


def files(people):
    """Each camera's rows, with every frame's people in a random order."""
    order = np.random.default_rng(0).permutation(len(people) * FRAMES)
    frames = np.tile(np.arange(FRAMES), len(people))[order]
    rows = saved.with_confidence(np.concatenate(people))[order]
    return [
        Detections.from_rows(Path(f"cam{view + 1}"), range(FRAMES), frames, rows[:, view], NAMES)
        for view in range(rows.shape[1])
    ]


def assert_follows(people, cameras, person, **options):

    found = observe_person(files(people), cameras, None, person, 30, **options).keypoints
    shown, filmed = np.isfinite(found[:, :, 0, 0]), np.isfinite(people[person][:, :, 0, 0])
    np.testing.assert_allclose(found[shown], people[person][shown], atol=0.01)
    assert shown.sum() == filmed.sum()


@pytest.mark.parametrize("degrees", [(0, 15), (0, 90), (0, 172), (0, 80, 170, 260)])
def test_people_who_cross_are_kept_apart_and_listed(caplog, degrees):
    cameras = scenes.rig(degrees)
    people = film(cameras, (0.6, 0, 0), (-0.7, 0.2, 0), path=(0, 1.5, 0))
    with caplog.at_level(logging.INFO):
        assert_follows(people, cameras, 0)
    assert "person 1: frames 0 to 149, in cam1 at" in caplog.text
    assert_follows(people, cameras, 1)


def test_a_hidden_person_is_not_replaced_and_one_view_keeps_them(caplog):
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0.8, 0.8, 0), (-0.8, -0.4, 0), (0, -1.5, 0))
    people[0, :5, 0] = people[0, 60:70, 1] = people[0, 100:105] = np.nan
    people[2, :, 1] = np.nan
    assert_follows(people, cameras, 0)
    assert not caplog.text
    with pytest.raises(InputError, match="no person 2: 2 people were found"):
        observe_person(files(people), cameras, None, 2, 30)


def test_someone_who_comes_back_is_followed_with_a_warning(caplog):
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0, 0, 0), (-1, -1.5, 0), path=(0, 1, 0))
    people[0, 50:100] = people[1, :, 1] = np.nan
    assert_follows(people, cameras, 0)
    assert "lost after frame 49" in caplog.text


def test_the_unit_and_mirrored_labels_do_not_matter():
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0.8, 0.8, 0), (-0.8, -0.4, 0))
    people[:, 20:40, 1] = people[:, 20:40, 1][:, :, scenes.H36M.mirror]
    assert_follows(people, dataclasses.replace(cameras, t=cameras.t * 1000), 0)


def test_a_wrong_calibration_is_refused_unless_it_is_being_checked():
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0.8, 0.8, 0), (-0.8, -0.4, 0))
    wrong = cameras.crop([[0, 0], [0, 400]], (1920, 1080))
    with pytest.raises(InputError, match="does not fit"):
        observe_person(files(people), wrong, None, 0, 30)
    assert_follows(people, wrong, 0, lenient=True)
    assert_follows(people, None, 0)
