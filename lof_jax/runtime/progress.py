"""Progress bars, on standard error."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

import rich.console
import rich.progress

Item = TypeVar("Item")

console = rich.console.Console(stderr=True)
"""Shared with the command's log, so that a warning prints above a running bar, not through it."""


def with_progress(
    items: Iterable[Item], description: str, total: int | None = None
) -> Iterator[Item]:
    """Yields `items` under a progress bar. Off a terminal, only the finished bar is printed."""
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        rich.progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with rich.progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        yield from bar.track(items, total=total, description=description)
