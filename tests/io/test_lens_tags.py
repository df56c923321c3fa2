import struct

import av
import cv2
import numpy as np
import pytest

from lof_jax.io.media.image_folder import ImageFolder
from lof_jax.io.media.lens_tags import TAG_SPREAD, names_action_camera, tagged_focal_length
from lof_jax.io.media.video import Video

KEY = "com.apple.quicktime.camera.focal_length.35mm_equivalent"


def written(path, tags=None, handler=None, size=(128, 72)):
    options = {"movflags": "use_metadata_tags"} if tags else {}
    with av.open(str(path), "w", options=options) as container:
        container.metadata.update(tags or {})
        stream = container.add_stream("libx264", 30)
        stream.codec_context.width, stream.codec_context.height = size
        if handler:
            stream.metadata["handler_name"] = handler
        image = np.zeros((*size[::-1], 3), np.uint8)
        for _ in range(2):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="rgb24")))
        container.mux(stream.encode())
    return Video.open(path)


def box(name, *content):
    return struct.pack(">I4s", 8 + sum(map(len, content)), name) + b"".join(content)


def track_tags(kind, value):
    """As an iPhone lays them out."""
    keys = [b"com.apple.quicktime.camera.lens_model", KEY.encode()]
    values = [(1, b"iPhone 13 back camera 5.1mm f/1.6"), (kind, value)]
    items = [
        box(number.to_bytes(4), box(b"data", struct.pack(">II", kind, 0x555315C7), value))
        for number, (kind, value) in enumerate(values, 1)
    ]
    return box(
        b"meta",
        box(b"hdlr", bytes(8), b"mdta", bytes(14)),
        box(b"keys", struct.pack(">II", 0, 2), *(box(b"mdta", key) for key in keys)),
        box(b"ilst", *items),
    )


def with_track_box(path, added):
    written(path)
    data = bytearray(path.read_bytes())
    movie, track = data.rindex(b"moov") - 4, data.rindex(b"trak") - 4
    end = track + int.from_bytes(data[track : track + 4])
    for start in movie, track:
        data[start : start + 4] = (int.from_bytes(data[start : start + 4]) + len(added)).to_bytes(4)
    path.write_bytes(data[:end] + added + data[end:])
    return Video.open(path)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (1, b"26"),
        (1, b"26.00mm"),
        (21, (26).to_bytes(8)),
        (22, b"\x1a"),
        (23, struct.pack(">f", 26)),
    ],
)
def test_the_tag_is_read_from_the_track(tmp_path, kind, value):
    video = with_track_box(tmp_path / "a.mov", track_tags(kind, value))
    # A 4:3 frame with the diagonal of 35 mm film is 34.6 mm wide.
    assert tagged_focal_length(video) == pytest.approx(128 * 26 / 34.6, rel=1e-3)


def test_the_focal_length_follows_the_longer_side(tmp_path):
    sizes = [(128, 72), (72, 128), (128, 96), (256, 144)]
    videos = [written(tmp_path / f"{i}.mp4", {KEY: "26"}, size=s) for i, s in enumerate(sizes)]
    found = [tagged_focal_length(video) for video in [videos[0].turned(1), *videos]]
    np.testing.assert_allclose(np.divide(found, found[0]), [1, 1, 1, 1, 2])
    assert abs(np.log(found[0] / (0.72 * 128))) < TAG_SPREAD


@pytest.mark.parametrize("value", ["0", "-26", "4.2", "65535", "nan", "wide", "24-70mm"])
def test_nonsense_gives_none(tmp_path, value):
    assert tagged_focal_length(written(tmp_path / "a.mov", {KEY: value})) is None


def test_a_cropped_picture_or_a_damaged_tag_gives_none(tmp_path):
    assert tagged_focal_length(written(tmp_path / "a.mov", {KEY: "26"}, size=(72, 72))) is None
    cut_short = box(b"meta", track_tags(1, b"26")[8:-1])
    assert tagged_focal_length(with_track_box(tmp_path / "b.mov", cut_short)) is None


def test_files_without_tags_say_nothing(tmp_path):
    cv2.imwrite(str(tmp_path / "0.png"), np.zeros((72, 128, 3), np.uint8))
    folder = ImageFolder(tmp_path, (128, 72), 30, np.zeros(1), [tmp_path / "0.png"])
    for video in written(tmp_path / "a.mov"), written(tmp_path / "a.mkv"), folder:
        assert tagged_focal_length(video) is None
        assert names_action_camera(video) is None


@pytest.mark.parametrize(
    ("tags", "handler", "maker"),
    [
        (None, "GoPro AVC", "GoPro"),
        (None, "\x10INS.AVC", "Insta360"),
        (None, "DJI.AVC", "DJI"),
        ({"model": "DJI OsmoAction5 Pro"}, None, "DJI"),
        ({"model": "DJI OsmoPocket3"}, "DJI.AVC", None),
        ({"title": "Better than my GoPro"}, "Core Media Video", None),
    ],
)
def test_an_action_camera_is_named(tmp_path, tags, handler, maker):
    assert names_action_camera(written(tmp_path / "a.mp4", tags, handler)) == maker
