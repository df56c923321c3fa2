import tracemalloc

import av
import numpy as np
import pytest
from scipy import signal

from experiments import sound as measures
from experiments import sound_tracks as tracks
from experiments.sound_tracks import RATE, filmed
from lof_jax.io.media import sound as reading
from lof_jax.io.media.image_folder import ImageFolder
from lof_jax.io.media.sound import has_sound, sound_blocks
from lof_jax.io.media.video import Video, write_video
from lof_jax.sync.onsets import Onsets
from lof_jax.sync.sound import linked_offsets, offset_between, sound_offsets

SCENE = tracks.claps(30, np.random.default_rng(0)) + tracks.footsteps(30, np.random.default_rng(1))


def heard(start, end, seed=0):
    random = np.random.default_rng([seed, round(start)])
    sound = tracks.through_room(SCENE, random, echo=5)[round(start * RATE) : round(end * RATE)]
    return tracks.through_microphone(sound, random, noise=-20)


def remuxed(sources, target, edit=lambda packet: True):
    """The first file's pictures and every file's sound. `edit` changes a packet, or drops it."""
    inputs = [av.open(str(source)) for source in sources]
    with av.open(str(target), "w") as output:
        streams = [inputs[0].streams.video[0], *(each.streams.audio[0] for each in inputs)]
        copies = {stream: output.add_stream_from_template(stream) for stream in streams}
        for each in inputs:
            for packet in each.demux():
                if packet.size and packet.stream in copies and edit(packet):
                    packet.stream = copies[packet.stream]
                    output.mux(packet)
            each.close()
    return target


def delay(path, sound):
    """Seconds by which the file's last second of sound is later than in `sound`."""
    decoded = np.concatenate(list(sound_blocks(Video.open(path))))
    return (signal.correlate(decoded, sound[-RATE:]).argmax() + 1 - len(sound)) / RATE


@pytest.fixture(scope="module")
def hiss():
    return np.random.default_rng(0).normal(0, 0.1, 3 * RATE)


@pytest.mark.parametrize(
    ("name", "rate", "start", "codec"),
    [
        ("a.mp4", 44100, 0, "aac"),
        ("a.mov", 48000, 0.4, "aac"),
        ("a.mp4", 8000, -0.3, "aac"),
        ("a.mkv", 48000, 0.25, "pcm_s16le"),
        ("a.ts", 48000, 0.1, "aac"),
    ],
)
def test_time_counts_from_the_first_frame(tmp_path, hiss, name, rate, start, codec):
    path = filmed(tmp_path / name, hiss, rate, start, codec)
    assert delay(path, hiss) == pytest.approx(start, abs=1e-3)


def test_pictures_that_start_late_move_the_origin(tmp_path, hiss):
    def later(packet):
        if packet.stream.type == "video":
            shift = round(0.5 / packet.time_base)
            packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
        return True

    path = remuxed([filmed(tmp_path / "a.mp4", hiss)], tmp_path / "b.mp4", later)
    assert delay(path, hiss) == pytest.approx(-0.5, abs=1e-3)


