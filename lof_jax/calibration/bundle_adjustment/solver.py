"""Levenberg-Marquardt over the cameras and bone lengths, with the joints eliminated."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.body.bones import Positions, bone_lengths, median_lengths
from lof_jax.body.proportions import TYPICAL_RADIUS, Proportions
from lof_jax.calibration.bundle_adjustment.prior import SharedPrior, from_unknowns, to_unknowns
from lof_jax.calibration.bundle_adjustment.residuals import (
    LENS,
    OFFSETS,
    ROTATION,
    TRANSLATION,
    Model,
    linearise,
    update_joints,
)
from lof_jax.calibration.lenses import LensEstimate
from lof_jax.calibration.sample import Poses, Sample
from lof_jax.geometry.nanmath import unit
from lof_jax.geometry.rays import nearest_to_rays
from lof_jax.runtime.batching import pad_frames

CHUNK_FRAMES = 32
"""Frames go through in chunks, so that one compiled program serves every length."""

LASTING = 0.7
"""For a person who stays on one spot."""

# In body radii: of a detector's bias.
_LEAST_OFFSET = 0.015
_DAMPING, _MOST_DAMPING = 1e-4, 1e3
# A gain in log-likelihood that is not worth another step.
_CONVERGED = 0.05
# In body heights.
_ANOTHER_SPOT = 0.35
# Standard deviations.
_OUTLYING = 3.5


@dataclasses.dataclass(frozen=True, eq=False)
class Adjustment:
    """In a world that has the body near its origin, and about 1 tall."""

    poses: Poses
    joints: Positions
    cost: float
    """A negative log-posterior, which compares fits to the same sample with the same noise."""
    degrees: Float[np.ndarray, " view"]
    """The root-mean-square error to expect of each rotation relative to the first camera's."""
    lenses: LensEstimate | None = None
    lens_deviations: Float[np.ndarray, "view 2"] | None = None
    """Of their values. Both are None where the lenses were known."""


# The Schur complement cancels more digits than float32 has.
@jax.enable_x64(True)
def adjust(
    sample: Sample,
    poses: Poses,
    joints: Positions,
    noise: float,
    steps: int,
    lasting: float = LASTING,
) -> Adjustment:
    """Levenberg-Marquardt, with the first camera held still. `noise` is in body radii.

    The lenses are adjusted too if the sample has an estimate of them. `lasting` is the share of the
    noise that a joint has in all frames of a view.
    """
    body, (frames, views, count) = Proportions.of(sample.skeleton), sample.weights.shape
    unknowns = np.zeros((views, OFFSETS.start + 2 * count))
    unknowns[:, TRANSLATION] = poses.t
    points, lenses = sample.points, sample.lenses
    if lenses is not None:
        # Errors are made in the picture, so its distortion goes back in. The unit stays.
        points = lenses.distort(points) / lenses.focal_lengths[:, None, None]
        unknowns[:, LENS] = to_unknowns(lenses, lenses.values)
    log_lengths = np.log(median_lengths(joints, body.bones).clip(1e-3))
    limbs = sample.skeleton.limbs[: sample.limb_weights.shape[-1]]
    constants = (noise * sample.sizes, body.variation, body.bones, limbs)
    model: Any = Model(poses.R, unknowns, log_lengths, *constants)  # pyright: ignore

    prior = SharedPrior.of(sample, max(noise, _LEAST_OFFSET), lasting)
    rows, free, share = prior.rows, prior.is_free, min(sample.independent_frames / frames, 1)
    data, chunks = _chunks((points, *sample.frame_arrays[1:])), _chunks(joints)
    cost, damping = np.inf, _DAMPING
    hessian, gradients = rows.T @ rows, np.zeros((1, len(free)))
    for _ in range(steps):
        linear = [linearise(model, *pair) for pair in zip(chunks, data, strict=True)]
        reduced, moves = zip(*linear, strict=True)
        hessian = share * np.sum([part.hessian for part in reduced], axis=0) + rows.T @ rows
        gradients = share * np.array([part.gradient for part in reduced])
        gradient = gradients.sum(axis=0) + rows.T @ prior.errors(model)
        gain = 0.0
        while damping < _MOST_DAMPING:
            step = np.zeros(len(gradient))
            step[free] = -_solve(hessian[free][:, free], gradient[free], damping)
            candidate = _stepped(model, step)
            updated = [
                update_joints(candidate, step, *each)
                for each in zip(chunks, data, moves, strict=True)
            ]
            candidate_cost = (
                share * sum(float(c) for _, c in updated) + np.sum(prior.errors(candidate) ** 2) / 2
            )
            if candidate_cost < cost:
                gain, damping = cost - candidate_cost, damping / 10
                model, chunks, cost = candidate, [chunk for chunk, _ in updated], candidate_cost
                break
            damping = max(damping * 10, _DAMPING / 10)
        if gain < _CONVERGED:
            break

    variances = np.zeros(len(hessian))
    variances[free] = _variances(hessian[free][:, free], gradients[:, free], prior.unheeded[free])
    of_views = np.abs(variances[: unknowns.size].reshape(views, -1))
    degrees = np.degrees(np.sqrt(of_views[:, ROTATION].sum(axis=-1))).clip(max=180)
    t = np.array(model.unknowns[:, TRANSLATION])
    t[:, 2] *= np.exp(model.unknowns[:, LENS.start])
    fit = Adjustment(Poses(model.R, t), np.concatenate(chunks)[:frames], float(cost), degrees)
    if lenses is None:
        return fit
    lenses, deviations = from_unknowns(lenses, model.unknowns[:, LENS], np.sqrt(of_views[:, LENS]))
    return dataclasses.replace(fit, lenses=lenses, lens_deviations=deviations)


