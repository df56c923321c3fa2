import itertools

import numpy as np
import pytest

from lof_jax import Box, Detection, InputError
from lof_jax.detection.crop_tracker import CropTracker, search
from tests import scenes
from tests.staging import StagedDetector, picture, read_picture

FRAMES = 30


def staged(cameras, *places):
    poses = [scenes.dance(FRAMES, seed=n, vigour=0.5) * 0.85**n + p for n, p in enumerate(places)]
    return np.stack([scenes.observe(cameras, pose, 1).keypoints for pose in poses])


def found_by_tracker(detector, cameras):
    """Whether each (person, frame, view) was found, and nobody else was."""
    tracker = CropTracker(detector, cameras.num_views, 30, cameras)
    found = np.zeros(detector.people.shape[:3], int)
    for frame in range(FRAMES):
        images = [picture(frame, view, (640, 360)) for view in range(cameras.num_views)]
        for view, people in enumerate(tracker(images)):
            for person in people:
                same = (detector.people[:, frame, view] == person.keypoints).all(axis=(1, 2))
                found[np.flatnonzero(same)[0], frame, view] += 1
    return found


@pytest.fixture
def cameras():
    return scenes.rig((0, 100)).resize((640, 360))


def test_everyone_is_followed_with_one_look_each_and_few_searches(cameras):
    detector = StagedDetector(staged(cameras, (1.5, 0.2, 0), (-1.2, 1.8, 0)))
    assert (found_by_tracker(detector, cameras) == 1).all()
    assert len(detector.looks) == 2 * 2 * (FRAMES + 1)
    assert len(detector.searches) == 2 * FRAMES / 10


def test_a_hidden_person_is_found_again_at_once_and_a_latecomer_soon(cameras):
    people = staged(cameras, (1.5, 0.2, 0), (-1.2, 1.8, 0))
    people[0, 12:17, 1] = people[1, :7] = np.nan
    expected = np.isfinite(people[..., 0, 0])
    expected[1, :10] = False
    np.testing.assert_array_equal(found_by_tracker(StagedDetector(people), cameras), expected)


def test_a_wrong_calibration_loses_nobody():
    cameras = scenes.rig((0, 100, 220)).resize((640, 360))
    detector = StagedDetector(staged(cameras, (0, 0, 0)))
    assert found_by_tracker(detector, cameras.crop([[0, 0], [0, 90], [0, 0]], (640, 360))).all()


def test_the_other_views_place_the_crop_where_the_search_fails():
    cameras = scenes.rig((0, 100, 220)).resize((640, 360))
    detector = StagedDetector(staged(cameras, (0, 0, 0)), blind_views=[2])
    assert (found_by_tracker(detector, cameras) == 1).all()


def test_a_neighbour_is_painted_over_while_the_detector_looks_at_someone(cameras):
    class Watcher(StagedDetector):
        def detect(self, image, boxes):
            (found,) = super().detect(image, boxes)
            pelvises = self.people[:, *read_picture(image), 6].round().astype(int)
            if read_picture(image) == (FRAMES - 1, 0):
                own = (found.keypoints[6].round() == pelvises).all(axis=-1)
                painted.append(([image[y, x, 0] == 128 for x, y in pelvises], (~own).tolist()))
            return [found]

    painted = []
    found_by_tracker(Watcher(staged(cameras, (0, 0.5, 0), (0, -0.5, 0))), cameras)
    assert len(painted) == 2
    assert all(are == should_be for are, should_be in painted)


def test_a_large_false_detection_does_not_hide_whoever_was_there_first(cameras):
    class BlindToPaint(StagedDetector):
        def detect(self, image, boxes):
            (found,) = super().detect(image, boxes)
            pixels = self.people[0, *read_picture(image)]
            x, y = pixels[6].round().astype(int)
            is_first = found and (found.keypoints == pixels).all()
            hidden.append(is_first and image[y, x, 0] == 128)
            return [None if hidden[-1] else found]

    hidden, people = [], staged(cameras, (0, 0, 0), (0, 0, 0))
    pelvis = people[0, :, :, 6:7]
    # Twice as large, with its ankle on the first person's pelvis.
    people[1] = pelvis + 2 * (people[0] - people[0, :, :, :1])
    people[1, :5] = np.nan
    assert found_by_tracker(BlindToPaint(people), cameras)[0].all()
    assert any(hidden)


def test_a_fast_camera_is_searched_no_more_often_in_a_second(cameras):
    detector = StagedDetector(staged(cameras, (0, 0, 0)))
    tracker = CropTracker(detector, 1, fps=90)
    assert all(tracker([picture(frame, 0, (640, 360))])[0] for frame in range(FRAMES))
    assert len(detector.searches) == 1


def test_starting_on_the_next_frame_changes_nothing():
    cameras = scenes.rig((0, 100, 220)).resize((640, 360))
    detector = StagedDetector(staged(cameras, (0, 0, 0)), blind_views=[2])
    tracker = CropTracker(detector, 3, 30, cameras)
    frames = [[picture(frame, view, (640, 360)) for view in range(3)] for frame in range(FRAMES)]
    found = [tracker(*pair) for pair in itertools.zip_longest(frames, frames[1:])]
    keypoints = [[person.keypoints for (person,) in views] for views in found]
    np.testing.assert_array_equal(keypoints, detector.people[0])


def test_a_box_keeps_its_axis():
    axis = np.array([[10.0, 20], [13, 16]])
    box = Box.from_axis(axis, aspect=0.5)
    np.testing.assert_allclose(box[:4], [10, 20, 5, 10])
    assert 0 < box.angle < np.pi / 2
    np.testing.assert_allclose(box.axis, axis)


@pytest.mark.parametrize(
    ("results", "cause"),
    [([], "0 results for 1 boxes"), ([Detection(np.ones((5, 2)), np.ones(5))], r"needs \[\(17, 2")],
)
def test_a_detector_that_breaks_the_protocol_is_told_how(cameras, results, cause):
    detector = StagedDetector(staged(cameras, (0, 0, 0)))
    detector.detect = lambda image, boxes: results
    with pytest.raises(InputError, match=cause):
        search(detector, picture(0, 0, (640, 360)), thorough=False)
