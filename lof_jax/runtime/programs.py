"""Keeps traced programs on disk, under a name that is known before tracing.

JAX's own cache, which holds their machine code, is looked up by the traced program, and tracing the
fits takes several times as long as running them. Here the name is made from the package's source
and the arguments' types, so it holds only while nobody changes that code in memory. Only the
command switches it on.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import shutil
import threading
import time
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import jaxlib.version
import numpy as np
from jax.core import Tracer

from lof_jax.runtime import cache

Function = TypeVar("Function", bound=Callable[..., Any])

_UNUSED_SECONDS = 30 * 24 * 3600
_MOST_WAIT_SECONDS = 120
_DIGEST_BYTES = 32


@functools.cache
def stored(jitted: Function) -> Function:
    """The same function. `jitted` comes from `jax.jit`, with no closure, and is given no static
    argument. A `functools.partial` has no name to be kept under, and is traced as usual.
    """
    if isinstance(jitted, functools.partial):
        return cast(Function, jitted)
    name = f"{jitted.__module__}.{jitted.__qualname__}"
    programs: dict[Hashable, Callable[..., Any]] = {}
    # Two windows of a take arrive together, and one compilation serves both.
    lock = threading.Lock()

    @functools.wraps(jitted)
    def call(*args: Any, **kwargs: Any) -> Any:
        if (folder := _folder(cache.programs_folder)) is None:
            return jitted(*args, **kwargs)
        leaves, tree = jax.tree.flatten((args, kwargs))
        if any(isinstance(leaf, Tracer) for leaf in leaves):
            return jitted(*args, **kwargs)
        types = tuple((a.shape, a.dtype.name, a.weak_type) for a in map(jax.typeof, leaves))
        settings = jax.enable_x64.value, jax.default_matmul_precision.value
        with lock:
            if (key := (tree, types, settings)) not in programs:
                path = folder / f"{name}-{_name(key)}"
                programs[key] = _load(path, leaves) or _make(path, jitted, tree, leaves)
        return programs[key](*leaves)

    return cast(Function, call)


def is_first_time(occasion: object) -> bool:
    """True once for each `repr`, until the programs go. Never if none are kept."""
    if (folder := _folder(cache.programs_folder)) is None:
        return False
    try:
        (folder / f"occasion-{_name(occasion)}").touch(exist_ok=False)
    except OSError:
        return False
    return True


def _load(path: Path, leaves: list[Any]) -> Callable[..., Any] | None:
    """None if the file is absent or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, content = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return _compiled(content, leaves) if _digest(content) == digest else None


def _make(path: Path, jitted: Any, tree: Any, leaves: list[Any]) -> Callable[..., Any]:
    """Or waits for another process that is making the same."""
    import filelock

    with contextlib.ExitStack() as stack:
        # A full disk costs only time, here and below.
        with contextlib.suppress(OSError, NotImplementedError):
            stack.enter_context(filelock.FileLock(f"{path}.lock", timeout=_MOST_WAIT_SECONDS))
        if program := _load(path, leaves):
            return program
        program = _compiled(content := _traced(jitted, tree, leaves), leaves)
        with contextlib.suppress(OSError):
            path.write_bytes(_digest(content) + content)
        return program


def _traced(jitted: Any, tree: Any, leaves: list[Any]) -> bytes:
    """Of flat lists, since an exported program cannot hold the package's own classes."""
    trees = []

    def flat(*leaves: Any) -> list[Any]:
        args, kwargs = tree.unflatten(leaves)
        results, results_tree = jax.tree.flatten(jitted(*args, **kwargs))
        trees.append(results_tree)
        return results

    return pickle.dumps((jax.export.export(jax.jit(flat))(*leaves).serialize(), *trees))


def _compiled(content: bytes, leaves: list[Any]) -> Callable[..., Any]:
    program, results = pickle.loads(content)
    run = jax.jit(jax.export.deserialize(program).call).lower(*leaves).compile()
    return lambda *leaves: results.unflatten(run(*leaves))


@functools.cache
def _folder(root: Path | None) -> Path | None:
    """That of this source and these libraries. Those long unused are removed."""
    # A program is traced for one device, and beside an accelerator the fits ask for the CPU.
    if root is None or jax.default_backend() != "cpu" or jax.device_count() > 1:
        return None
    folder = root / _name(_circumstances())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        os.utime(folder)
        for other in root.iterdir():
            if time.time() - other.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(other, ignore_errors=True)
    except OSError:
        return None
    return folder


def _circumstances() -> list[Any]:
    """All but the arguments that a program depends on."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    flags = [
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith(("JAX_", "XLA_")) and not name.startswith("JAX_LOG")
    ]
    versions = jax.__version__, jaxlib.version.__version__, np.__version__
    return [_digest(b"".join(map(Path.read_bytes, sources))), flags, versions]


def _name(value: object) -> str:
    return _digest(repr(value).encode()).hex()[:32]


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
