"""DeepLabCut's table of predictions or labels, for one animal or several, and its CSV form."""

import bisect
import csv
import dataclasses
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.io.documents import blaming
from lof_jax.io.files import opening_text, read_text
from lof_jax.io.keypoints.detections import (
    LARGEST_FILE_BYTES,
    MOST_JOINTS,
    MOST_PEOPLE,
    KeypointFile,
)
from lof_jax.io.sequences import last_number

Column = tuple[str, str, str]
"""Individual, body part and coordinate."""

_COORDINATES = ("x", "y", "likelihood")
_NOBODY = "single"
_PARTS_ROW = re.compile(r'^[ ,;\t|"]*?bodyparts *"? *([,;\t|])', re.IGNORECASE | re.MULTILINE)
# Editors trim the empty cells at the end of a row, but no real table is this empty.
_MOST_CELLS_PER_CHARACTER, _FEW_CELLS = 32, 2**24
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}


def is_deeplabcut_csv(path: Path) -> bool:
    return bool(re.search(r"^\W*(scorer|bodyparts)\b", opening_text(path), re.I | re.M))


def read_deeplabcut_csv(path: Path) -> KeypointFile:
    text = read_text(path, LARGEST_FILE_BYTES)
    with blaming(path):
        if not (parts_row := _PARTS_ROW.search(text)):
            raise InputError(
                "it has no `bodyparts` row. Give DeepLabCut's CSV, with its header rows scorer, "
                "bodyparts and coords."
            )
        rows = _rows(text, parts_row[1])
        labels, places, columns, width = _parse_header(rows)
        frames, values, marks = [], [], {}
        most_cells = max(_MOST_CELLS_PER_CHARACTER * len(text), _FEW_CELLS)
        for line, row in rows:
            if (len(frames) + 1) * len(columns) > most_cells:
                raise InputError(
                    f"its rows are far shorter than its header of {len(columns):,} columns. "
                    "Export it again, with only the individuals and parts that it uses."
                )
            with blaming(f"line {line}"):
                frames.append(frame_of_label(next(filter(None, row[labels][::-1]), "")))
                values.append(_parse_row(row, places, columns, width))
            cells = "".join(_cells(row, places))
            marks |= {mark: line for mark in ",." if mark in cells and mark not in marks}
        if len(marks) > 1:
            raise InputError(
                f"line {marks['.']} has a point in a number and line {marks[',']} a comma, so one "
                "of them may group thousands. Save it with one decimal mark and no grouping."
            )
        return from_table(path, columns, frames, np.array(values).reshape(-1, len(columns)))


def from_table(
    path: Path,
    columns: Sequence[Column],
    frames: Sequence[int],
    values: Float[np.ndarray, "frame column"],
) -> KeypointFile:
    if len(set(frames)) < len(frames):
        twice = Counter(frames).most_common(1)[0][0]
        raise InputError(f"frame {twice} has two rows. Keep one video in each file.")
    index_of: dict[Column, int] = {}
    for index, (individual, part, coordinate) in enumerate(columns):
        if index_of.setdefault((individual, part, coordinate.lower()), index) != index:
            raise InputError(f"`{part}` has two columns `{coordinate}`. Give each part one name.")

    def read(individuals: list[str]) -> KeypointFile:
        wanted = set(individuals)
        parts = list(dict.fromkeys(part for who, part, _ in columns if who in wanted))
        if len(parts) > MOST_JOINTS or len(individuals) > MOST_PEOPLE:
            raise InputError(
                f"it has {len(individuals)} individuals and {len(parts)} parts, and the limits "
                f"are {MOST_PEOPLE} and {MOST_JOINTS}. Keep fewer."
            )
        places = {}
        for person, joint in np.ndindex(len(individuals), len(parts)):
            found = [index_of.get((individuals[person], parts[joint], c)) for c in _COORDINATES]
            if None in found[:2] or (individuals[person], parts[joint], "z") in index_of:
                raise InputError(
                    f"`{parts[joint]}` does not have just x, y and perhaps likelihood. "
                    "Give DeepLabCut's 2D output, with all of its columns."
                )
            places[person, joint] = [index for index in found if index is not None]
        points = np.ones((len(frames), len(individuals), len(parts), 3), np.float32)
        for (person, joint), found in places.items():
            points[:, person, joint, : len(found)] = values[:, found]
        rows = np.repeat(np.array(frames, object), len(individuals))
        return KeypointFile.from_rows(path, frames, rows, points.reshape(-1, len(parts), 3), parts)

    individuals = list(dict.fromkeys(individual for individual, _, _ in columns))
    animals = [name for name in individuals if name.lower() != _NOBODY]
    if not animals or animals == individuals:
        return read(individuals)
    nobody = [name for name in individuals if name.lower() == _NOBODY]
    return dataclasses.replace(read(animals), landmarks=read(nobody[:1]))


