"""A board's corners in one picture, and what both kinds of board need to place them exactly."""

import dataclasses

import cv2
import numpy as np
from jaxtyping import Bool, Float, UInt8
from scipy.ndimage import map_coordinates

Grey = UInt8[np.ndarray, "height width"]
Points = Float[np.ndarray, "corner 2"]

# A pose takes six of a view's numbers, which leaves six for the lens.
FEWEST_CORNERS = 6
# The half-width of the window that places a corner. A wider one sees a wide lens bend the edges.
_WINDOW_PIXELS = (2, 12)
_CONVERGED = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 30, 0.005)


@dataclasses.dataclass(frozen=True, eq=False)
class BoardView:
    grid: Points
    """In squares, from any corner of the board. Each view has its own pose, so none need agree."""
    pixels: Points
    blur: float
    """The width of the squares' edges, in pixels."""

    @property
    def points(self) -> Float[np.ndarray, "corner 3"]:
        return np.pad(self.grid, ((0, 0), (0, 1)))

    @property
    def is_usable(self) -> bool:
        """Corners on one line, or all but one of them, do not fix the board's plane."""
        if len(self.grid) < FEWEST_CORNERS:
            return False
        lines = self.grid @ np.array([[1, 0, 1, 1], [0, 1, 1, -1]])
        in_line = max(np.unique(line, return_counts=True)[1].max() for line in lines.T)
        return bool(len(self.grid) - in_line >= 2)

    def select(self, kept: Bool[np.ndarray, " corner"]) -> "BoardView":
        return dataclasses.replace(self, grid=self.grid[kept], pixels=self.pixels[kept])


def shrunk(grey: Grey, longest: int) -> tuple[Grey, float]:
    """The picture with no side over `longest`, and how many of its pixels each new one spans."""
    factor = max(grey.shape) / longest
    if factor <= 1:
        return grey, 1.0
    small = cv2.resize(grey, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
    return np.asarray(small, np.uint8), factor


def refined_view(
    grey: Grey, grid: Points, rough: Points, steps: Float[np.ndarray, "corner 2 2"], clear: float
) -> BoardView | None:
    """The corners near `rough` at which two dark and two light squares really meet.

    Args:
        steps: At each corner, the pixels of one square along each of the board's axes.
        clear: For what share of a square's side its colour is plain, from the corner.
    """
    diagonals = clear * np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]]) @ steps
    reach = np.linalg.norm(diagonals, axis=-1).min(axis=-1)
    windows = np.clip(0.6 * reach, *_WINDOW_PIXELS).astype(int)
    margins = windows[:, None] + 1
    kept = ((rough >= margins) & (rough < np.array(grey.shape[::-1]) - 1 - margins)).all(axis=-1)
    pixels = rough.astype(np.float32)
    for window in np.unique(windows[kept]).tolist():
        same = kept & (windows == window)
        starts = np.ascontiguousarray(pixels[same]).reshape(-1, 1, 2)
        placed = cv2.cornerSubPix(grey, starts, (window, window), (-1, -1), _CONVERGED)
        pixels[same] = placed.reshape(-1, 2)

    # A finger, a highlight or the board's rim leaves opposite squares unlike each other.
    a, b, c, d = _shades(grey, pixels[:, None] + 0.6 * diagonals).T
    contrast = np.abs(a + b - c - d) / 2
    kept &= np.maximum(np.abs(a - b), np.abs(c - d)) < contrast / 2
    if not kept.any():
        return None
    blur = _edge_width(grey, pixels[kept], steps[kept], contrast[kept])
    view = BoardView(grid[kept].astype(float), pixels[kept].astype(float), blur)
    return view if view.is_usable else None


def _edge_width(
    grey: Grey,
    pixels: Points,
    steps: Float[np.ndarray, "corner 2 2"],
    contrast: Float[np.ndarray, " corner"],
) -> float:
    """Contrast over slope, along the worse of the board's axes, since motion smears only one."""
    across = steps[..., ::-1] * [1, -1] / np.linalg.norm(steps, axis=-1, keepdims=True)
    middles = pixels[:, None] + steps / 2
    profiles = _shades(grey, middles[:, :, None] + np.arange(-2, 3)[:, None] * across[:, :, None])
    slopes = np.abs(profiles[..., 2:] - profiles[..., :-2]).max(axis=-1) / 2
    return float(np.median(contrast[:, None] / np.maximum(slopes, 1), axis=0).max())


def _shades(grey: Grey, pixels: Float[np.ndarray, "*point 2"]) -> Float[np.ndarray, "*point"]:
    return map_coordinates(grey, [pixels[..., 1], pixels[..., 0]], float, order=1, mode="nearest")
