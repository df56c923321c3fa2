"""Tells from a few pictures what board they show, so that nobody has to describe it."""

import collections
import itertools
from collections.abc import Iterable

from lof_jax.calibration.board.charuco import DICTIONARIES, Charuco
from lof_jax.calibration.board.checkerboard import Checkerboard, find_any_checkerboard
from lof_jax.calibration.board.corners import Grey

Board = Charuco | Checkerboard

_CHARUCOS = [
    Charuco(dictionary, inverted, mirrored)
    for dictionary in DICTIONARIES
    for inverted, mirrored in itertools.product((False, True), repeat=2)
]
# A checkerboard's size has to be voted on, since each picture may show a part.
_ENOUGH_CHECKERBOARDS = 4


def recognise_board(pictures: Iterable[Grey]) -> Board | None:
    """It reads no more pictures than it needs."""
    votes: collections.Counter[Checkerboard] = collections.Counter()
    sightings = 0
    for grey in pictures:
        for charuco in () if votes else _CHARUCOS:
            if charuco.find_this_side(grey):
                return charuco
        if view := find_any_checkerboard(grey):
            votes[Checkerboard.seen_in(view)] += len(view.grid) ** 2
            sightings += 1
        if sightings == _ENOUGH_CHECKERBOARDS:
            break
    return max(votes, key=votes.__getitem__, default=None)
