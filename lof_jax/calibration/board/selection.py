"""Chooses the views to fit: sharp ones, spread over the picture and over tilts."""

from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Float

from lof_jax.calibration.board.corners import BoardView

_MOST_VIEWS = 40
# Views nearer than this in `_placement` repeat each other's errors, and would only feign certainty.
_SAME_PLACEMENT = 0.02
# Times the usual blur. Such a board was moving, and a rolling shutter has bent it too.
_BLURRED = 2.0
_FEWEST_TO_BE_CHOOSY = 15


def choose_views(views: Sequence[BoardView], size: tuple[int, int]) -> list[BoardView]:
    """Each next view is the one least like those chosen, for its sharpness and its corners."""
    if len(views) >= _FEWEST_TO_BE_CHOOSY:
        usual = np.median([view.blur for view in views])
        views = [view for view in views if view.blur < _BLURRED * usual]
    placements = np.array([_placement(view, size) for view in views])
    merits = np.array([np.sqrt(len(view.grid)) / view.blur for view in views])
    novelty, chosen = np.ones(len(views)), []
    while len(chosen) < _MOST_VIEWS and (novelty > _SAME_PLACEMENT).any():
        chosen.append(int(np.argmax(merits * novelty * (novelty > _SAME_PLACEMENT))))
        novelty = np.minimum(novelty, np.linalg.norm(placements - placements[chosen[-1]], axis=-1))
    return [views[index] for index in sorted(chosen)]


def coverage(views: Sequence[BoardView], size: tuple[int, int]) -> float:
    """The share of the picture that lies among the corners of some view."""
    mask = np.zeros((100, 100), np.uint8)
    for view in views:
        outline = cv2.convexHull((view.pixels / size * len(mask)).astype(np.int32))
        cv2.fillConvexPoly(mask, outline, (1,))
    return float(mask.mean())


def _placement(view: BoardView, size: tuple[int, int]) -> Float[np.ndarray, "5"]:
    """Where the board is, how large, and how tilted, none of which needs the lens."""
    pixels = view.pixels / max(size)
    homography = cv2.findHomography(view.grid - view.grid.mean(axis=0), pixels)[0]
    centre, recession = homography[:2, 2], homography[2, :2]
    steps = homography[:2, :2] - np.outer(centre, recession)
    # How fast the depth grows across the picture: about the tilt's tangent, for a usual lens.
    slope = recession @ np.linalg.pinv(steps)
    scale = np.log(np.linalg.norm(steps, 2))
    return np.concatenate([centre, np.arctan(slope) / 2, [scale / 4]])
