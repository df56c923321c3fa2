"""Made-up sounds, rooms and microphones, and videos that carry them. The tests use these too."""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from scipy import fft, signal
from scipy.ndimage import uniform_filter1d
from scipy.signal.windows import tukey

from lof_jax.io.media.sound import SOUND_RATE as RATE
from lof_jax.io.media.video import write_video

Random = np.random.Generator
Source = Callable[[float, Random], np.ndarray]
"""Gives that many seconds of sound at `RATE`, as it leaves its source."""


def placed(seconds: float, times: np.ndarray, sound: Callable[[], np.ndarray]) -> np.ndarray:
    """A call of `sound` at each of the times."""
    track = np.zeros(round(seconds * RATE))
    for start in np.rint(times[(times >= 0) & (times < seconds)] * RATE).astype(int):
        samples = sound()[: len(track) - start]
        track[start : start + len(samples)] += samples
    return track


def resonant(samples: np.ndarray, hertz: float, quality: float) -> np.ndarray:
    return np.asarray(signal.lfilter(*signal.iirpeak(hertz, quality, RATE), samples))


def burst(decay: float, random: Random) -> np.ndarray:
    times = np.arange(6 * decay * RATE) / RATE
    return random.normal(size=len(times)) * np.exp(-times / decay)


def clap(random: Random) -> np.ndarray:
    noise = burst(random.uniform(0.003, 0.008), random)
    return random.uniform(0.5, 1) * resonant(noise, random.uniform(900, 2500), 1.5)


def footstep(random: Random) -> np.ndarray:
    noise = burst(random.uniform(0.008, 0.02), random)
    thud = resonant(noise, random.uniform(80, 200), 2)
    return random.uniform(0.5, 1) * (thud + random.uniform(0.03, 0.1) * noise)


def beep(hertz: float = 1760) -> np.ndarray:
    times = np.arange(0.25 * RATE) / RATE
    return np.sign(np.sin(2 * np.pi * hertz * times)) * np.exp(-times / 0.1)


def claps(seconds: float, random: Random) -> np.ndarray:
    times = np.cumsum(random.uniform(0.4, 2, int(3 * seconds)))
    return placed(seconds, times, lambda: clap(random))


def step_times(seconds: float, random: Random, pace: float) -> np.ndarray:
    return np.cumsum(random.normal(pace, 0.01, int(seconds / pace) + 2)) - random.uniform(0, pace)


def footsteps(seconds: float, random: Random, pace: float = 0.55) -> np.ndarray:
    return placed(seconds, step_times(seconds, random, pace), lambda: footstep(random))


def speech(seconds: float, random: Random) -> np.ndarray:
    """Syllables of a gliding voice or a hiss, through three formants, with pauses."""
    voice = random.uniform(100, 220)

    def syllable() -> np.ndarray:
        count = round(random.uniform(0.08, 0.25) * RATE)
        pitch = voice * np.linspace(random.uniform(0.8, 1.25), random.uniform(0.8, 1.25), count)
        pulses = np.diff(np.floor(np.cumsum(pitch) / RATE), prepend=0)
        breath = random.normal(0, 0.01, count)
        if random.random() < 0.25:
            sound = resonant(breath, random.uniform(3000, 6000), 2)
        else:
            formants = random.uniform([300, 900, 2300], [800, 2200, 3200])
            sound = sum(resonant(pulses + breath, f, 8) / (1 + i) for i, f in enumerate(formants))
        return random.uniform(0.3, 1) * sound * tukey(count, 0.3)

    gaps = random.uniform(0.12, 0.3, int(9 * seconds))
    return placed(seconds, np.cumsum(gaps + 0.6 * (random.random(len(gaps)) < 0.1)), syllable)


def music(seconds: float, random: Random, beat: float = 0.25) -> np.ndarray:
    """Plucked notes of one scale on a strict beat, with a drum on every other."""
    times = np.arange(0.6 * RATE) / RATE
    scale = 220 * 2 ** (np.array([0, 2, 4, 5, 7, 9, 11, 12, 14, 16]) / 12)
    overtones = np.arange(1, 9)[:, None]
    shape = np.minimum(times / 0.005, 1) * np.exp(-times * (6 + overtones)) / overtones
    notes = [(np.sin(2 * np.pi * f * overtones * times) * shape).sum(0) for f in scale]
    beats = np.arange(random.uniform(0, beat), seconds, beat)
    tune = placed(seconds, beats, lambda: random.uniform(0.4, 1) * notes[random.integers(10)])
    return tune + 0.3 * placed(seconds, beats[::2], lambda: burst(0.02, random))


