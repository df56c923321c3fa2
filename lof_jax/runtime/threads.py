"""Works on several cores, since decoders, networks and compiled code release Python's lock."""

import contextlib
import functools
import importlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(function: Callable[..., Result], *arguments: Iterable[Any]) -> Iterator[Result]:
    """As `map`, with all calls started at once."""
    return _pool(os.getpid()).map(function, *arguments)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """On small matrices, BLAS threads only wait for each other."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    # JAX calls SciPy's BLAS, which can be limited only once it is loaded.
    importlib.import_module("scipy.linalg")
    return threadpoolctl.ThreadpoolController()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, because a forked one inherits no threads."""
    return ThreadPoolExecutor(min(cores(), 8), "lof-jax")
