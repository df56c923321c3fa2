"""What is known of the bundle adjustment's shared unknowns before any keypoint is seen."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from lof_jax.body.proportions import TYPICAL_RADIUS, Proportions
from lof_jax.calibration.bundle_adjustment.residuals import LENS, OFFSETS, TILT, TRANSLATION, Model
from lof_jax.calibration.lenses import LensEstimate
from lof_jax.calibration.sample import Sample

# Radians: a detector's bias of limb directions.
_TILT = 0.1

LensValues = Float[np.ndarray, "view 2"]


class SharedPrior(NamedTuple):
    """`rows @ unknowns - targets` are standard normal."""

    rows: Float[np.ndarray, "row shared"]
    targets: Float[np.ndarray, " row"]
    is_free: Bool[np.ndarray, " shared"]
    """The first camera's pose is not, and nor is a lens that is known."""
    unheeded: Float[np.ndarray, " shared"]
    """The standard deviation of the pull on each unknown by biases that the prior leaves out."""

    @classmethod
    def of(cls, sample: Sample, bias: float, lasting: float) -> "SharedPrior":
        """A joint may be `bias` body radii amiss in a view. The share `lasting` of it is fitted."""
        body, (_, views, joints) = Proportions.of(sample.skeleton), sample.weights.shape
        means, unheeded = np.zeros((2, views, OFFSETS.start + 2 * joints))
        spreads, is_free = np.full(means.shape, np.inf), np.ones(means.shape, bool)
        is_free[0, : TRANSLATION.stop], is_free[:, LENS] = False, sample.lenses is not None
        spreads[:, TILT], spreads[:, OFFSETS] = _TILT, bias * TYPICAL_RADIUS * lasting
        if (lenses := sample.lenses) is not None:
            means[:, LENS] = to_unknowns(lenses, lenses.means)
            spreads[:, LENS] = lenses.spreads * _units(lenses)
        unheeded[:, OFFSETS] = np.sqrt(1 - lasting**2) / lasting / spreads[:, OFFSETS]
        return cls(
            np.asarray(scipy.linalg.block_diag(np.diag(1 / spreads.ravel()), body.rows)),
            np.concatenate([(means / spreads).ravel(), body.targets]),
            np.pad(is_free.ravel(), (0, len(body.bones)), constant_values=True),
            np.pad(unheeded.ravel(), (0, len(body.bones))),
        )

    def errors(self, model: Model) -> Float[np.ndarray, " row"]:
        unknowns = np.concatenate([model.unknowns.ravel(), model.log_lengths])
        return self.rows @ unknowns - self.targets


def to_unknowns(start: LensEstimate, values: LensValues) -> LensValues:
    """A lens's unknowns are relative to the focal length that the fit starts from."""
    return (values - start.values * [1, 0]) * _units(start)


def from_unknowns(
    start: LensEstimate, unknowns: LensValues, deviations: LensValues
) -> tuple[LensEstimate, LensValues]:
    return start.at(start.values * [1, 0] + unknowns / _units(start)), deviations / _units(start)


def _units(lenses: LensEstimate) -> LensValues:
    return lenses.focal_lengths[:, None] ** np.array([0, 2])
