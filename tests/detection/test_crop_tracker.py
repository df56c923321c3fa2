"""The follower, with a detector whose "images" are lists of people's keypoints."""

import numpy as np
import pytest

from lof_jax import InputError
from lof_jax.detection.base import Sighting
from lof_jax.detection.choosing import NumberedPerson
from lof_jax.detection.crop_tracker import ViewByView
from tests import scenes

PELVIS, HEAD = (scenes.H36M.joint_names.index(name) for name in ("pelvis", "head"))
FRAMES = 20


def present(image):
    return [person for person in image if np.isfinite(person).all()]


class ListDetector:
    skeleton = scenes.H36M

    def __init__(self, blind=lambda image: False):
        self.blind = blind

    def find_people(self, image, thorough):
        return [] if self.blind(image) else [person[[PELVIS, HEAD]] for person in present(image)]

    def look(self, image, crop):
        for person in sorted(present(image), key=lambda p: abs(p[PELVIS] - crop[0]).sum()):
            if np.linalg.norm(person[PELVIS] - crop[0]) < 0.6 * np.linalg.norm(crop[1] - crop[0]):
                return Sighting(person, np.ones(17), np.zeros((17, 3)), person[[PELVIS, HEAD]])
        return None


@pytest.fixture
def crowd():
    """Two people as (frame, view, joint, 2), each nearer than the other to one camera."""
    cameras = scenes.rig((0, 100))
    first = scenes.dance(FRAMES, vigour=0.5) + np.array([2.0, 0.2, 0])
    second = scenes.dance(FRAMES, seed=1, vigour=0.5) * 0.85 + np.array([-1.2, 1.3, 0])
    return cameras, *(scenes.observe(cameras, poses, 2).keypoints for poses in (first, second))


def follow(follower, images_at):
    blank = np.full((17, 2), np.nan)
    return np.array(
        [[s.keypoints if s else blank for s in follower(images_at(f))] for f in range(FRAMES)]
    )


def test_all_views_follow_one_person_where_each_alone_would_not(crowd):
    cameras, first, second = crowd

    def images(frame):
        return [[second[frame, view], first[frame, view]] for view in range(2)]

    np.testing.assert_array_equal(
        follow(NumberedPerson(ListDetector(), cameras, 30, 0), images), first
    )
    alone = follow(ViewByView(ListDetector(), 2), images)
    np.testing.assert_array_equal(alone, np.stack([first[:, 0], second[:, 1]], axis=1))


def test_a_hidden_person_is_not_replaced_by_a_bystander_and_is_found_again(crowd):
    cameras, first, second = crowd
    expected = first.copy()
    expected[5:10, 1] = np.nan

    def images(frame):
        return [[second[frame, view], expected[frame, view]] for view in range(2)]

    np.testing.assert_array_equal(
        follow(NumberedPerson(ListDetector(), cameras, 30, 0), images), expected
    )


def test_the_3d_pose_places_the_crop_where_the_person_detector_fails():
    cameras = scenes.rig((0, 100, 220))
    person = scenes.observe(cameras, scenes.dance(FRAMES), 2).keypoints
    detector = ListDetector(blind=lambda image: isinstance(image, tuple))
    found = follow(
        NumberedPerson(detector, cameras, 30, 0),
        lambda f: [[person[f, 0]], [person[f, 1]], (person[f, 2],)],
    )
    np.testing.assert_array_equal(found, person)


def test_a_latecomer_gets_the_next_number_although_they_are_larger(crowd):
    cameras, first, second = crowd
    first[:7] = np.nan

    def images(frame):
        return [[first[frame, view], second[frame, view]] for view in range(2)]

    followers = [NumberedPerson(ListDetector(), cameras, 30, number) for number in range(3)]
    found = [follow(follower, images) for follower in followers]
    np.testing.assert_array_equal(found[0], second)
    np.testing.assert_array_equal(found[1][10:], first[10:])
    assert np.isnan(found[1][:7]).all()
    with pytest.raises(InputError, match="no person 2: 2 people"):
        followers[2].finish()


def test_a_view_that_slides_along_the_epipolar_lines_is_dropped():
    cameras = scenes.rig((0, 100, 220, 300))
    person = scenes.observe(cameras, scenes.dance(FRAMES), 2).keypoints
    slid, expected = person.copy(), person.copy()
    slid[10:, 2, :, 0] += 50
    expected[10:, 2] = np.nan
    found = follow(NumberedPerson(ListDetector(), cameras, 30, 0), lambda f: slid[f, :, None])
    np.testing.assert_array_equal(found, expected)
