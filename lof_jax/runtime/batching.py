"""Runs compiled code on takes of any length, with few shapes to compile for."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

Result = TypeVar("Result")

BATCH_FRAMES = 256


def padded_length(frames: int) -> int:
    """The next power of two, and at least one batch."""
    return max(BATCH_FRAMES, 1 << (frames - 1).bit_length())


def pad_frames(arrays: Result, length: int) -> Result:
    """Appends frames of zeros."""

    def padded(array: np.ndarray) -> np.ndarray:
        whole = np.zeros((length, *array.shape[1:]), array.dtype)
        whole[: len(array)] = array
        return whole

    return jax.tree.map(padded, arrays)


def in_batches(function: Callable[..., Any], *arrays: Any) -> Any:
    """`function` of the arrays' frames, a batch at a time, as NumPy arrays."""
    frames = len(jax.tree.leaves(arrays)[0])
    results = []
    for start in range(0, frames, BATCH_FRAMES):
        batch = jax.tree.map(lambda array, at=start: array[at : at + BATCH_FRAMES], arrays)
        results.append(function(*pad_frames(batch, BATCH_FRAMES)))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:frames], *results)


def spread_frames(frames: int, most: int = BATCH_FRAMES) -> np.ndarray:
    """The indices of at most `most` frames, spread over the take."""
    return np.linspace(0, frames - 1, min(frames, most)).round().astype(int)
