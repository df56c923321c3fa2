"""How well sound aligns made-up recordings, and whether it matches any that it must not.

python -m experiments.sound [--seed 1000] [--pairs 20] [--recordings FILE ...]

`--recordings` adds a row for each file of real sound, which is played in the made-up rooms.
"""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
import tyro

from experiments import sound_tracks as tracks
from experiments.sound_tracks import RATE, Random, Source
from lof_jax.io.media.video import Video
from lof_jax.sync.onsets import Onsets
from lof_jax.sync.sound import offset_between, sound_offsets

# Of every so many pairs, one goes through AAC in video files. Encoding is most of the cost.
ENCODED_EVERY = 4
SOURCES: dict[str, Source] = {
    "Claps": tracks.claps,
    "Footsteps": tracks.footsteps,
    "Speech": tracks.speech,
    "Music": tracks.music,
}


class SoundPair(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    offset: float
    """NaN if they are unrelated."""


def related(
    source: Source,
    random: Random,
    apart: tuple[float, float] = (0, 60),
    overlap: tuple[float, float] = (6, 15),
    echo: tuple[float, float] = (0, 6),
    noise: tuple[float, float] = (-25, -10),
) -> SoundPair:
    """Two microphones equally far from one source. Each range is sampled evenly."""
    lead = round(random.uniform(*apart) * RATE)
    sound = source(lead / RATE + random.uniform(*overlap), random)
    early, late = (tracks.through_room(sound, random, random.uniform(*echo)) for _ in range(2))
    return in_either_order(early, late[lead:], lead / RATE, random, noise)


def in_either_order(
    early: np.ndarray, late: np.ndarray, lead: float, random: Random, noise: tuple[float, float]
) -> SoundPair:
    late = tracks.drifted(late, random.uniform(-5e-5, 5e-5))
    early, late = (
        tracks.through_microphone(sound, random, random.uniform(*noise)) for sound in (early, late)
    )
    return SoundPair(late, early, lead) if random.random() < 0.5 else SoundPair(early, late, -lead)


def walker(random: Random) -> SoundPair:
    """Each step is up to 2 m nearer one microphone, and has other echoes."""
    lead, overlap = round(random.uniform(0, 10) * RATE), random.uniform(6, 15)
    seconds = lead / RATE + overlap
    times = tracks.step_times(seconds, random, 0.55)
    steps = [np.pad(tracks.footstep(random), (0, RATE // 2)) for _ in times]
    travel = np.sin(times + random.uniform(0, 2 * np.pi)) / 343

    def heard(arrivals: np.ndarray) -> np.ndarray:
        kept = (step for step, time in zip(steps, arrivals, strict=True) if time >= 0)
        return tracks.placed(
            seconds, arrivals, lambda: tracks.through_room(next(kept), random, random.uniform(0, 6))
        )

    early, late = heard(times + travel), heard(times - travel)[lead:]
    return in_either_order(early, late, lead / RATE, random, (-25, -10))


def unrelated(source: Source, random: Random, added: np.ndarray | None = None) -> SoundPair:
    """Two performances. The phones themselves put `added` at the start of each."""
    sounds = []
    for _ in range(2):
        sound = tracks.through_room(
            source(random.uniform(5, 20), random), random, random.uniform(0, 6)
        )
        sounds.append(tracks.through_microphone(sound, random, random.uniform(-40, -10)))
        if added is not None:
            sounds[-1][:RATE] *= np.linspace(0, 1, RATE)
            sounds[-1][: len(added)] += added
    return SoundPair(sounds[0], sounds[1], np.nan)


def hum(seconds: float, random: Random) -> np.ndarray:
    phases = 2 * np.pi * 50 * np.arange(RATE // 50) / RATE
    cycle = sum(np.cos(k * phases) / k for k in range(1, 60))
    return np.resize(np.roll(cycle, random.integers(RATE)), round(seconds * RATE))


def tone(seconds: float, random: Random) -> np.ndarray:
    return np.sin(2 * np.pi * (1000 * np.arange(seconds * RATE) / RATE + random.random()))


def metronome(seconds: float, random: Random) -> np.ndarray:
    click = tracks.clap(np.random.default_rng(0))
    return tracks.placed(seconds, np.arange(random.uniform(0, 0.5), seconds, 0.5), lambda: click)


def uneven_clicks(seconds: float, random: Random) -> np.ndarray:
    click = tracks.clap(np.random.default_rng(0))
    return tracks.placed(seconds, np.cumsum(random.uniform(0.3, 2, 70)), lambda: click)


def one_clap(seconds: float, random: Random) -> np.ndarray:
    return tracks.placed(seconds, random.uniform(1, seconds - 1, 1), lambda: tracks.clap(random))


def three_claps(seconds: float, random: Random) -> np.ndarray:
    """Near the end, where both microphones hear them."""
    times = seconds - 0.6 - np.cumsum(random.uniform(0.5, 1.3, 3))
    return tracks.placed(seconds, times, lambda: tracks.clap(random))


def one_beep(seconds: float, random: Random) -> np.ndarray:
    return tracks.placed(seconds, random.uniform(1, seconds - 1, 1), tracks.beep)


def nothing(seconds: float, _: Random) -> np.ndarray:
    return np.zeros(round(seconds * RATE))


def looped(seconds: float, random: Random) -> np.ndarray:
    return np.resize(tracks.music(random.choice([1, 2, 4]), random), round(seconds * RATE))


def played(path: Path) -> Source:
    with av.open(str(path)) as container:
        resample = av.AudioResampler("flt", "mono", RATE).resample
        frames = [part for frame in container.decode(audio=0) for part in resample(frame)]
    whole = np.concatenate([frame.to_ndarray()[0] for frame in frames])

    def source(seconds: float, random: Random) -> np.ndarray:
        count = round(seconds * RATE)
        if count >= len(whole):
            raise SystemExit(f"{path} is too short. Give a recording of over 30 s.")
        return whole[random.integers(len(whole) - count) :][:count]

    return source


Maker = Callable[[Random], SoundPair]
partial = functools.partial

RELATED: dict[str, Maker] = {
    **{name: partial(related, source) for name, source in SOURCES.items()},
    **{
        f"{name}, harsh": partial(related, source, echo=(6, 12), noise=(-10, 0))
        for name, source in SOURCES.items()
    },
    "Speech, 5 minutes apart": partial(related, tracks.speech, apart=(300, 301)),
    "Speech, 3 minutes together": partial(related, tracks.speech, apart=(0, 9), overlap=(180, 181)),
    "Three claps only": partial(related, three_claps),
    "Footsteps that move": walker,
    "Looped music": partial(related, looped, apart=(0, 20)),
    "Metronome": partial(related, metronome, apart=(0, 20)),
}
UNRELATED: dict[str, Maker] = {
    **{name: partial(unrelated, source) for name, source in SOURCES.items()},
    "Mains hum": partial(unrelated, hum),
    "Steady tone": partial(unrelated, tone),
    "Metronomes": partial(unrelated, metronome),
    "The same click, unevenly": partial(unrelated, uneven_clicks),
    "One clap each": partial(unrelated, one_clap),
    "The same beep, once each": partial(unrelated, one_beep),
    "Noise": partial(unrelated, nothing),
    "The same beep and fade at the start": partial(unrelated, nothing, added=0.5 * tracks.beep()),
    "Digital silence": lambda random: SoundPair(nothing(8, random), nothing(9, random), np.nan),
}


def found_offset(pair: SoundPair, random: Random, encoded: bool) -> float:
    if not encoded:
        return offset_between(Onsets.of([pair.first]), Onsets.of([pair.second]))
    with tempfile.TemporaryDirectory() as folder:
        paths = [
            tracks.filmed(Path(folder, name), sound, int(random.choice([16000, 44100, 48000])))
            for name, sound in {"first.mp4": pair.first, "second.mov": pair.second}.items()
        ]
        return sound_offsets([Video.open(path) for path in paths])[1]


def trials(name: str, maker: Maker, seed: int, pairs: int) -> np.ndarray:
    """The found and the true offsets, as two rows."""
    results = []
    for index in range(pairs):
        random = np.random.default_rng([seed, index, *name.encode()])
        pair = maker(random)
        results.append((found_offset(pair, random, index % ENCODED_EVERY == 0), pair.offset))
    return np.transpose(results)


def main(seed: int = 1000, pairs: int = 20, recordings: tuple[Path, ...] = ()) -> None:
    real = {path.name: partial(related, played(path), apart=(0, 15)) for path in recordings}
    print(
        "| One sound | Matched | Within 2 ms | Median error, ms | Worst, ms |\n" + "|---" * 5 + "|"
    )
    for name, maker in (RELATED | real).items():
        found, true = trials(name, maker, seed, pairs)
        errors = 1000 * np.abs(found - true)[np.isfinite(found)]
        figures = f"{np.median(errors):.2f} | {errors.max():.2f}" if len(errors) else "– | –"
        print(f"| {name} | {len(errors)} of {pairs} | {(errors <= 2).sum()} | {figures} |")
    print("\n| Unrelated sounds | Matched |\n|---|---|")
    for name, maker in UNRELATED.items():
        found, _ = trials(name, maker, seed, 2 * pairs)
        print(f"| {name} | {np.isfinite(found).sum()} of {len(found)} |")


if __name__ == "__main__":
    tyro.cli(main)
