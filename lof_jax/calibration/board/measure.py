"""From recordings of a board to each camera's lens."""

import collections
import dataclasses
import logging
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from lof_jax.calibration.board.charuco import Charuco
from lof_jax.calibration.board.fit import LensFit
from lof_jax.calibration.board.lens import focal_bound, settle_lens
from lof_jax.calibration.board.recognition import Board, recognise_board
from lof_jax.calibration.board.recordings import (
    BoardRecording,
    find_recordings,
    glimpses,
    num_pictures,
    sample,
)
from lof_jax.calibration.board.selection import choose_views, coverage
from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.documents import blaming
from lof_jax.io.inputs import Inputs
from lof_jax.runtime.progress import with_progress
from lof_jax.runtime.threads import one_blas_thread

logger = logging.getLogger(__name__)

_MOST_GLIMPSES, _MOST_PICTURES = 20, 150


@dataclasses.dataclass(frozen=True, eq=False)
class MeasuredLenses:
    """The result of `measure_lenses`. `print` gives the command's summary of it.

    Attributes:
        cameras: The lenses, as cameras at the origin.
        focal_bounds: (view,) shares of each focal length within which it is very likely to be.
        errors: (view,) root-mean-square distances in pixels between a corner and its image.
        pictures: (view,) how many pictures each lens was fitted to.
        coverage: (view,) shares of the picture that the board's corners swept.
        boards: What each camera was found to show.
        warnings: Sentences that say what makes the result doubtful.
    """

    cameras: Cameras
    focal_bounds: Float[np.ndarray, " view"]
    errors: Float[np.ndarray, " view"]
    pictures: Int[np.ndarray, " view"]
    coverage: Float[np.ndarray, " view"]
    boards: tuple[str, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        K, sizes = np.asarray(self.cameras.K), np.asarray(self.cameras.image_size)
        return "\n".join(
            f"{name}: {sizes[view, 0]:g}×{sizes[view, 1]:g}, {self.boards[view]}\n"
            f"  focal length {K[view].diagonal()[:2].mean():.1f} px "
            f"±{self.focal_bounds[view]:.1%}, reprojection error {self.errors[view]:.2f} px, "
            f"{self.pictures[view]} views covering {self.coverage[view]:.0%} of the picture"
            for view, name in enumerate(self.cameras.labels)
        )


class _Measurement(NamedTuple):
    fit: LensFit
    size: tuple[int, int]
    board: Board
    warnings: list[str]


def measure_lenses(inputs: Inputs, *, fisheye: bool = False) -> MeasuredLenses:
    """Each camera's lens from its pictures of a board, as `lof-jax intrinsics` measures it.

    Args:
        inputs: For each camera a video or a folder of pictures, or a folder of those. The board
            is any checkerboard or ChArUco board, and is recognised from them.
        fisheye: Fit OpenCV's fisheye model in place of its standard one.

    Returns:
        The lenses, with how well each fits its pictures.
    """
    found, refusals = {}, []
    for name, recording in find_recordings(inputs).items():
        try:
            found[name] = _measure(name, recording, fisheye)
        except InputError as error:
            # Whoever has to film again should learn at once of every camera that needs it.
            refusals.append(str(error))
    if refusals:
        raise InputError("\n".join(refusals))
    warnings = tuple(f"Camera {name}: {text}" for name in found for text in found[name].warnings)
    for warning in warnings:
        logger.warning("%s", warning)
    fits, sizes, boards, _ = zip(*found.values(), strict=True)
    cameras = Cameras.from_arrays(
        np.array([fit.K for fit in fits]),
        np.eye(3),
        np.zeros(3),
        np.array([fit.parameters[4:] for fit in fits]),
        fisheye=np.ones(len(fits)) if fisheye else None,
        image_size=np.array(sizes),
        names=list(found),
    )
    return MeasuredLenses(
        cameras,
        np.array([focal_bound(fit) for fit in fits]),
        np.array([fit.error for fit in fits]),
        np.array([len(fit.views) for fit in fits]),
        np.array([coverage(fit.views, size) for fit, size in zip(fits, sizes, strict=True)]),
        tuple(map(str, boards)),
        warnings,
    )


@one_blas_thread()
def _measure(name: str, recording: BoardRecording, fisheye: bool) -> _Measurement:
    source = recording.open()
    board = recognise_board(glimpses(source, _MOST_GLIMPSES))
    if board is None:
        raise InputError(
            f"{recording.path}: no checkerboard or ChArUco board of 4×5 squares or more was found. "
            "Hold it near, sharp and evenly lit for most of the recording. `lof-jax intrinsics "
            "--write-board board.pdf` writes one to print."
        )
    by_size, warnings = collections.defaultdict(list), []
    count = min(num_pictures(source), _MOST_PICTURES)
    for grey in with_progress(sample(source, count), f"Finding the board in {name}", count):
        if view := board.find(grey):
            by_size[grey.shape[::-1]].append(view)
    size = max(by_size, key=lambda size: len(by_size[size]), default=(0, 0))
    if others := sum(map(len, by_size.values())) - len(by_size[size]):
        warnings.append(
            f"{others} of its pictures are not {size[0]}×{size[1]} as the rest are, and were left "
            "out. Hold the camera the same way for all, and as for the take."
        )
    if isinstance(board, Charuco) and board.mirrored:
        logger.info(
            "Camera %s sees the board mirrored. Unless it is printed so, turn off the camera's "
            "mirroring and film it again.",
            name,
        )
    with blaming(recording.path):
        fit, doubts = settle_lens(choose_views(by_size[size], size), size, fisheye)
    return _Measurement(fit, size, board, warnings + doubts)
