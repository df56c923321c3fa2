"""Refines the cameras' rotations, if the take shows beyond doubt that they are slightly off.

A real calibration is often off by half a degree. Between facing cameras, that alone throws the
joints near their common axis by decimetres, in a way that no smoothing undoes.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from lof_jax.body.size import movement
from lof_jax.geometry.cameras import Cameras
from lof_jax.motion.noise import Crossing, cross_rays
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.runtime.batching import spread_frames
from lof_jax.take import Observations

_DEVIATIONS = np.radians(np.geomspace(0.02, 1, 18))


def refine_rotations(
    given: Crossing, seen: Observations, options: EstimatorOptions = DEFAULTS
) -> Crossing:
    """The crossing once each camera is rotated about its centre; `given` if none need be.

    The rotations have a Gaussian prior of the variance that the take makes likeliest. Whatever the
    take cannot show, such as a rotation of the whole rig, stays as calibrated.
    """
    frames, refined = spread_frames(seen.num_frames), given
    if movement(given.positions[frames]) < options.rotation_least_movement:
        return given
    # The first pass counts the cameras' own error as noise, so the second measures it again.
    for least_evidence in (0, options.rotation_evidence):
        repeats = max(refined.noise.repeats(seen.num_frames) * len(frames) / seen.num_frames, 1)
        arrays = given.positions, given.rays, given.weights / refined.noise.total
        positions, rays, precisions = (array[frames] for array in arrays)
        cameras, evidence = _rotated(given.cameras, positions, rays, precisions, repeats, options)
        if evidence <= least_evidence:
            return given
        refined = cross_rays(cameras, seen, given.weights)
    return refined


def _rotated(
    cameras: Cameras,
    positions: Float[np.ndarray, "frame joint 3"],
    rays: Float[np.ndarray, "frame view joint 3"],
    precisions: Float[np.ndarray, "frame view joint"],
    repeats: float,
    options: EstimatorOptions,
) -> tuple[Cameras, float]:
    """The rotated cameras, and the log of how much likelier they make the take."""
    centres = np.asarray(cameras.centres, np.float64)
    usable = np.isfinite(positions[..., 0])
    offsets = positions[usable][:, None] - centres
    rays, weights = np.moveaxis(rays, 1, 2)[usable], np.moveaxis(precisions, 1, 2)[usable]
    distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
    units = offsets / distances
    weights = np.where(np.isfinite(rays[..., 0]), weights, 0)
    residuals = np.nan_to_num(units - rays)
    dof = options.rotation_student_dof
    weights = weights * dof / (dof + weights * (residuals**2).sum(axis=-1)) / repeats

    across = np.eye(3) - units[..., None] * units[..., None, :]
    # A rotation ω moves a ray by ω × ray; the joint then follows as far as it can.
    of_rotation = np.cross(np.eye(3), units[..., None, :])
    of_joint = np.einsum("pv,pvab->pab", weights / distances[..., 0] ** 2, across)
    coupling = (weights[..., None] / distances)[..., None] * of_rotation
    coupling = coupling.reshape(len(units), -1, 3)
    ridge = 1e-12 * np.einsum("paa->p", of_joint) + 1e-100
    followed = coupling @ np.linalg.inv(of_joint + ridge[:, None, None] * np.eye(3))
    information = -np.tensordot(followed, coupling, axes=([0, 2], [0, 2]))
    for view, block in enumerate(np.einsum("pv,pvab->vab", weights, across)):
        information[3 * view : 3 * view + 3, 3 * view : 3 * view + 3] += block
    on_joint = np.einsum("pv,pva->pa", weights / distances[..., 0], residuals)
    pull = np.einsum("pv,pvab,pvb->va", weights, of_rotation, residuals).ravel()
    pull -= np.einsum("pia,pa->i", followed, on_joint)

    values, axes = np.linalg.eigh(information)
    plain = values > options.rotation_least_information * max(values[-1], 1e-30)
    values, axes, variances = values[plain], axes[:, plain], _DEVIATIONS[:, None] ** 2
    pull = pull @ axes
    rotations = pull / (values + 1 / variances)
    evidence = (rotations * pull - np.log1p(values * variances)).sum(axis=-1) / 2
    best = Rotation.from_rotvec((axes @ rotations[evidence.argmax()]).reshape(-1, 3))
    R = np.asarray(cameras.R) @ best.as_matrix().mT
    t = -np.einsum("vab,vb->va", R, centres)
    R, t = (jnp.asarray(array, cameras.R.dtype) for array in (R, t))
    return dataclasses.replace(cameras, R=R, t=t), float(evidence.max())
