"""A frame reached by seeking is the one reached in order, and both are what FFmpeg decodes."""

import contextlib
from fractions import Fraction

import av
import numpy as np
import pytest

from lof_jax import InputError
from lof_jax.io.media.packets import Packets
from lof_jax.io.media.video import Timeline, Video

# x265 overruns its buffers on a narrower picture.
RATE, WIDTH, HEIGHT = 30, 64, 64
CONTAINERS = {
    "libx264": ["mp4", "mov", "mkv", "avi", "ts"],
    "libx265": ["mp4", "mkv", "ts"],
    "mpeg4": ["mp4", "mkv", "avi"],
    "mpeg2video": ["mpg", "ts"],
    "libvpx-vp9": ["webm", "mp4"],
    "mjpeg": ["avi", "mov"],
}
RECORDINGS = [
    (codec, suffix, open_gop)
    for codec, suffixes in CONTAINERS.items()
    for suffix in suffixes
    for open_gop in ([False] if codec in ("libvpx-vp9", "mjpeg") else [False, True])
]


def encoder_options(codec, gop, b_frames, open_gop):
    shared = f"keyint={gop}:min-keyint={gop}:scenecut=0:b-adapt=0:bframes={b_frames}"
    shared += f":open-gop={int(open_gop)}"
    mpeg = {"g": str(gop), "bf": str(b_frames), "sc_threshold": "1000000000"}
    mpeg |= {} if open_gop else {"flags": "+cgop"}
    return {
        "libx264": {"preset": "veryfast", "x264-params": shared},
        "libx265": {"preset": "ultrafast", "x265-params": f"{shared}:rc-lookahead=8:log-level=0"},
        "mpeg4": mpeg,
        "mpeg2video": mpeg,
        "libvpx-vp9": {"g": str(gop), "cpu-used": "8", "deadline": "realtime"},
        "mjpeg": {},
    }[codec]