def without_outliers(sample: Sample, fit: Adjustment, noise: float) -> Sample:
    """Drops the keypoints that are far from their joint's image, or that stretch a bone.

    A heavy-tailed cost is not enough. A burst of wrong keypoints puts a joint far from the body,
    where even a small weight has the leverage to turn a camera.
    """
    body, sample = Proportions.of(sample.skeleton), sample.through(fit.lenses)
    residuals = np.linalg.norm(fit.poses.project(fit.joints) - sample.points, axis=-1)
    kept = residuals < _OUTLYING * np.hypot(noise, _LEAST_OFFSET) * sample.sizes[:, None]
    lengths = bone_lengths(fit.joints, body.bones)
    stretched = (
        np.abs(lengths / np.median(lengths, axis=0).clip(1e-9) - 1) > _OUTLYING * body.variation
    )
    ends = np.eye(sample.skeleton.num_joints, dtype=bool)[body.bones].any(axis=1)
    return dataclasses.replace(sample, weights=sample.weights * kept * ~(stretched @ ends)[:, None])


def on_one_spot(joints: Positions) -> float:
    """From 1 for a person who stays put, to 0 for one who travels their own height."""
    travel = np.linalg.norm(
        np.ptp(np.quantile(np.median(joints, axis=1), [0.03, 0.97], axis=0), axis=0)
    )
    return float(1 / (1 + (travel / _ANOTHER_SPOT) ** 4))


def first_joints(sample: Sample, poses: Poses) -> Positions:
    """Every joint near its rays, and near the body's middle where the rays leave it free.

    The world must have the body about its origin. Plain triangulation would not do: between
    facing cameras it throws joints far along the rays, and the adjustment cannot bring them back.
    """
    seen = sample.weights.max(axis=-1, keepdims=True) > 0
    middles = _near_rays(poses, sample.centroids[:, :, None], seen, np.zeros(3), 0.003)
    return _near_rays(poses, sample.points, sample.weights, middles, 0.02)


def centred(sample: Sample, poses: Poses, middle: Float[np.ndarray, "3"]) -> Poses:
    """The poses in a world about `middle` that makes the body about 1 tall."""
    radii = np.linalg.norm(poses.centres - middle, axis=-1) * sample.sizes
    return poses.about(middle, TYPICAL_RADIUS / radii.mean())


def _near_rays(
    poses: Poses, points: np.ndarray, weights: np.ndarray, anchors: np.ndarray, pull: float
) -> Positions:
    rays = unit(np.einsum("vab,fvja->vfjb", poses.R, np.insert(points, 2, 1, axis=-1)))
    return nearest_to_rays(poses.centres, rays, weights.swapaxes(0, 1), (anchors, pull))


def _chunks(arrays: Any) -> list[Any]:
    return [
        pad_frames(
            jax.tree.map(lambda a, at=start: a[at : at + CHUNK_FRAMES], arrays), CHUNK_FRAMES
        )
        for start in range(0, len(jax.tree.leaves(arrays)[0]), CHUNK_FRAMES)
    ]


def _solve(hessian: np.ndarray, right: np.ndarray, damping: float) -> np.ndarray:
    # The small constant keeps an unknown that nothing determines from making it singular.
    return np.linalg.solve(hessian + np.diag(damping * np.diag(hessian) + 1e-6), right)


def _variances(
    hessian: np.ndarray, gradients: Float[np.ndarray, "chunk unknown"], unheeded: np.ndarray
) -> np.ndarray:
    """What the cost's curvature gives, or more where stretches of the take pull different ways."""
    covariance, count = _solve(hessian, np.eye(len(hessian)), 0), len(gradients)
    between = np.var(gradients @ covariance, axis=0) * count**2 / max(count - 1, 1)
    return np.maximum(np.diag(covariance) + covariance**2 @ unheeded**2, between)


def _stepped(model: Model, step: np.ndarray) -> Model:
    of_views = step[: model.unknowns.size].reshape(model.unknowns.shape)
    unknowns = np.array(model.unknowns) + of_views
    unknowns[:, ROTATION] = 0
    return model._replace(
        R=Rotation.from_rotvec(of_views[:, ROTATION]).as_matrix() @ model.R,
        unknowns=unknowns,
        log_lengths=model.log_lengths + step[model.unknowns.size :],
    )
