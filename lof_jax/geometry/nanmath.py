"""NumPy maths on arrays in which missing is NaN. None of it warns where everything is missing."""

import math
from typing import overload

import numpy as np
from jaxtyping import Bool, Float, Int


@overload
def median(values: np.ndarray) -> float: ...
@overload
def median(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray: ...
def median(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> np.ndarray | float:
    """As `np.nanmedian`, and many times faster on short rows."""
    if axis is None:
        known = values[~np.isnan(values)]
        return float(np.median(known)) if known.size else math.nan
    axes = np.atleast_1d(axis)
    rows = np.moveaxis(values, axes, np.arange(-len(axes), 0))
    rows = rows.reshape(*rows.shape[: -len(axes)], math.prod(rows.shape[-len(axes) :]))
    if not rows.size:
        return np.full(rows.shape[:-1], np.nan)
    # Sorting puts NaN last.
    count = (~np.isnan(rows)).sum(axis=-1, keepdims=True)
    middle = np.concatenate([count - 1, count], axis=-1) // 2
    return np.take_along_axis(np.sort(rows), middle, axis=-1).mean(axis=-1)


def unit(
    vectors: Float[np.ndarray, "*batch axis"], otherwise: np.ndarray | float = np.nan
) -> Float[np.ndarray, "*batch axis"]:
    """`otherwise` stands in for a vector that is missing or has no length."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(lengths > 1e-12, vectors / lengths.clip(1e-12), otherwise)


def interpolated(track: Float[np.ndarray, "frame 3"]) -> Float[np.ndarray, "frame 3"]:
    """With straight lines across its gaps. Zeros if it is all missing."""
    known = np.flatnonzero(np.isfinite(track).all(axis=-1))
    if len(known) in (0, len(track)):
        return np.nan_to_num(track)
    return np.stack([np.interp(np.arange(len(track)), known, axis) for axis in track[known].T], -1)


def runs_of(marked: Bool[np.ndarray, " frame"]) -> Int[np.ndarray, "run 2"]:
    """The first frame of each marked stretch, and the one after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
