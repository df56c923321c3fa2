"""A trial on ElliPose's second stage: the triangulation's covariance, subtracted in the fit.

The library does not use it, because it does harm on the real pairs.
"""

import numpy as np
from jaxtyping import Float

from lof_jax.body.bones import Bones, Positions, bone_vectors
from lof_jax.calibration.ellipsoid import BASIS
from lof_jax.calibration.registration import triangulate
from lof_jax.calibration.sample import Poses, Sample
from lof_jax.geometry.nanmath import median

_REFITS = 3
_LENGTH_DRIFT = 0.05
"""The share by which a bone's length varies for other reasons than the noise of its rays."""


def subtract_covariance(
    sample: Sample, poses: Poses, bones: Bones, ellipsoid: Float[np.ndarray, "3 3"]
) -> Float[np.ndarray, "3 3"]:
    positions = triangulate(sample, poses)
    covariances = joint_covariances(sample, poses, positions)[:, bones].sum(axis=2)
    return without_noise(ellipsoid, bone_vectors(positions, bones), covariances)


def joint_covariances(
    sample: Sample, poses: Poses, positions: Positions
) -> Float[np.ndarray, "frame joint 3 3"]:
    """Of a pair's triangulated joints, to first order. Meaningless where one is NaN."""
    local = positions[:, None] @ poses.R.swapaxes(1, 2) + poses.t[:, None]
    points = local[..., :2] / local[..., 2:]
    # Four coordinates less three unknowns leave one residual, whose spread is a coordinate's.
    noise = 1.4826 * median(np.sqrt(((points - sample.points) ** 2).sum(axis=(1, 3))))
    rows = poses.R[:, None, :2] - points[..., None] * poses.R[:, None, 2:]
    rows = np.nan_to_num(rows / local[..., 2:, None]).swapaxes(1, 2)
    rows = rows.reshape(*positions.shape[:2], -1, 3)
    # Parallel rays, and a joint that is missing, would leave the matrix singular.
    return noise**2 * np.linalg.inv(rows.swapaxes(2, 3) @ rows + 1e-9 * np.eye(3))


def without_noise(
    ellipsoid: Float[np.ndarray, "3 3"],
    vectors: Float[np.ndarray, "frame bone 3"],
    covariances: Float[np.ndarray, "frame bone 3 3"],
) -> Float[np.ndarray, "3 3"]:
    """The ellipsoid refitted by adjusted least squares, to vectors of which any may be NaN.

    Noise in depth spreads the vectors along one axis, just as a stretch of the world does. With C
    a vector's covariance, it adds tr(BC) to a term v'Bv, and 4 v'BCB'v − 2 tr(BCB'C) to the product
    of two terms. Both are taken out of the normal equations of Eq. 12.
    """
    seen = np.isfinite(vectors.sum(axis=-1))
    vectors = np.where(seen[..., None], vectors, 0)
    covariances = np.where(seen[..., None, None], covariances, 0)
    basis = np.concatenate([np.eye(3)[None], BASIS]).reshape(6, 9)
    slopes = (vectors @ basis.reshape(18, 3).T).reshape(*seen.shape, 6, 3)
    terms = (slopes @ vectors[..., None])[..., 0] - covariances.reshape(*seen.shape, 9) @ basis.T
    coefficients = np.linalg.lstsq(basis.T, ellipsoid.ravel())[0]

    def of_bone(values: np.ndarray) -> Float[np.ndarray, " bone"]:
        return np.nan_to_num(median(np.where(seen, values, np.nan), axis=0))

    products = (basis.reshape(18, 3) @ covariances).reshape(*seen.shape, 6, 3, 3)
    flat, flipped = (p.reshape(*seen.shape, 6, 9) for p in (products, products.swapaxes(3, 4)))
    of_noise = 4 * slopes @ covariances @ slopes.swapaxes(2, 3) - 2 * flat @ flipped.swapaxes(2, 3)
    for _ in range(_REFITS):
        squares, variances = terms @ coefficients, of_noise @ coefficients @ coefficients
        scales = of_bone(squares)
        errors, drift = (squares - scales) ** 2, (2 * _LENGTH_DRIFT * scales) ** 2
        # The paper's fixed band would cut off the noise that is about to be subtracted. The second
        # test is for a wild vector, whose own variance is wild too.
        kept = seen & (errors < 3**2 * (variances.clip(0) + drift))
        kept &= errors < 5**2 * (of_bone(np.abs(variances)) + drift)
        shares = kept / kept.sum(axis=0).clip(1)
        # One weight for each bone: a vector's own would depend on its noise, and bias the fit.
        weights = kept / (np.abs((shares * variances).sum(axis=0)) + drift).clip(1e-30)
        centred = terms - (shares[..., None] * terms).sum(axis=0)
        normal = np.tensordot(weights[..., None] * centred, centred, ((0, 1), (0, 1)))
        noise = np.tensordot(weights, of_noise, 2)
        # The noise cannot explain more spread than there is, in any direction.
        normal -= noise / max(np.linalg.eigvals(np.linalg.lstsq(normal, noise)[0]).real.max(), 1)
        refitted = np.append(1, -np.linalg.lstsq(normal[1:, 1:], normal[1:, 0])[0])
        if np.linalg.eigvalsh((refitted @ basis).reshape(3, 3))[0] <= 0:
            break
        coefficients = refitted
    return (coefficients @ basis).reshape(3, 3)
