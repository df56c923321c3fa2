import numpy as np
import pytest

from lof_jax import InputError
from lof_jax.io.media.video import Timeline, Video, write_video


def ramp(path, frames, fps):
    """Frame i has brightness 5 i, and a white top left corner."""
    images = np.arange(frames, dtype=np.uint8)[:, None, None, None] * np.full(
        (48, 64, 3), 5, np.uint8
    )
    images[:, :16, :16] = 255
    write_video(path, images, fps)
    return Video.open(path)


def number(image):
    return round(np.median(image) / 5)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "mov"])
def test_frames_stream_in_order_and_can_be_sought(tmp_path, suffix):
    video = ramp(tmp_path / f"a.{suffix}", 30, 60000 / 1001)
    assert (video.size, video.num_frames) == ((64, 48), 30)
    assert video.fps == pytest.approx(59.94, abs=0.01)
    assert [number(image) for image in video.frames()] == list(range(30))
    assert [number(video.frame(index)) for index in (29, 0, 17)] == [29, 0, 17]


def test_unequal_videos_are_cut_to_the_shortest(tmp_path, caplog):
    timeline = Timeline.of([ramp(tmp_path / "a.mp4", 12, 30), ramp(tmp_path / "b.mp4", 11, 30)])
    timeline.warn_of_differences()
    assert [tuple(map(number, pair)) for pair in timeline.frames()] == [(i, i) for i in range(11)]
    assert "cut to the shortest" in caplog.text


def test_unequal_rates_are_paired_by_time(tmp_path, caplog):
    timeline = Timeline.of([ramp(tmp_path / "a.mp4", 20, 60), ramp(tmp_path / "b.mp4", 10, 30)])
    timeline.warn_of_differences()
    assert [tuple(map(number, pair)) for pair in timeline.frames()] == [
        (2 * i, i) for i in range(10)
    ]
    assert timeline.fps == 30
    assert "paired by time" in caplog.text


@pytest.mark.parametrize("name", ["a.mp4", "a.txt"])
def test_what_is_no_video_is_refused(tmp_path, name):
    (tmp_path / name).write_text("not a video\n" * 500)
    with pytest.raises(InputError, match=name):
        Video.open(tmp_path / name)
