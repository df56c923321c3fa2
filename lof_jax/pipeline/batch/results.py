"""The result of `reconstruct_batch`."""

import dataclasses
from pathlib import Path
from typing import Literal

COLUMNS = ("Take", "Status", "Frames", "People", "Error, px", "Remarks")


@dataclasses.dataclass(frozen=True)
class TakeResult:
    """What became of one take.

    Attributes:
        name: The take's, which its files have too.
        status: "done", "skipped" if an earlier run had done it, or "failed".
        frames: How many the motion has.
        people: How many were reconstructed.
        error: The median distance in pixels between a keypoint and its joint's image.
        files: Its outputs in the formats that were asked for.
        warnings: All that its run warned of.
        cause: Why it failed.
    """

    name: str
    status: Literal["done", "skipped", "failed"]
    frames: int | None = None
    people: int | None = None
    error: float | None = None
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    cause: str | None = None


@dataclasses.dataclass(frozen=True)
class BatchResult:
    """All that `lof-jax batch` did. `print` gives the command's table.

    Attributes:
        takes: In the order of their names.
        index: The page that links their reports and files.
        notes: Sentences that say where the cameras and the body came from.
        warnings: Of the whole session: recordings that belong to no take, and doubtful cameras.
    """

    takes: tuple[TakeResult, ...]
    index: Path
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def failed(self) -> tuple[TakeResult, ...]:
        """The takes that make the command's exit status 2."""
        return tuple(take for take in self.takes if take.status == "failed")

    def __str__(self) -> str:
        rows = [COLUMNS[:-1], *map(cells, self.takes)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = []
        for row, said in zip(rows, [COLUMNS[-1:], *map(remarks, self.takes)], strict=True):
            start = "".join(
                f"{cell:{align}{width}}  "
                for cell, align, width in zip(row, "<<>>>", widths, strict=True)
            )
            lines.append((start + ("\n" + " " * len(start)).join(said)).rstrip())
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([*lines, "", *self.notes, *warnings, tally(self)])


def cells(take: TakeResult) -> tuple[str, ...]:
    """Of all `COLUMNS` but the last."""
    error = "" if take.error is None else f"{take.error:.1f}"
    return take.name, take.status, str(take.frames or ""), str(take.people or ""), error


def remarks(take: TakeResult) -> tuple[str, ...]:
    return (take.cause, *take.warnings) if take.cause else take.warnings


def tally(batch: BatchResult) -> str:
    statuses = [take.status for take in batch.takes]
    return (
        ", ".join(f"{statuses.count(each)} {each}" for each in ("done", "skipped", "failed")) + "."
    )
