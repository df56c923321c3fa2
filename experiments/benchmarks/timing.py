"""Times programs in turn, so that all meet the same load, on inputs that change."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

Program = Callable[[Any], Any]

HEADER = "| Work | Against | Ours | Theirs | Ratio | Our first call |\n" + "|---" * 6 + "|"


def best_seconds(
    programs: Sequence[Program], inputs: Sequence[Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Each program's time on the first input, which compiles, and its best on the others."""

    def seconds(program: Program, argument: Any) -> float:
        start = time.perf_counter()
        jax.block_until_ready(program(argument))
        return time.perf_counter() - start

    times = np.array([[seconds(program, each) for program in programs] for each in inputs])
    return times[0], times[1:].min(axis=0)


def race(
    work: str,
    against: str,
    ours: Program,
    theirs: Sequence[Program],
    inputs: Sequence[Any],
    items: int = 1,
) -> None:
    """Prints the time for each item, against the fastest of the peer's forms."""
    first, best = best_seconds([ours, *theirs], inputs)
    our, their = best[0] / items, best[1:].min() / items
    times = f"{_duration(our)} | {_duration(their)} | {their / our:.1f} | {first[0]:.1f} s"
    print(f"| {work} | {against} | {times} |", flush=True)


def _duration(time: float) -> str:
    scale, unit = (1e6, "µs") if time < 1e-3 else (1e3, "ms") if time < 1 else (1, "s")
    return f"{time * scale:.3g} {unit}"
