"""Finds a ChArUco board's corners, whatever its layout.

A corner lies between two markers that are diagonal neighbours, and a chain of neighbours counts
the squares. So the markers' numbers are not used, and neither the board's columns and rows nor
OpenCV's change of pattern in release 4.6 need be known.
"""

import dataclasses
import functools

import cv2
import numpy as np
from jaxtyping import Float, Int
from scipy.sparse.csgraph import breadth_first_order, connected_components

from lof_jax.calibration.board.corners import FEWEST_CORNERS, BoardView, Grey, refined_view, shrunk

# The largest of each family, which holds the smaller ones.
DICTIONARIES = (
    *("4X4_1000", "5X5_1000", "6X6_1000", "7X7_1000", "ARUCO_ORIGINAL", "ARUCO_MIP_36h12"),
    *("APRILTAG_16h5", "APRILTAG_25h9", "APRILTAG_36h10", "APRILTAG_36h11"),
)
_LONGEST_SIDE = 1920
# A marker's corners in OpenCV's order, in its own sides.
_MARKER = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]], np.float32) / 2
# A square's side in markers' sides, and how far from its place a neighbour may seem.
_PITCHES, _SLACK = (1.05, 2.6), 0.3

Markers = Float[np.ndarray, "marker 4 2"]


@dataclasses.dataclass(frozen=True)
class Charuco:
    dictionary: str
    inverted: bool = False
    mirrored: bool = False

    def __str__(self) -> str:
        traits = [self.dictionary.removesuffix("_1000")]
        traits += ["inverted"] * self.inverted + ["mirrored"] * self.mirrored
        return f"ChArUco ({', '.join(traits)})"

    def find(self, grey: Grey) -> BoardView | None:
        """From either side, since a board for cameras that face each other is printed on both."""
        other_side = dataclasses.replace(self, mirrored=not self.mirrored)
        return self.find_this_side(grey) or other_side.find_this_side(grey)

    def find_this_side(self, grey: Grey) -> BoardView | None:
        markers = self._markers(grey)
        if len(markers) < FEWEST_CORNERS:
            return None
        offsets, pitch = _neighbours(markers)
        cells = _cells(offsets)
        # By corner, since OpenCV may report a marker twice.
        pairs = {
            tuple(cells[a] + cells[b]): (a, b)
            for a, b in np.argwhere(offsets[..., 1] > 0).tolist()
            if a in cells and (cells[b] - cells[a] == offsets[a, b]).all()
        }
        if len(pairs) < FEWEST_CORNERS:
            return None
        grid = np.array(list(pairs)) / 2
        near = np.array([_between(markers[[*p]], offsets[p], pitch) for p in pairs.values()])
        return refined_view(grey, grid, near[:, 0], near[:, 1:] - near[:, :1], (1 - 1 / pitch) / 2)

    def _markers(self, grey: Grey) -> Markers:
        small, factor = shrunk(grey, _LONGEST_SIDE)
        small = 255 - small if self.inverted else small
        found = _detector(self.dictionary).detectMarkers(
            cv2.flip(small, 1) if self.mirrored else small
        )
        markers = np.array(found[0], float).reshape(-1, 4, 2)
        if self.mirrored:
            markers[..., 0] = small.shape[1] - 1 - markers[..., 0]
        return (markers + 0.5) * factor - 0.5


@functools.cache
def _detector(dictionary: str) -> cv2.aruco.ArucoDetector:
    codes = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{dictionary}"))
    return cv2.aruco.ArucoDetector(codes)


def _neighbours(markers: Markers) -> tuple[Int[np.ndarray, "marker marker 2"], float]:
    """The step in squares to each diagonal neighbour, else 0; and a square's side in markers'."""
    centres = markers.mean(axis=1)
    axes = _MARKER.T @ markers
    # The mean of two markers' axes holds halfway between them, in spite of perspective.
    shared = (axes[:, None] + axes[None]) / 2
    unlike = np.linalg.norm(axes[:, None] - axes[None], axis=-1) / 2
    alike = (unlike < _SLACK * np.linalg.norm(shared, axis=-1)).all(axis=-1)
    apart = ((centres[None] - centres[:, None])[:, :, None] @ np.linalg.pinv(shared))[:, :, 0]
    pitches = np.abs(apart).mean(axis=-1)
    diagonal = alike & (np.ptp(np.abs(apart), axis=-1) < _SLACK)
    diagonal &= (pitches > _PITCHES[0]) & (pitches < _PITCHES[1])
    if not diagonal.any():
        return np.zeros(apart.shape, int), np.nan
    nearest = np.where(diagonal, pitches, np.inf).min(axis=-1)
    pitch = float(np.median(nearest[np.isfinite(nearest)]))
    diagonal &= np.abs(pitches - pitch) < _SLACK
    return np.sign(apart).astype(int) * diagonal[..., None], pitch


def _cells(offsets: Int[np.ndarray, "marker marker 2"]) -> dict[int, Int[np.ndarray, "2"]]:
    """The square of each marker in the largest chain of neighbours."""
    linked = offsets.any(axis=-1)
    chains = connected_components(linked, directed=False)[1]
    first = int(np.argmax(chains == np.bincount(chains).argmax()))
    order, previous = breadth_first_order(linked, first, directed=False)
    cells = {first: np.zeros(2, int)}
    for marker in order[1:].tolist():
        cells[marker] = cells[previous[marker]] + offsets[previous[marker], marker]
    return cells


def _between(pair: Markers, offset: Int[np.ndarray, "2"], pitch: float) -> Float[np.ndarray, "3 2"]:
    """The pixels of the corner between two markers, and of the next one along each axis."""
    squares = np.concatenate([_MARKER / pitch - offset / 2, _MARKER / pitch + offset / 2])
    homography = cv2.findHomography(squares, pair.reshape(8, 2))[0]
    return cv2.perspectiveTransform(np.array([[[0.0, 0], [1, 0], [0, 1]]]), homography)[0]
