"""Pictures of boards through known lenses."""

import dataclasses
import functools

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from lof_jax import Cameras
from lof_jax.calibration.board.corners import BoardView

SIZE = (640, 480)
SQUARE = 40
"""Pixels of a drawn board's square."""


@dataclasses.dataclass(frozen=True)
class TrueLens:
    focal: float
    terms: tuple[float, ...]
    fisheye: bool = False

    @functools.cached_property
    def cameras(self):
        K = [[self.focal, 0, 326], [0, self.focal, 235], [0, 0, 1]]
        return Cameras.from_arrays(K, np.eye(3), np.zeros(3), self.terms, fisheye=[self.fisheye])

    @functools.cached_property
    def rays(self):
        pixels = np.indices(SIZE[::-1])[::-1].reshape(2, -1).T.astype(np.float32)
        return np.asarray(self.cameras.rays(pixels[None]), float).reshape(*SIZE[::-1], 3)

    def poses(self, count, tilt=30, span=0.6, reach=0.6, seed=0):
        """Of a board one unit wide, which takes up about `span` of the picture's width."""
        random = np.random.default_rng(seed)
        for turn in np.arange(count) * 2.4:
            x, y = np.multiply(SIZE, 0.5 + reach / 2 * random.uniform(-1, 1, 2)).astype(int)
            ray = self.rays[y, x]
            facing = Rotation.align_vectors([ray if self.fisheye else [0, 0, 1]], [[0, 0, 1]])[0]
            tilted = Rotation.from_rotvec(tilt * np.array([np.cos(turn), np.sin(turn), 0]), True)
            rolled = Rotation.from_rotvec([0, 0, random.uniform(-0.4, 0.4)])
            yield (facing * tilted * rolled).as_matrix(), ray * self.focal / (span * SIZE[0])

    def film(self, board, poses):
        height, width = board.shape
        soft = cv2.GaussianBlur(board, (0, 0), width / 400)
        for R, t in poses:
            rays, eye = self.rays @ R, -t @ R
            depth = -eye[2] / rays[..., 2]
            places = (eye[:2] + depth[..., None] * rays[..., :2]) * width
            places = np.where(
                depth[..., None] > 0, places + np.subtract((width, height), 1) / 2, -9
            )
            picture = cv2.remap(soft, np.float32(places), None, cv2.INTER_LINEAR, borderValue=128)
            yield np.uint8(30 + 0.75 * picture)

    def views(self, poses, noise=0.1, seed=0):
        """The corners that a detector would give."""
        random, views = np.random.default_rng(seed), []
        grid = np.indices((8, 6), float).reshape(2, -1).T
        for R, t in poses:
            points = (grid - grid.mean(axis=0)) / 10 @ R[:, :2].T + t
            pixels = np.asarray(self.cameras.project(points)[0], float)
            view = BoardView(grid, pixels + random.normal(0, noise, pixels.shape), 2)
            views.append(view.select(((pixels > 0) & (pixels < SIZE)).all(axis=-1)))
        return [view for view in views if view.is_usable]


PHONE = TrueLens(520, (-0.2, 0.08, 0.001, -0.001, 0))
ACTION = TrueLens(260, (0.04, -0.01, 0, 0), fisheye=True)


def charuco(squares=(8, 6), dictionary="4X4_50", legacy=False):
    codes = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{dictionary}"))
    board = cv2.aruco.CharucoBoard(squares, 1, 0.7, codes)
    board.setLegacyPattern(legacy)
    drawn = board.generateImage((2 * SQUARE * squares[0], 2 * SQUARE * squares[1]))
    return np.pad(drawn, SQUARE, constant_values=255)


def checkerboard(squares=(8, 6)):
    drawn = np.kron(np.indices(squares[::-1]).sum(axis=0) % 2, np.full((SQUARE, SQUARE), 255))
    return np.pad(np.uint8(drawn), SQUARE, constant_values=255)


def save_pictures(folder, pictures):
    folder.mkdir(parents=True)
    for letter, picture in zip("abcdefghijklmnopqrstuvwxyz", pictures, strict=False):
        cv2.imwrite(str(folder / f"{letter}.png"), picture)
    return folder
