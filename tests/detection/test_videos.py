"""Whole runs over pictures in which the grey level stands for the person."""

import contextlib
import dataclasses
import weakref

import numpy as np
import pytest

from lof_jax.detection import checkpoint
from lof_jax.detection.base import Box, Detection
from lof_jax.detection.rotation import turn_cameras, turn_detections, turn_observations
from lof_jax.detection.videos import detect_in_videos
from lof_jax.detections import Detections, ViewDetections
from lof_jax.io.media.video import Timeline, Video, write_video
from tests import scenes


class GreyDetector:
    """Reports the picture's grey level as every keypoint, and counts its looks."""

    skeleton, digest = scenes.H36M, "grey"

    def __init__(self, stop_at=np.inf):
        self.stop_at, self.levels = stop_at, set()

    def find_people(self, image, thorough):
        return [Box(0, 0, 18, 18)]

    def detect(self, image, boxes):
        level = round(image[0, 0, 0] / 8)
        if level >= self.stop_at:
            raise KeyboardInterrupt
        self.levels.add(level)
        return [Detection(np.full((17, 2), level), np.ones(17), box=box) for box in boxes]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LOF_JAX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "detections"


def ramps(folder, frames=12, size=16):
    for name in "ab":
        greys = (np.full((size, size, 3), 8 * (frame % 30), np.uint8) for frame in range(frames))
        write_video(folder / f"{name}.mp4", greys, 30)
    return Timeline.of([Video.open(folder / f"{name}.mp4") for name in "ab"])


def interrupt(timeline):
    with pytest.raises(KeyboardInterrupt):
        detect_in_videos(timeline, None, GreyDetector(stop_at=7))


def first_look(timeline):
    found = detect_in_videos(timeline, None, detector := GreyDetector())
    assert found.views[1].keypoints[:, 0, 0].tolist() == list(range(timeline.num_frames))
    return min(detector.levels, default=None)


def test_an_interrupted_run_goes_on_from_its_last_whole_frame(tmp_path, cache):
    interrupt(timeline := ramps(tmp_path))
    (path,) = cache.iterdir()
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(KeyboardInterrupt):
        detect_in_videos(timeline, None, second := GreyDetector(stop_at=9))
    assert (min(second.levels), first_look(timeline)) == (6, 9)
    assert not path.exists()


def test_detections_of_other_videos_or_another_version_are_not_used(tmp_path, cache, monkeypatch):
    interrupt(ramps(tmp_path))
    timeline = ramps(tmp_path, size=32)
    assert first_look(timeline) == 0
    interrupt(timeline)
    monkeypatch.setattr(checkpoint, "FORMAT_VERSION", 0)
    assert first_look(timeline) == 0


def test_detections_outlive_a_failure_after_them(tmp_path, cache):
    timeline = ramps(tmp_path)
    with contextlib.suppress(MemoryError), checkpoint.keeping_detections():
        first_look(timeline)
        raise MemoryError
    with checkpoint.keeping_detections():
        assert first_look(timeline) is None
    assert not list(cache.iterdir())


def test_a_cache_that_cannot_be_written_costs_only_a_warning(tmp_path, cache, caplog):
    cache.parent.write_text("in the way")
    assert first_look(ramps(tmp_path)) == 0
    assert "LOF_JAX_CACHE" in caplog.text


def test_no_more_than_a_few_pictures_are_held_at_once(tmp_path, cache):
    timeline, alive, most = ramps(tmp_path, frames=30), weakref.WeakValueDictionary(), []

    class Watcher(GreyDetector):
        def detect(self, image, boxes):
            alive[id(image)] = image
            most.append(len(alive))
            return super().detect(image, boxes)

    detect_in_videos(timeline, None, Watcher())
    assert max(most) <= 6


def test_turned_pictures_cameras_and_results_agree(tmp_path):
    turns, poses = [1, 2, 3], scenes.dance(2)
    cameras = scenes.rig((0, 70, 200), distortion=[-0.2, 0.1, 0.01, -0.02, 0])
    seen = scenes.observe(cameras, poses, limb_noise=0)
    turned = turn_cameras(cameras, turns)
    upright = scenes.observe(turned, poses, limb_noise=0)
    upright = dataclasses.replace(upright, image_sizes=np.array(turned.image_size, int))
    back = turn_observations(upright, [-1, -2, -3])
    np.testing.assert_allclose(back.keypoints, seen.keypoints, atol=0.01)
    np.testing.assert_allclose(back.limbs.directions, seen.limbs.directions, atol=1e-4)
    assert back.image_sizes.tolist() == [[1920, 1080]] * 3
    arrays = upright.keypoints, upright.confidences, upright.limbs.directions
    views = [ViewDetections("", np.arange(2), *(a[:, v] for a in arrays)) for v in range(3)]
    everyone = Detections(views, 2, scenes.H36M, 30, upright.image_sizes)
    same = turn_detections(everyone, [-1, -2, -3]).observations([np.arange(2)] * 3)
    np.testing.assert_allclose(same.keypoints, back.keypoints, atol=0.01)
    np.testing.assert_allclose(same.limbs.directions, back.limbs.directions, atol=1e-4)

    image = np.zeros((1080, 1920, 3), np.uint8)
    x, y = seen.keypoints[0, 0, 0].round().astype(int)
    image[y - 2 : y + 3, x - 2 : x + 3] = 255
    write_video(tmp_path / "dot.mp4", [image], 30)
    dot = np.argwhere(Video.open(tmp_path / "dot.mp4").turned(1).frame(0)[..., 0] > 128).mean(
        axis=0
    )
    np.testing.assert_allclose(dot[::-1], upright.keypoints[0, 0, 0], atol=1)
