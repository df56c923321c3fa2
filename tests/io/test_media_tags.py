"""Pictures are turned, mirrored and stretched as their tags ask, whatever else the tags hold."""

import struct
from fractions import Fraction

import av
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest

from experiments.sound_tracks import with_sound
from lof_jax import InputError
from lof_jax.io.media.image_folder import read_image
from lof_jax.io.media.lens_tags import names_action_camera
from lof_jax.io.media.sound import SOUND_RATE, has_sound, sound_blocks
from lof_jax.io.media.video import Video
from tests.io.test_media_seeking import copied, encoded, from_second_key, plainly_decoded

MATRICES = [(x, 0, 0, y) for x in (1, -1) for y in (1, -1)]
MATRICES += [(0, x, y, 0) for x in (1, -1) for y in (1, -1)]


def gradients(width, height):
    """Red rises to the right, and green downwards."""
    x, y = np.meshgrid((np.arange(width) + 0.5) / width, (np.arange(height) + 0.5) / height)
    return np.rint(np.dstack([x, y, 0 * x]) * 200 + 25).astype(np.uint8)


def written(path, aspect=1, size=(48, 32), tag=None):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 30)
        context = stream.codec_context
        context.width, context.height = size
        context.pix_fmt, context.options = "yuv444p", {"crf": "1", "preset": "ultrafast"}
        context.sample_aspect_ratio = Fraction(aspect)
        if tag:
            container.metadata["title"] = stream.metadata["handler_name"] = tag
        for _ in range(3):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(gradients(*size), "rgb24")))
        container.mux(stream.encode())
    return path


def with_matrix(path, a, b, c, d):
    def packed(a, b, c, d):
        return struct.pack(">9i", a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30)

    head, track = path.read_bytes().split(b"tkhd")
    path.write_bytes(head + b"tkhd" + track.replace(packed(1, 0, 0, 1), packed(a, b, c, d), 1))
    return path


def moved(image, a, b, c, d):
    """The pixel at (x, y) goes to (a x + c y, b x + d y), as the MP4 standard has it."""
    y, x = np.indices(image.shape[:2])
    columns, rows = a * x + c * y, b * x + d * y
    shown = np.empty((np.ptp(rows) + 1, np.ptp(columns) + 1, 3), np.uint8)
    shown[rows - rows.min(), columns - columns.min()] = image
    return shown


@pytest.mark.parametrize("aspect", ["1", "4/3", "3/4"])
@pytest.mark.parametrize("matrix", MATRICES)
def test_every_display_matrix_with_square_and_oblong_pixels(tmp_path, matrix, aspect):
    video = Video.open(with_matrix(written(tmp_path / "a.mp4", aspect), *matrix))
    expected = moved(gradients(int(48 * Fraction(aspect)), 32), *matrix)
    assert video.size == expected.shape[1::-1]
    assert video.stored_size == ((48, 32) if matrix[0] else (32, 48))
    np.testing.assert_allclose(video.frame(1), expected.astype(int), atol=4)
    np.testing.assert_array_equal(video.turned(1).frame(1), np.rot90(video.frame(1), -1))


@pytest.mark.parametrize("suffix", ["mkv", "avi", "ts"])
def test_oblong_pixels_in_other_containers(tmp_path, suffix):
    assert Video.open(written(tmp_path / f"a.{suffix}", "4/3")).size == (64, 32)


def test_nearly_square_pixels_are_kept_and_absurd_ones_refused(tmp_path):
    assert Video.open(written(tmp_path / "a.mp4", "135/136", (408, 32))).size == (408, 32)
    with pytest.raises(InputError, match=r"b\.mp4 says that its pixels are 9 times"):
        Video.open(written(tmp_path / "b.mp4", 9))


def test_a_change_of_size_is_followed_and_one_of_shape_refused(tmp_path):
    sizes = [(48, 32), (96, 64), (48, 48)]
    parts = [written(tmp_path / "part.h264", size=size).read_bytes() for size in sizes]
    (tmp_path / "a.h264").write_bytes(b"".join(parts))
    video = Video.open(tmp_path / "a.h264")
    np.testing.assert_allclose(video.frame(4), gradients(48, 32).astype(int), atol=4)
    with pytest.raises(InputError, match="changes from 48×32 to 48×48"):
        video.frame(7)


@pytest.mark.parametrize("suffix", ["mov", "avi", "mkv"])
def test_tags_that_are_not_utf8(tmp_path, suffix):
    path = written(tmp_path / f"a.{suffix}", tag="GoPro vidXo")
    assert b"vidXo" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"vidXo", b"vid\x8eo"))
    video = Video.open(path)
    np.testing.assert_allclose(video.frame(2), gradients(48, 32).astype(int), atol=4)
    assert names_action_camera(video) == (None if suffix == "avi" else "GoPro")
    assert not has_sound(video)


def test_sound_is_timed_from_the_first_frame_that_can_be_shown(tmp_path):
    click = np.zeros(SOUND_RATE)
    click[SOUND_RATE // 2] = 0.5
    whole = encoded(tmp_path / "a.mp4", "libx265", open_gop=True)
    cut = copied(whole, tmp_path / "b.mkv", from_second_key)
    with av.open(str(cut)) as container:
        stamps = [p.pts * p.time_base for p in container.demux(video=0) if p.size]
        begins = container.streams.video[0].start_time * container.streams.video[0].time_base
    lost = len(stamps) - len(plainly_decoded(cut))
    assert lost
    video = Video.open(with_sound(cut, tmp_path / "c.mkv", click, SOUND_RATE, codec="pcm_s16le"))
    heard = np.concatenate(list(sound_blocks(video))).argmax() / SOUND_RATE
    assert heard == pytest.approx(0.5 + float(begins - sorted(stamps)[lost]), abs=2e-3)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
def test_every_exif_orientation(tmp_path, suffix):
    path, picture = tmp_path / f"a.{suffix}", PIL.Image.fromarray(gradients(48, 32))
    for orientation in range(1, 9):
        picture.getexif()[0x0112] = orientation
        picture.save(path, exif=picture.getexif(), lossless=True)
        expected = np.asarray(PIL.ImageOps.exif_transpose(picture), int)
        np.testing.assert_allclose(read_image(path), expected, atol=12)