def frame_of_label(label: str) -> int:
    """From a row's label, which is a number or an image's path."""
    whole = re.fullmatch(r"\+?(\d{1,18})([.,]0{0,2})?", label)
    is_image = re.search(r"[^\W\d_]{2}", label)
    number = int(whole[1]) if whole else last_number(label) if is_image else None
    if number is None:
        raise InputError(
            f"the row is labelled {label!r:.60}. It needs a frame's number or an image's name."
        )
    return number


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, with their line numbers."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            row = [cell.strip() for cell in row]
            if any(row) and not row[0].startswith("#"):
                yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV ({error}). Export it again.") from None


def _parse_header(
    rows: Iterator[tuple[int, list[str]]],
) -> tuple[slice, list[int], list[Column], int]:
    """Where the rows' labels are, where their numbers are, what those mean, and the width."""
    header, start = {}, 0
    for _, row in rows:
        start = next(index for index, cell in enumerate(row) if cell)
        header[row[start].lower()] = row
        if "coords" in header:
            break
    coordinates = header.get("coords", [])
    places = [
        index for index, cell in enumerate(coordinates) if cell.lower() in (*_COORDINATES, "z")
    ]
    if not places or "bodyparts" not in header:
        raise InputError("it has no `coords` row below `bodyparts`. Export it again.")

    def filled(name: str) -> list[str]:
        # A spreadsheet that merges equal cells keeps the first.
        row, cells = header.get(name, []), [""]
        for place in places:
            cells.append((row[place] if place < len(row) else "") or cells[-1])
        return cells[1:]

    columns = list(zip(filled("individuals"), filled("bodyparts"), filled("coords"), strict=True))
    labels = next(index for index, cell in enumerate(coordinates) if cell and index > start)
    return slice(start, labels), places, columns, len(coordinates)


def _cells(row: list[str], places: list[int]) -> list[str]:
    return [row[place] for place in places[: bisect.bisect_left(places, len(row))]]


def _parse_row(row: list[str], places: list[int], columns: list[Column], width: int) -> np.ndarray:
    if any(row[width:]) or len(row) > width + 1:
        raise InputError(
            f"there are {len(row)} cells under a header of {width}. If the numbers have "
            "decimal commas, save the file with semicolons between the cells."
        )
    cells = _cells(row, places)
    if 0 < len(cells) < len(places) and columns[len(cells)][2].lower() != "x" and cells[-1]:
        raise InputError(
            f"the row stops inside `{columns[len(cells)][1]}`, so the file is cut short. "
            "Copy it again, or delete this line."
        )
    values = np.full(len(places), np.nan, np.float32)
    for index, cell in enumerate(cells):
        if cell.lower() not in _MISSING:
            try:
                values[index] = min(
                    max(float(cell.replace(",", ".").replace("−", "-")), -1e30), 1e30
                )
            except ValueError:
                raise InputError(
                    f"`{columns[index][1]}` holds {cell!r:.40}. Write a number, with no grouping "
                    "of thousands, or leave the cell empty."
                ) from None
    return values
