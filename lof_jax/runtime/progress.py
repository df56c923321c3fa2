"""Progress bars, on standard error."""

import contextlib
import operator
from collections.abc import Generator, Iterable, Iterator
from typing import TypeVar

import rich.console
import rich.progress

Item = TypeVar("Item")

console = rich.console.Console(stderr=True)
"""Shared with the command's log, so that a warning prints above a running bar, not through it."""


def with_progress(
    items: Iterable[Item], description: str, total: int | None = None
) -> Generator[Item]:
    """Yields `items` under a progress bar. Off a terminal, only the finished bar is printed."""
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        rich.progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with rich.progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        # Not `track`, whose thread would be waited for wherever an abandoned bar is collected.
        task = bar.add_task(description, total=total or operator.length_hint(items) or None)
        for item in items:
            yield item
            bar.advance(task)


@contextlib.contextmanager
def while_working(description: str) -> Iterator[None]:
    """A spinner, for work of no known length. Off a terminal it prints nothing."""
    column = rich.progress.TextColumn(description, markup=False)
    options = {"console": console, "redirect_stdout": False, "transient": True}
    with rich.progress.Progress(
        rich.progress.SpinnerColumn(),
        column,
        rich.progress.TimeElapsedColumn(),
        **options,
        disable=not console.is_terminal,
    ) as bar:
        bar.add_task(description, total=None)
        yield
