"""What is said while a take runs: kept for the table, or held back."""

import contextlib
import logging
from collections.abc import Iterator

from lof_jax.errors import InputError

_package = logging.getLogger("lof_jax")


class _Listener(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.heard: list[str] = []
        # Python prints a warning only if no handler takes it, and this one must not count.
        self._printer = None if _package.hasHandlers() else logging.lastResort

    def emit(self, record: logging.LogRecord) -> None:
        self.heard.append(record.getMessage())
        if self._printer is not None:
            self._printer.handle(record)


@contextlib.contextmanager
def hearing_warnings() -> Iterator[list[str]]:
    """Yields a list that receives each warning of the block. They are still printed."""
    _package.addHandler(listener := _Listener())
    try:
        yield listener.heard
    finally:
        _package.removeHandler(listener)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For a step that is run twice, and need be heard once."""
    level = _package.level
    _package.setLevel(logging.ERROR)
    try:
        yield
    finally:
        _package.setLevel(level)


def cause_of(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return (
        f"Unexpected {type(error).__name__}: {error}. This is a fault in lof-jax; please report it."
    )
