"""Works on several cores, since decoders, networks and compiled code release Python's lock."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(function: Callable[..., Result], *arguments: Iterable[Any]) -> Iterator[Result]:
    """As `map`, with all calls started at once."""
    return _pool(os.getpid()).map(function, *arguments)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, because a forked one inherits no threads."""
    return ThreadPoolExecutor(min(cores(), 8), "lof-jax")
