"""Whether the views that a calibration was fitted to run on the same clock.

A view that lags is easy to miss: the fit turns its camera until the rays nearly meet again.
"""

import dataclasses
import functools

import jax
import numpy as np

from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.epipolar import epipolar_distances
from lof_jax.motion.batches import in_batches, spread_frames
from lof_jax.take import Observations

_LONGEST_SECONDS = 0.3
# A lag is believed if undoing it leaves this share of the median squared error, or less.
_CLEARLY_BETTER = 0.93


def find_lag(cameras: Cameras, observations: Observations) -> int:
    """The frames by which the second of two views lags the first; 0 if none clearly fits better."""
    keypoints = np.where(observations.weights[..., None] > 0, observations.keypoints, np.nan)
    reach = min(round(_LONGEST_SECONDS * observations.rate), len(keypoints) // 4)
    frames = reach + spread_frames(len(keypoints) - 2 * reach)
    # Names are part of what is compiled, and every pair has others.
    compare = functools.partial(
        jax.jit(epipolar_distances), dataclasses.replace(cameras, names=None)
    )
    errors = [
        in_batches(compare, keypoints[frames], keypoints[frames + lag])[:, 0, 1].ravel()
        for lag in range(-reach, reach + 1)
    ]
    medians = np.ma.filled(np.ma.median(np.ma.masked_invalid(errors), axis=1), np.inf)
    # Below a squared pixel, there is no error worth explaining.
    is_clear = medians.min() < _CLEARLY_BETTER * medians[reach] and 1 < medians[reach] < np.inf
    return int(medians.argmin()) - reach if is_clear else 0
