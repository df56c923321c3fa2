"""Finds a plain checkerboard's corners, however many squares it has."""

import dataclasses
from collections.abc import Iterator

import cv2
import numpy as np

from lof_jax.calibration.board.corners import BoardView, Grey, refined_view, shrunk

# The search is slow and misses large, soft squares, so it is given small copies.
_LONGEST_SIDES = (480, 960)
# OpenCV grows a patch of this many inner corners, though not always to the board's rim.
_SEED = (3, 3)
# Any more would shut out small boards, and fewer are found by chance in a room.
_FEWEST_CORNERS = 12
_FLAGS = cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_EXHAUSTIVE


@dataclasses.dataclass(frozen=True)
class Checkerboard:
    inner_corners: tuple[int, int]

    def __str__(self) -> str:
        return "checkerboard ({}×{} squares)".format(*np.add(self.inner_corners, 1))

    def find(self, grey: Grey) -> BoardView | None:
        """The whole board, or else a part of it."""
        whole = next(_views(grey, self.inner_corners, _FLAGS), None)
        return whole or find_any_checkerboard(grey)

    @classmethod
    def seen_in(cls, view: BoardView) -> "Checkerboard":
        fewer, more = sorted(int(extent) + 1 for extent in np.ptp(view.grid, axis=0))
        return cls((more, fewer))


def find_any_checkerboard(grey: Grey) -> BoardView | None:
    return next(_views(grey, _SEED, _FLAGS | cv2.CALIB_CB_LARGER), None)


def _views(grey: Grey, inner_corners: tuple[int, int], flags: int) -> Iterator[BoardView]:
    for side in sorted({min(side, max(grey.shape)) for side in _LONGEST_SIDES}):
        small, factor = shrunk(grey, side)
        # The search draws random numbers, and the same picture should give the same corners.
        cv2.setRNGSeed(0)
        found, corners, layout = cv2.findChessboardCornersSBWithMeta(small, inner_corners, flags)
        if not found:
            continue
        rough = (corners.reshape(*layout.shape, 2).astype(float) + 0.5) * factor - 0.5
        steps = np.stack([np.gradient(rough, axis=axis) for axis in (1, 0)], axis=-2)
        grid = np.indices(layout.shape)[::-1].reshape(2, -1).T
        view = refined_view(grey, grid, rough.reshape(-1, 2), steps.reshape(-1, 2, 2), 0.4)
        if view and len(view.grid) >= _FEWEST_CORNERS and np.ptp(view.grid, axis=0).min() >= 2:
            yield view
