"""Fits one of OpenCV's lens models, and a pose for each view, to a board's corners.

OpenCV projects and differentiates. The steps are taken here, since its fisheye calibration is
undamped, aborts on a poor view and states no uncertainty.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float
from scipy.stats import t as student

from lof_jax.calibration.board.corners import BoardView

Parameters = Float[np.ndarray, " parameter"]
"""fx, fy, cx, cy and the distortion terms, in OpenCV's order."""
BoardPoses = Float[np.ndarray, "view 6"]
"""A Rodrigues vector and a translation in squares."""

# In longer sides of the picture, from a circular fisheye to a long lens.
_FIRST_FOCAL_LENGTHS = np.geomspace(0.25, 4, 9)
_MOST_STEPS, _SETTLED, _DAMPING_RANGE = 100, 1e-7, (1e-12, 1e8)


class LensModel(NamedTuple):
    fisheye: bool
    radial_terms: int

    @property
    def radial(self) -> list[int]:
        """Where k1, k2, ... are among the parameters."""
        return [4, 5, 6, 7] if self.fisheye else [4, 5, 8]

    @property
    def free(self) -> list[int]:
        return [0, 1, 2, 3, *self.radial[: self.radial_terms], *([] if self.fisheye else [6, 7])]


@dataclasses.dataclass(frozen=True, eq=False)
class LensFit:
    model: LensModel
    views: Sequence[BoardView]
    parameters: Parameters
    poses: BoardPoses
    residuals: Sequence[Float[np.ndarray, "corner 2"]]
    by_lens: Sequence[Float[np.ndarray, "coordinate free"]]
    by_pose: Sequence[Float[np.ndarray, "coordinate 6"]]

    @property
    def K(self) -> Float[np.ndarray, "3 3"]:
        return _matrix(self.parameters)

    @property
    def focal_length(self) -> float:
        return float(self.parameters[:2].mean())

    @property
    def error(self) -> float:
        """The root-mean-square distance of a corner from its image, in pixels."""
        return float(np.sqrt(2 * np.mean(np.concatenate(self.residuals) ** 2)))

    @property
    def tilt_range(self) -> float:
        """The largest angle between the board's planes in two views."""
        normals = np.array([cv2.Rodrigues(pose[:3])[0][:, 2] for pose in self.poses])
        return float(np.arccos(np.abs(normals @ normals.T).min().clip(max=1)))

    def bounds(self) -> Parameters:
        """How far each parameter may be off, 19 times in 20.

        A bent board or a rolling shutter moves a view's corners together, which the usual formula
        overlooks. So this is the larger of that and the jackknife over views.
        """
        hessians, gradients = self._reduced(0)[:2]
        count, total = len(self.views), hessians.sum(axis=0)
        coordinates = sum(residual.size for residual in self.residuals)
        noise = self.error**2 / 2 * coordinates / max(coordinates - 6 * count - len(total), 1)
        try:
            usual = noise * np.abs(np.diag(np.linalg.inv(total)))
            shifts = np.linalg.solve(total - hessians, gradients[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return np.full_like(self.parameters, np.inf)
        variances = np.zeros_like(self.parameters)
        variances[self.model.free] = np.maximum(usual, (count - 1) * shifts.var(axis=0))
        return student.ppf(0.975, count - 1) * np.sqrt(variances)

    def folds(self, size: tuple[int, int]) -> bool:
        """Whether the polynomial turns back before the picture's corners, which then see no ray."""
        corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * size
        needed = np.linalg.norm((corners - self.parameters[2:4]) / self.parameters[:2], axis=-1)
        angles = np.linspace(0, np.pi if self.model.fisheye else np.radians(89), 2000)
        ideal = angles if self.model.fisheye else np.tan(angles)
        gain = np.polynomial.polynomial.polyval(ideal**2, [1, *self.parameters[self.model.radial]])
        turning = np.flatnonzero(np.diff(ideal * gain) <= 0)
        return bool(turning.size and (ideal * gain)[turning[0]] < needed.max())

    def refitted(self, radial_terms: int, last_term: float = 0) -> "LensFit":
        """With that many terms free. Of the rest, the model's last is held at `last_term`."""
        model, parameters = (
            LensModel(self.model.fisheye, radial_terms),
            np.zeros_like(self.parameters),
        )
        parameters[model.radial[-1]] = last_term
        parameters[model.free] = self.parameters[model.free]
        return _descend(_evaluate(model, self.views, parameters, self.poses))

    def _stepped(self, damping: float) -> "LensFit":
        hessians, gradients, eliminated = self._reduced(damping)
        step = -np.linalg.lstsq(hessians.sum(axis=0), gradients.sum(axis=0), rcond=0)[0]
        parameters = self.parameters.copy()
        parameters[self.model.free] += step
        return _evaluate(self.model, self.views, parameters, self.poses - eliminated @ [*step, 1])

    def _reduced(self, damping: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each view's normal equations for the lens, its pose eliminated; and that pose's step."""
        rows = zip(self.by_pose, self.by_lens, self.residuals, strict=True)
        columns = [np.column_stack([pose, lens, residual.ravel()]) for pose, lens, residual in rows]
        products = np.array([block.T @ block for block in columns])
        products *= 1 + damping * np.eye(products.shape[-1])
        eliminated = np.linalg.pinv(products[:, :6, :6], 1e-14) @ products[:, :6, 6:]
        reduced = products[:, 6:-1, 6:] - products[:, 6:-1, :6] @ eliminated
        return reduced[..., :-1], reduced[..., -1], eliminated


def fit_lens(views: Sequence[BoardView], size: tuple[int, int], fisheye: bool) -> LensFit:
    """With all terms: from the best of several undistorted lenses, by way of one term."""
    plain = LensModel(fisheye, 1)
    starts = [_start(plain, views, size, focal * max(size)) for focal in _FIRST_FOCAL_LENGTHS]
    best = min(starts, key=lambda start: np.nan_to_num(start.error, nan=np.inf))
    return _descend(best).refitted(len(plain.radial))


def _start(
    model: LensModel, views: Sequence[BoardView], size: tuple[int, int], focal: float
) -> LensFit:
    centre = (np.array(size) - 1) / 2
    poses = []
    for view in views:
        ideal = (view.pixels - centre) / focal
        if model.fisheye:
            angles = np.linalg.norm(ideal, axis=-1, keepdims=True).clip(min=1e-9)
            ideal *= np.tan(angles.clip(max=np.radians(85))) / angles
        pose = cv2.solvePnP(view.points, ideal, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_IPPE)
        poses.append(np.concatenate(pose[1:]).ravel())
    parameters = np.array([focal, focal, *centre, *np.zeros(4 if model.fisheye else 5)])
    return _evaluate(model, views, parameters, np.array(poses))


def _descend(fit: LensFit) -> LensFit:
    """Levenberg-Marquardt."""
    damping = 1e-3
    for _ in range(_MOST_STEPS):
        trial = fit._stepped(damping)
        gain = 1 - trial.error / fit.error
        if gain > 0 and (trial.parameters[:2] > 0).all():
            fit, damping = trial, max(damping / 10, _DAMPING_RANGE[0])
        else:
            damping *= 10
        if abs(gain) < _SETTLED or damping > _DAMPING_RANGE[1]:
            break
    return fit


def _evaluate(
    model: LensModel, views: Sequence[BoardView], parameters: Parameters, poses: BoardPoses
) -> LensFit:
    K, terms = _matrix(parameters), parameters[4:]
    project = cv2.fisheye.projectPoints if model.fisheye else cv2.projectPoints
    # The fisheye's Jacobian has the lens before the pose, and the standard one has it after.
    lens, pose = (slice(0, 8), slice(8, 14)) if model.fisheye else (slice(6, 15), slice(0, 6))
    residuals, by_lens, by_pose = [], [], []
    for view, (turn, shift) in zip(views, poses.reshape(-1, 2, 3), strict=True):
        pixels, jacobian = project(view.points[:, None], turn, shift, K, terms)
        residuals.append(pixels.reshape(-1, 2) - view.pixels)
        by_lens.append(jacobian[:, lens][:, model.free])
        by_pose.append(jacobian[:, pose])
    return LensFit(model, views, parameters, poses, residuals, by_lens, by_pose)


def _matrix(parameters: Parameters) -> Float[np.ndarray, "3 3"]:
    fx, fy, cx, cy = parameters[:4]
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
