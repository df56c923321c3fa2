"""Cuts a take into overlapping windows, so that one compiled fit serves any length."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Float

from lof_jax.runtime.progress import with_progress
from lof_jax.runtime.threads import parallel_map

Fit = TypeVar("Fit")

_WINDOW_FRAMES = 256
"""Up to `_FAST_RATE`. Faster cameras get twice as many."""
_FAST_RATE = 75
_OVERLAP_SECONDS = 0.7
_WINDOWS_WITHOUT_A_BAR = 20


def window_frames(fps: float) -> int:
    return _WINDOW_FRAMES * (2 if fps > _FAST_RATE else 1)


def spans(needed: np.ndarray, fps: float) -> Iterator[slice]:
    """Overlapping windows of equal length that cover the needed frames."""
    frames, length = np.flatnonzero(needed), window_frames(fps)
    overlap = min(int(_OVERLAP_SECONDS * fps) + 8, length // 2)
    breaks = np.flatnonzero(np.diff(frames) > length // 2) + 1
    for run in np.split(frames, breaks) if len(frames) else []:
        first, stop = int(run[0]), int(run[-1]) + 1
        count = max(-((overlap + first - stop) // (length - overlap)), 1)
        starts = np.linspace(first, stop - overlap, count + 1).round().astype(int).tolist()
        yield from (slice(a, min(b + overlap, stop)) for a, b in itertools.pairwise(starts))


def fitted(
    fit: Callable[[slice], Fit], spans: Sequence[slice], title: str
) -> Iterator[tuple[slice, Float[np.ndarray, "frame 1"], Fit]]:
    """Each window's fit, in order, with the share of each frame that it takes from the last."""
    fits, done = parallel_map(fit, spans), 0
    if len(spans) > _WINDOWS_WITHOUT_A_BAR:
        fits = with_progress(fits, title, len(spans))
    for span, found in zip(spans, fits, strict=True):
        # Fades in over the middle of the overlap, away from both windows' ends.
        frames, overlap = np.arange(span.stop - span.start) + 1, max(done - span.start, 0)
        yield span, (2 * frames / (overlap + 1e-9) - 0.5).clip(0, 1)[:, None], found
        done = span.stop


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """On the CPU, unless JAX is denied it: a long chain of small solves suits no accelerator."""
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        device = None
    with jax.enable_x64(True), jax.default_device(device):
        yield
