"""The time offsets that a take shows plainly, and the faults of those that change."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from lof_jax.calibration.check.fault import Fault
from lof_jax.calibration.check.hypotheses import Reading, RigEvaluator
from lof_jax.calibration.check.repairs import credible_lags
from lof_jax.correspondence.ray_residuals import MOST_SCATTER
from lof_jax.geometry.cameras import Cameras
from lof_jax.runtime.threads import one_blas_thread
from lof_jax.sync.drift import Stretch, follow_lag, lags_by_frame
from lof_jax.sync.lags import LEAST_LAG, Lags, estimate_lags
from lof_jax.sync.resample import resample
from lof_jax.take import FrameNumbers, Observations

# Someone who appears this much later in one view may do so because its camera started earlier.
_LATE_ENTRY_SECONDS = 2.0
# The shortest view over the longest, below which their rates may differ. 50 against 60 Hz is 0.83.
_OTHER_RATE = 0.9
# In `robust_cost`.
_RATE_GAIN = 0.4


@dataclasses.dataclass(frozen=True, eq=False)
class Timing:
    """What the first view shows in frame i, another shows in frame i plus its lag."""

    lags: Float[np.ndarray, " view"]
    """The usual ones."""
    untold: tuple[int, ...] = ()
    """The views whose lag the motion does not show. It is taken as 0."""
    changing: Mapping[int, list[Stretch]] = dataclasses.field(default_factory=dict)
    frame_numbers: FrameNumbers | None = None

    def by_frame(self, frames: int) -> Float[np.ndarray, "*frame view"]:
        if not self.changing:
            return self.lags
        lags = np.tile(self.lags, (frames, 1))
        for view, stretches in self.changing.items():
            lags[:, view] = lags_by_frame(stretches, frames)
        return lags

    def faults(self, names: tuple[str, ...]) -> list[Fault]:
        """Of the lags that change."""
        faults = []
        for view, stretches in self.changing.items():
            message = (
                f"The lag of {names[view]} behind {names[0]} changes during the take, as when "
                f"clocks drift or frames are lost: {self.describe(view)}. `lof-jax reconstruct` "
                "takes that out, unless it is given --no-sync."
            )
            frames = tuple(map(self._ends, stretches[len(stretches) > 1 :]))
            faults.append(Fault("sync", (names[0], names[view]), message, frames=frames))
        return faults

    def describe(self, view: int) -> str:
        """A lag that changes."""
        return ", then ".join(
            f"{s.first_lag:+z.1f}{f' to {s.last_lag:+z.1f}' * (s.first_lag != s.last_lag)} "
            + "in frames {} to {}".format(*self._ends(s))
            for s in self.changing[view]
        )

    def _ends(self, stretch: Stretch) -> tuple[int, int]:
        first, last, numbers = stretch.frames[0], stretch.frames[-1], self.frame_numbers
        return (first, last) if numbers is None else (int(numbers[first]), int(numbers[last]))


@one_blas_thread()
def find_timing(
    cameras: Cameras,
    observations: Observations,
    least_lag: float = LEAST_LAG,
    near: Float[np.ndarray, " view"] | None = None,
) -> Timing:
    """All lags are 0, or the whole ones that they are known to be `near`, unless one differs from
    that by `least_lag` frames or more, and beyond chance."""
    known = start = np.zeros(cameras.num_views) if near is None else near
    if np.isinf(least_lag):
        return Timing(start)
    lags = _plain_lags(cameras, resample(observations, known))
    entries = observations.weights.any(axis=-1).argmax(axis=0)
    if np.isinf(lags.errors).any() and np.ptp(entries) > _LATE_ENTRY_SECONDS * observations.rate:
        other = _plain_lags(cameras, resample(observations, entries - entries[0]))
        if np.isfinite(other.errors).sum() > np.isfinite(lags.errors).sum():
            start, lags = entries - entries[0], other
    told = np.isfinite(lags.errors[0])
    is_plain = start.any() or lags.apart.max() >= max(least_lag, 1e-9)
    usual = np.where(is_plain, np.where(told, start, known) + lags.frames, known)
    followed = {v: follow_lag(cameras, observations, v, usual[v]) for v in range(1, len(usual))}
    changing = {view: stretches for view, stretches in followed.items() if stretches}
    untold = tuple(view for view in range(1, len(usual)) if not told[view] and view not in changing)
    return Timing(usual, untold, changing, observations.frame_numbers)


def _plain_lags(cameras: Cameras, observations: Observations) -> Lags:
    readings = tuple(map(Reading, range(cameras.num_views)))
    return credible_lags(RigEvaluator(cameras, observations), readings)


@one_blas_thread()
def find_other_rates(
    cameras: Cameras, observations: Observations
) -> Float[np.ndarray, " view"] | None:
    """Each view's rate over the first one's, if the views agree once they are made equally long."""
    seen = np.asarray(observations.weights.any(axis=-1))
    lengths = len(seen) - seen[::-1].argmax(axis=0)
    if lengths.min() > _OTHER_RATE * lengths.max():
        return None
    ratios, readings = lengths / lengths[0], tuple(map(Reading, range(cameras.num_views)))
    stretched = resample(observations, np.arange(len(seen))[:, None] * (ratios - 1))
    shifted = resample(observations, estimate_lags(cameras, observations).frames)
    before, after = (RigEvaluator(cameras, o).agreements(readings) for o in (shifted, stretched))
    gains = [
        before[pair].robust_cost - agreement.robust_cost
        for pair, agreement in after.items()
        if pair in before
        and min(lengths[list(pair)]) <= _OTHER_RATE * max(lengths[list(pair)])
        and agreement.parts.scatter < MOST_SCATTER
    ]
    return ratios if gains and np.median(gains) > _RATE_GAIN else None
