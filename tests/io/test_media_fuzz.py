"""Damaged videos, tags and images give a result or an InputError, and nothing else."""

import contextlib
import random

import cv2
import numpy as np
import pytest

from experiments.sound_tracks import with_sound
from lof_jax import InputError
from lof_jax.io.media.image_folder import read_image
from lof_jax.io.media.lens_tags import names_action_camera, tagged_focal_length
from lof_jax.io.media.quicktime import quicktime_tags
from lof_jax.io.media.sound import SOUND_RATE, sound_blocks
from lof_jax.io.media.video import Timeline, Video
from tests.io.test_lens_tags import KEY, box, track_tags, with_track_box
from tests.io.test_media_seeking import encoded
from tests.io.test_media_tags import gradients

ROUNDS = 20
WORDS = [bytes(4), b"\xff" * 4, b"\x7f\xff\xff\xff", b"\0\0\0\1", b"\0\0\0\x08", b"\x80\0\0\0"]


def damaged(data, chance, start=0):
    """Cut short, or with a few bytes changed, most often near the ends, where the headers are."""
    if chance.random() < 0.2:
        return data[: chance.randrange(start, len(data))]
    data = bytearray(data)
    for _ in range(chance.randint(1, 6)):
        place = start + int(chance.betavariate(0.5, 0.5) * (len(data) - start - 4))
        word = chance.choice([*WORDS, *(chance.randbytes(count) for count in (1, 1, 1, 2, 4))])
        data[place : place + len(word)] = word
    return bytes(data)


def assert_survives(path, read, rounds, start=0):
    read(path)
    data, chance = path.read_bytes(), random.Random(path.name)
    for _ in range(rounds):
        path.write_bytes(damaged(data, chance, start))
        with contextlib.suppress(InputError):
            read(path)


def read_tags(path):
    video = Video.open(path)
    focal_length = tagged_focal_length(video)
    assert focal_length is None or 0 < focal_length < np.inf
    names_action_camera(video)
    return video


def read_all(path):
    video = read_tags(path)
    assert 0 < video.fps < np.inf
    assert (np.diff(video.times) > 0).all()
    next(sound_blocks(video), None)
    assert [image.shape[1::-1] for image in video.frames()] == [video.size] * video.num_frames
    video.frame(video.num_frames - 1)
    Timeline.of([video, video], overrun=np.inf)


@pytest.mark.parametrize(
    ("codec", "suffix", "sound"),
    [
        ("libx264", "mp4", "aac"),
        ("libx264", "ts", "aac"),
        ("libx265", "mkv", "flac"),
        ("mpeg4", "avi", None),
        ("libvpx-vp9", "webm", None),
        ("mjpeg", "mov", "pcm_s16le"),
    ],
)
def test_videos(tmp_path, codec, suffix, sound):
    path = encoded(tmp_path / f"a.{suffix}", codec, range(14), gop=6, open_gop=True)
    if sound:
        tone = np.sin(np.arange(SOUND_RATE // 8)) / 2
        path = with_sound(path, tmp_path / f"b.{suffix}", tone, SOUND_RATE, codec=sound)
    assert_survives(path, read_all, ROUNDS)


def test_lens_tags(tmp_path):
    path = with_track_box(tmp_path / "a.mov", track_tags(1, b"26")).path
    assert_survives(path, read_tags, ROUNDS, start=path.read_bytes().rindex(b"meta") - 4)


@pytest.mark.parametrize(("kind", "value"), [(1, b"26"), (21, b"\x1a"), (23, b"\x41\xd0\0\0")])
def test_quicktime_boxes(tmp_path, kind, value):
    (path := tmp_path / "a.mov").write_bytes(box(b"moov", box(b"trak", track_tags(kind, value))))
    assert float(quicktime_tags(path)[KEY]) == 26
    assert_survives(path, quicktime_tags, 10 * ROUNDS)


@pytest.mark.parametrize("suffix", ["jpg", "png", "bmp", "tif", "webp"])
def test_images(tmp_path, suffix):
    cv2.imwrite(str(path := tmp_path / f"a.{suffix}"), gradients(12, 8))
    assert_survives(path, read_image, ROUNDS)