def encoded(path, codec="libx264", stamps=range(60), gop=10, b_frames=3, open_gop=False):
    """A texture that slides, so that each frame differs from the rest and needs its references."""
    texture = np.random.default_rng(0).integers(0, 256, (HEIGHT // 4, 64, 3), np.uint8)
    texture = texture.repeat(4, axis=0).repeat(4, axis=1)
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, RATE)
        context = stream.codec_context
        context.width, context.height, context.thread_count = WIDTH, HEIGHT, 1
        context.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        context.options = encoder_options(codec, gop, b_frames, open_gop)
        for index, stamp in enumerate(stamps):
            image = np.ascontiguousarray(texture[:, index : index + WIDTH])
            frame = av.VideoFrame.from_ndarray(image, format="rgb24")
            frame.pts, frame.time_base = stamp, Fraction(1, RATE)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def copied(source, target, choose=lambda packets: packets, earlier=0, options=None):
    """The chosen packets as they are, `earlier` frames earlier."""
    with av.open(str(source)) as original, av.open(str(target), "w", options=options) as copy:
        stream = copy.add_stream_from_template(original.streams.video[0], opaque=True)
        for packet in choose([p for p in original.demux(video=0) if p.size]):
            shift = round(earlier / RATE / float(packet.time_base))
            packet.pts, packet.dts, packet.stream = packet.pts - shift, packet.dts - shift, stream
            copy.mux(packet)
    return target


def from_second_key(packets):
    return packets[[i for i, packet in enumerate(packets) if packet.is_keyframe][1] :]


def plainly_decoded(path):
    """As the ffmpeg command does, it steps over a packet that cannot be decoded."""
    images = []
    with av.open(str(path)) as container:
        for packet in container.demux(video=0):
            with contextlib.suppress(av.error.InvalidDataError):
                images += [frame.to_ndarray(format="rgb24") for frame in packet.decode()]
    return images


def assert_read_as_ffmpeg_reads(path, random):
    video, expected = Video.open(path), plainly_decoded(path)
    assert len({image.tobytes() for image in expected}) == len(expected) == video.num_frames
    np.testing.assert_array_equal(list(video.frames()), expected)
    # More frames in a row than a group of B-frames has, so that each kind of frame is sought.
    first = random.integers(len(expected) - 7)
    for index in [1, *range(first, first + 7), len(expected) - 1]:
        indices = range(index, min(index + 2, len(expected)))
        np.testing.assert_array_equal(list(video.frames(indices)), expected[index : index + 2])
    return video


@pytest.mark.parametrize(("codec", "suffix", "open_gop"), RECORDINGS)
def test_whole_recordings(tmp_path, codec, suffix, open_gop):
    random = np.random.default_rng(RECORDINGS.index((codec, suffix, open_gop)))
    gop, b_frames = random.integers(7, 12), random.integers(open_gop, 5)
    path = encoded(tmp_path / f"a.{suffix}", codec, range(45), gop, b_frames, open_gop)
    video = assert_read_as_ffmpeg_reads(path, random)
    assert video.fps == pytest.approx(RATE)
    np.testing.assert_allclose(video.times, np.arange(45) / RATE, atol=1e-3)


@pytest.mark.parametrize(
    ("codec", "source", "target"),
    [
        ("libx264", "mp4", "mkv"),
        ("libx264", "mp4", "mp4"),
        ("libx264", "ts", "avi"),
        ("libx265", "mp4", "mkv"),
        ("libx265", "mp4", "mov"),
        ("libx265", "ts", "ts"),
        ("mpeg4", "mp4", "mkv"),
        ("mpeg4", "avi", "avi"),
        ("mpeg2video", "ts", "mpg"),
    ],
)
def test_open_gops_cut_without_encoding(tmp_path, codec, source, target):
    random = np.random.default_rng(list(f"{codec}{source}{target}".encode()))
    whole = encoded(tmp_path / f"a.{source}", codec, gop=10, b_frames=3, open_gop=True)
    # In MP4, times before 0 become an edit list that hides their frames.
    earlier = 13 if target in ("mp4", "mov") else 0
    cut = copied(whole, tmp_path / f"b.{target}", from_second_key, earlier)
    video = assert_read_as_ffmpeg_reads(cut, random)
    assert video.fps == pytest.approx(RATE)
    np.testing.assert_allclose(np.diff(video.times), 1 / RATE, atol=1e-3)


@pytest.mark.parametrize("codec", ["libx264", "libx265", "mpeg2video"])
def test_a_broadcast_stream_that_begins_between_key_frames(tmp_path, codec):
    whole = encoded(tmp_path / "a.ts", codec, open_gop=True)
    cut = copied(whole, tmp_path / "b.ts", lambda packets: packets[3:])
    assert assert_read_as_ffmpeg_reads(cut, np.random.default_rng(0)).num_frames < 57


def test_joined_recordings_whose_clock_starts_again_are_counted(tmp_path):
    parts = [encoded(tmp_path / f"{gop}.ts", stamps=range(40), gop=gop) for gop in (9, 10)]
    (path := tmp_path / "a.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    video, expected = Video.open(path), plainly_decoded(path)
    np.testing.assert_allclose(video.times, np.arange(80) / RATE)
    np.testing.assert_array_equal([video.frame(i) for i in range(0, 80, 7)], expected[::7])


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi", "ts"])
def test_a_seek_decodes_from_a_near_key_frame_and_gaps_keep_their_times(
    tmp_path, monkeypatch, suffix
):
    stamps = np.delete(np.arange(83), [20, 21, 50])
    video = Video.open(encoded(tmp_path / f"a.{suffix}", stamps=stamps.tolist(), open_gop=True))
    np.testing.assert_allclose(video.times, stamps / RATE, atol=1e-3)
    firsts, decode = [], Packets.decode
    monkeypatch.setattr(Packets, "decode", lambda self, n=0: firsts.append(n) or decode(self, n))
    for index in range(60, 70):
        video.frame(index)
    assert min(firsts) > 45


def test_a_cut_in_matroska_keeps_its_gaps(tmp_path):
    stamps = np.delete(np.arange(61), 30)
    whole = encoded(tmp_path / "a.mp4", "libx265", stamps.tolist(), open_gop=True)
    options = {"avoid_negative_ts": "disabled"}
    cut = copied(whole, tmp_path / "b.mkv", from_second_key, earlier=10, options=options)
    np.testing.assert_allclose(Video.open(cut).times, (stamps[10:] - 10) / RATE, atol=1e-3)


@pytest.mark.parametrize("suffix", ["mp4", "avi"])
def test_a_frame_that_cannot_be_decoded_does_not_shift_the_next(tmp_path, suffix):
    path = encoded(tmp_path / f"a.{suffix}", "mpeg4", b_frames=2)
    expected, data = plainly_decoded(path), bytearray(path.read_bytes())
    with av.open(str(path)) as container:
        packet = [bytes(packet) for packet in container.demux(video=0)][44]
    path.write_bytes(data.replace(packet, bytes(len(packet))))
    images = []
    with pytest.raises(InputError, match=rf"a\.{suffix} cannot be decoded at frame 4"):
        images.extend(Video.open(path).frames())
    np.testing.assert_array_equal(images, expected[: len(images)])


def test_a_recording_that_breaks_off_is_read_up_to_there(tmp_path, caplog):
    path = encoded(tmp_path / "a.avi", b_frames=0)
    expected, data = plainly_decoded(path), path.read_bytes()
    with av.open(str(path)) as container:
        packet = list(container.demux(video=0))[50]
    path.write_bytes(data[: packet.pos + packet.size // 2])
    np.testing.assert_array_equal(list(Video.open(path).frames()), expected[:50])
    assert "a.avi breaks off" in caplog.text


@pytest.mark.parametrize("last", [10**9, 1_999_999])
def test_a_far_time_stamp_is_refused_unless_frames_are_counted(tmp_path, last):
    video = Video.open(encoded(tmp_path / "a.mkv", stamps=[*range(10), last], b_frames=0))
    with pytest.raises(InputError, match=r"a\.mkv has 11 frames over .* --fps"):
        Timeline.of([video, video], overrun=np.inf)
    assert Timeline.of([video.at_rate(RATE)]).num_frames == 11
