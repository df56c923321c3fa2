"""Times two programs in turn, on inputs that change from call to call."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import jax

HEADER = "| Work | Against | Ours | Theirs | Ratio | Our first call |\n" + "|---" * 6 + "|"


def seconds(call: Callable[[Any], Any], argument: Any) -> float:
    start = time.perf_counter()
    jax.block_until_ready(call(argument))
    return time.perf_counter() - start


def race(
    work: str,
    against: str,
    ours: Callable[[Any], Any],
    theirs: Callable[[Any], Any],
    inputs: Sequence[Any],
    items: int = 1,
) -> None:
    """Prints each side's best time per item. The first input compiles, and is listed apart."""
    first, _ = seconds(ours, inputs[0]), seconds(theirs, inputs[0])
    rounds = [(seconds(ours, each), seconds(theirs, each)) for each in inputs[1:]]
    our, their = (min(times) / items for times in zip(*rounds, strict=True))
    cells = [
        work,
        against,
        _duration(our),
        _duration(their),
        f"{their / our:.1f}",
        f"{first:.1f} s",
    ]
    print("|", " | ".join(cells), "|", flush=True)


def _duration(time: float) -> str:
    scale, unit = (1e6, "µs") if time < 1e-3 else (1e3, "ms") if time < 1 else (1, "s")
    return f"{time * scale:.3g} {unit}"
