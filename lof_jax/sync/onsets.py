"""The beginnings of the sounds in a recording, without their echoes or any steady sound.

Only the first milliseconds of a sound come straight from its source, and so are alike at two
microphones. Each cell of a spectrogram keeps its phase, and for its size is given a weight that
says how far it rises above its own recent past. That also takes out a microphone's gain and colour.
"""

import dataclasses
from collections.abc import Iterable
from typing import Self

import numpy as np
import scipy  # It loads `signal`, which takes a second, on first use.
from jaxtyping import Complex, Float, Int, Int8, Shaped
from numpy.lib.stride_tricks import sliding_window_view

from lof_jax.io.media.sound import SILENCE, SOUND_RATE, Samples

HOP = 64
"""Samples from one frame of the spectrogram to the next, and half of a frame."""
STEP_RATE = SOUND_RATE // HOP

_BANDS = 16
# Its square sums to one over overlapping frames, so it serves to analyse and to put together.
_WINDOW = np.sin(np.pi * (np.arange(2 * HOP) + 0.5) / (2 * HOP)).astype(np.float32)
# How much of the recent power is left a step later, for a memory of 30 ms.
_KEPT = np.exp(-1 / (0.03 * STEP_RATE))
# The power of steady noise is this many times its mean in one cell of twenty.
_LEAST_RISE = 3
# Seconds. A phone's own beep, the tap on its screen and a fade are alike in unrelated recordings.
_DEAF_START, _DEAF_END = 1.0, 0.5
# A clap's wave then just fills a byte.
_BYTE_SCALE = 400


@dataclasses.dataclass(frozen=True, eq=False)
class Onsets:
    """It takes 24 kB a second."""

    wave: Int8[np.ndarray, " sample"]
    """At `SOUND_RATE`."""
    power: Float[np.ndarray, "step band"]
    """The mean squared weight in each band, from 0 to 1, at `STEP_RATE`."""

    @classmethod
    def of(cls, blocks: Iterable[Samples]) -> Self:
        waves, powers = [np.zeros(0, np.int8)], [np.zeros((0, _BANDS), np.float16)]
        waiting, tail = np.zeros(0, np.float32), np.zeros((1, HOP), np.float32)
        memory = np.zeros((2, HOP))
        for block in blocks:
            waiting = np.concatenate([waiting, np.nan_to_num(block).clip(-8, 8)], dtype=np.float32)
            if len(waiting) < 2 * HOP:
                continue
            frames = sliding_window_view(waiting, 2 * HOP)[::HOP]
            waiting = waiting[len(frames) * HOP :]
            cells = np.fft.rfft(frames * _WINDOW)[:, :HOP]
            power = np.abs(cells) ** 2 + SILENCE**2
            # The frame just before overlaps this one, so the past ends two steps back.
            past, memory = scipy.signal.lfilter([0, 0, 1 - _KEPT], [1, -_KEPT], power, 0, memory)
            weights = np.maximum(1 - _LEAST_RISE * past.astype(np.float32) / power, 0)
            weights[:, 0] = 0
            frames = np.fft.irfft(cells * (weights / np.sqrt(power)), 2 * HOP) * _WINDOW
            halves = np.concatenate([tail, frames[:, HOP:]])
            wave, tail = frames[:, :HOP] + halves[:-1], halves[-1:]
            waves.append(np.rint(_BYTE_SCALE * wave).clip(-127, 127).astype(np.int8).ravel())
            powers.append((weights**2).reshape(len(weights), _BANDS, -1).mean(-1).astype("f2"))
        wave, power = np.concatenate(waves), np.concatenate(powers)
        for values, rate in (wave, SOUND_RATE), (power, STEP_RATE):
            values[: round(_DEAF_START * rate)] = values[-round(_DEAF_END * rate) :] = 0
        return cls(wave, power)

    def correlate(
        self, other: Self, starts: Int[np.ndarray, " stretch"], length: int, lag: int, reach: int
    ) -> tuple[Complex[np.ndarray, "stretch lag"], Float[np.ndarray, "stretch lag"]]:
        """Each stretch's correlation with `other`, and its variance if the phases were unrelated.

        The arguments are in steps. The results have every sample within `reach` of `lag`. The
        correlation is analytic, so that its size does not depend on the microphones' phases.
        """
        own = _cut(self.wave, starts * HOP, length * HOP)
        wide = _cut(other.wave, (starts + lag - reach) * HOP, (length + 2 * reach) * HOP)
        size = scipy.fft.next_fast_len(wide.shape[1], real=True)
        product = np.fft.rfft(own, size).conj() * np.fft.rfft(wide, size)
        lags = np.arange(2 * reach * HOP)
        correlations = np.fft.ifft(product, size)[:, : len(lags)] / _BYTE_SCALE**2

        own = _cut(self.power, starts, length)
        wide = _cut(other.power, starts + lag - reach, length + 2 * reach)
        shared = np.einsum("ktb,klbt->kl", own, sliding_window_view(wide, length, axis=1))
        steps, within = lags // HOP, (lags % HOP / HOP).astype(np.float32)
        variances = shared[:, steps] * (1 - within) + shared[:, steps + 1] * within
        # Parseval's scale, for frames of 2 * HOP samples with HOP / _BANDS cells in a band.
        return correlations, variances / (4 * HOP * _BANDS)


def _cut(
    values: Shaped[np.ndarray, " time *band"], starts: Int[np.ndarray, " stretch"], length: int
) -> Float[np.ndarray, "stretch length *band"]:
    """Beyond either end are the zeros that the ends have."""
    indices = starts[:, None] + np.arange(length)
    return values.take(indices, axis=0, mode="clip").astype(np.float32)