@pytest.mark.parametrize("fault", ["lost", "damaged"])
def test_bad_packets_do_not_move_what_follows(tmp_path, hiss, fault):
    def spoil(packet):
        within = packet.stream.type == "audio" and 1 < packet.pts * packet.time_base < 1.3
        if within:
            packet.update(b"\x21\x7f" * (packet.size // 2) + b"\x7f" * (packet.size % 2))
        return not (within and fault == "lost")

    path = remuxed([filmed(tmp_path / "a.mp4", hiss)], tmp_path / "b.mp4", spoil)
    assert delay(path, hiss) == pytest.approx(0, abs=1e-3)


def test_silent_and_undecodable_tracks_are_passed_over(tmp_path, hiss):
    unknown = filmed(tmp_path / "unknown.mov", hiss[::-1], codec="pcm_s16le")
    silent, loud = filmed(tmp_path / "silent.mov", 0 * hiss), filmed(tmp_path / "loud.mov", hiss)
    every = remuxed([unknown, silent, loud], tmp_path / "every.mov")
    for path in unknown, every:
        path.write_bytes(path.read_bytes().replace(b"sowt", b"zzzz"))
    found = [has_sound(Video.open(path)) for path in (unknown, silent, loud, every)]
    assert found == [False, False, True, True]
    assert delay(every, hiss) == pytest.approx(0, abs=1e-3)


def test_a_long_track_is_streamed_and_only_its_start_is_read(tmp_path, hiss, monkeypatch):
    video = Video.open(filmed(tmp_path / "a.mov", np.tile(hiss, 40), codec="pcm_s16le"))
    monkeypatch.setattr(reading, "HEARD_SECONDS", 100)
    tracemalloc.start()
    count = sum(len(block) for block in sound_blocks(video))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count / RATE == pytest.approx(100, abs=0.5)
    assert peak < count


def test_the_onsets_do_not_depend_on_the_blocks():
    sound = heard(0, 4)
    whole, parts = Onsets.of([sound]), Onsets.of(np.split(sound, [10, 100, 20001, 40000]))
    assert whole.wave.any()
    np.testing.assert_allclose(parts.wave, whole.wave, atol=1)
    np.testing.assert_allclose(parts.power, whole.power, atol=1e-3)


def test_videos_are_linked_through_others_and_a_stranger_is_left_out(tmp_path):
    stranger = tracks.footsteps(8, np.random.default_rng(5))
    sounds = [heard(10, 18), heard(20.5, 30), heard(12.25, 27), heard(0, 16), stranger]
    rates = [44100, 48000, 16000, 8000, 16000]
    videos = [
        Video.open(filmed(tmp_path / f"{view}.mp4", sound, rate))
        for view, (sound, rate) in enumerate(zip(sounds, rates, strict=True))
    ]
    np.testing.assert_allclose(sound_offsets(videos), [0, -10.5, -2.25, 10, np.nan], atol=2e-3)


def test_without_two_sounds_there_is_no_offset(tmp_path):
    write_video(tmp_path / "mute.mp4", np.zeros((2, 16, 16, 3), np.uint8), 30)
    mute = Video.open(tmp_path / "mute.mp4")
    folder = ImageFolder(tmp_path, (16, 16), 30, np.zeros(1))
    loud = Video.open(filmed(tmp_path / "loud.mp4", heard(0, 4)))
    brief = Video.open(filmed(tmp_path / "brief.mp4", heard(0, 0.1)))
    assert not has_sound(mute)
    assert not has_sound(folder)
    for videos in [loud, mute, folder], [mute, loud, loud], [loud, brief, brief]:
        np.testing.assert_array_equal(sound_offsets(videos), [0, np.nan, np.nan])


def test_a_click_is_not_matched_if_most_of_its_repeats_do_not_line_up():
    random = np.random.default_rng(1)
    click, shared = tracks.clap(random), np.array([2, 5.3, 9.1, 13.7, 17.2])
    onsets = []
    for _ in range(2):
        times = np.concatenate([shared, random.uniform(1, 19, 6)])
        sound = tracks.placed(20, times, lambda: click)
        onsets.append(Onsets.of([tracks.through_microphone(sound, random, noise=-30)]))
    assert np.isnan(offset_between(*onsets))


def test_a_contradiction_is_not_believed():
    starts = np.array([0, 3.0, -40])
    pairs = starts - starts[:, None]
    np.testing.assert_allclose(linked_offsets(pairs), starts)
    pairs[1, 2] += 0.5
    np.testing.assert_array_equal(linked_offsets(pairs), [0, np.nan, np.nan])


def found_and_true(maker):
    pair = maker(np.random.default_rng(7))
    return offset_between(Onsets.of([pair.first]), Onsets.of([pair.second])), pair.offset


@pytest.mark.parametrize("name", [*measures.SOURCES, "Footsteps that move"])
def test_one_sound_is_aligned_through_rooms_and_microphones(name):
    found, true = found_and_true(measures.RELATED[name])
    # A moving source is up to 2 m nearer one microphone.
    assert found == pytest.approx(true, abs=2e-3 if name in measures.SOURCES else 2 / 343)


@pytest.mark.parametrize("name", [*measures.UNRELATED, "Looped music", "Metronome"])
def test_unrelated_or_ambiguous_sounds_are_not_matched(name):
    assert np.isnan(found_and_true((measures.RELATED | measures.UNRELATED)[name])[0])