def through_room(sound: np.ndarray, random: Random, echo: float) -> np.ndarray:
    """With `echo` decibels more energy in reflections than in the direct sound, at no delay."""
    ring = random.uniform(0.3, 1.2)
    times = np.arange(ring * RATE) / RATE
    response = random.normal(size=len(times)) * 1000 ** (-times / ring) * (times > 0.005)
    # The floor's and the walls' first reflections, each weaker than the direct sound.
    early = random.uniform(0.2, 0.6, 5)
    response *= np.sqrt(max(10 ** (echo / 10) - early @ early, 0) / (response @ response))
    response[np.rint(random.uniform(0.002, 0.03, 5) * RATE).astype(int)] += early
    response[0] = 1
    return signal.oaconvolve(sound.astype("f4"), response.astype("f4"))[: len(sound)]


def through_microphone(sound: np.ndarray, random: Random, noise: float) -> np.ndarray:
    """With its own noise, `noise` decibels above the sound, and its own colour, gain and faults."""
    white = random.standard_normal(len(sound), np.float32)
    rumble = 0.1 * white + resonant(white, 150, 0.3)
    sound = sound + rumble / rumble.std() * (sound.std() or 1) * 10 ** (noise / 20)
    band = random.uniform([60, 3500], [400, 7500])
    sound = np.asarray(
        signal.sosfilt(signal.butter(2, band, "bandpass", fs=RATE, output="sos"), sound)
    )
    sound = sound + random.uniform(-0.6, 2) * resonant(sound, random.uniform(500, 5000), 2)
    if random.random() < 0.5:  # Automatic gain.
        sound /= np.sqrt(uniform_filter1d(sound**2, RATE // 4) + 0.1 * sound.var())
    # Half of the microphones clip, and half are wired the other way round.
    sound = np.clip(sound / np.abs(sound).max() * random.choice([1, 4]), -1, 1)
    return sound * random.choice([-1, 1]) * 10 ** random.uniform(-1.3, -0.1)


def drifted(sound: np.ndarray, drift: float) -> np.ndarray:
    """As a clock that gains `drift` seconds a second records it."""
    size = fft.next_fast_len(len(sound), real=True) or 0
    padded = np.pad(sound.astype("f4"), (0, size - len(sound)))
    return np.asarray(signal.resample(padded, round(size * (1 + drift))))[: len(sound)]


def with_sound(
    source: Path, target: Path, sound: np.ndarray, rate: int, start: float = 0, codec: str = "aac"
) -> Path:
    """Copies the pictures of `source` to `target` as they are, beside one channel of `sound`.

    The sound is sampled at `rate`, and begins `start` seconds after the first frame.
    """
    with av.open(str(source)) as original, av.open(str(target), "w") as copy:
        pictures = original.streams.video[0]
        copied = copy.add_stream_from_template(pictures)
        track = copy.add_stream(codec, rate, layout="mono")
        assert isinstance(track, av.AudioStream)
        if codec == "aac":
            track.codec_context.bit_rate = min(96000, 3 * rate)
            track.codec_context.options = {"aac_coder": "fast"}
        for packet in original.demux(pictures):
            if packet.size:
                packet.stream = copied
                copy.mux(packet)
        first = round((start + (pictures.start_time or 0) * (pictures.time_base or 0)) * rate)
        for index in range(0, len(sound), rate):
            samples = sound[None, index : index + rate].astype(np.float32)
            frame = av.AudioFrame.from_ndarray(samples, "fltp", "mono")
            frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), first + index
            copy.mux(track.encode(frame))
        copy.mux(track.encode())
    return target


def filmed(
    path: Path, sound: np.ndarray, rate: int = RATE, start: float = 0, codec: str = "aac"
) -> Path:
    """A video of a few black frames, with `sound` resampled to `rate`. See `with_sound`."""
    blank = path.with_name("blank.mp4")
    write_video(blank, np.zeros((5, 16, 16, 3), np.uint8), 30)
    return with_sound(blank, path, signal.resample_poly(sound, rate, RATE), rate, start, codec)
