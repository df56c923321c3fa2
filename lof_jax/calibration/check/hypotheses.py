"""The rig with its inputs read in some other way, and how well its views then agree."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.body.proportions import standing_height
from lof_jax.correspondence.ray_residuals import (
    Agreement,
    Pixels,
    ViewRays,
    confident_pixels,
    view_pairs,
)
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.rays import nearest_to_rays
from lof_jax.runtime.batching import spread_frames
from lof_jax.sync.lags import Lags, lags_between, most_active_frames
from lof_jax.take import Observations

_SAMPLED_POINTS, _FEWEST_FRAMES = 2048, 48


class Reading(NamedTuple):
    """How one camera's keypoints are taken from the inputs. The steps apply in this order."""

    source: int
    lag: int = 0
    normalised: bool = False
    scale: float = 1.0
    """Of the input's pictures, against the calibrated ones."""
    turns: int = 0
    """Clockwise quarter turns of the input's pictures."""
    mirrored: bool = False
    relabelled: bool = False
    """Left and right are exchanged throughout, as a detector sees them in a mirror."""


Readings = tuple[Reading, ...]
Pair = tuple[int, int]


def changed(readings: Readings, changes: Mapping[int, Mapping[str, object]]) -> Readings:
    """The readings with new values for some fields of some views."""
    return tuple(
        reading._replace(**changes.get(view, {}))  # pyright: ignore[reportArgumentType]
        for view, reading in enumerate(readings)
    )


class RigEvaluator:
    """Compares views on a sample of frames, and remembers what it has compared."""

    def __init__(self, cameras: Cameras, observations: Observations) -> None:
        self.cameras, self.observations = cameras, observations
        self.pairs = view_pairs(cameras.num_views)
        self.sizes: Float[np.ndarray, "view 2"] = np.asarray(cameras.likely_image_size, float)
        shared = np.flatnonzero((observations.confidences > 0).any(axis=-1).sum(axis=-1) >= 2)
        shared = shared if len(shared) else np.arange(observations.num_frames)
        count = max(_SAMPLED_POINTS // observations.skeleton.num_joints, _FEWEST_FRAMES)
        chosen = spread_frames(len(shared), count)
        self.frames, self._seconds = shared[chosen], len(shared) / observations.rate
        self._rays: dict[tuple[int, Reading], ViewRays] = {}
        self._agreements: dict[tuple[Pair, Reading, Reading], Agreement] = {}

    def pixels(self, view: int, reading: Reading, frames: np.ndarray | None = None) -> Pixels:
        """In the calibrated picture; of the sampled frames, unless others are given."""
        frames = self.frames if frames is None else frames
        pixels = confident_pixels(self.observations, reading.source, frames + reading.lag)
        size = self.sizes[view, :: -1 if reading.turns % 2 else 1]
        if reading.normalised:
            pixels = pixels * size
        pixels = (pixels + 0.5) / reading.scale - size / 2
        for _ in range(reading.turns):
            pixels = pixels[..., ::-1] * [1, -1]
        if reading.mirrored:
            pixels = pixels * [-1, 1]
        if reading.relabelled:
            pixels = pixels[:, self.observations.skeleton.mirror]
        return pixels + self.sizes[view] / 2 - 0.5

    def agreement(self, readings: Readings, pair: Pair) -> Agreement:
        key = pair, readings[pair[0]], readings[pair[1]]
        if key not in self._agreements:
            first, second = (self._view_rays(view, readings[view]) for view in pair)
            mirror = self.observations.skeleton.mirror
            self._agreements[key] = Agreement(first, second, mirror, self._seconds)
        return self._agreements[key]

    def agreements(self, readings: Readings) -> dict[Pair, Agreement]:
        """Of the pairs that share enough keypoints."""
        every = {pair: self.agreement(readings, pair) for pair in self.pairs}
        return {pair: found for pair, found in every.items() if not np.isnan(found.robust_cost)}

    def lags(self, readings: Readings) -> Lags:
        """Of the inputs as they are, whatever lags the readings hold."""
        frames = most_active_frames(self.observations)
        rays_by_view = [
            ViewRays.of(self.cameras, view, self.pixels(view, reading._replace(lag=0), frames))
            for view, reading in enumerate(readings)
        ]
        return lags_between(rays_by_view, self.observations.skeleton.mirror, self.observations.rate)

    def height(self, readings: Readings, views: Sequence[int]) -> float | None:
        """Of a human body as `views` see it, in the cameras' unit. None if they see none."""
        rays_by_view = [self._view_rays(view, readings[view]) for view in views]
        centres, rays, _ = map(np.array, zip(*rays_by_view, strict=True))
        return standing_height(self.observations.skeleton, nearest_to_rays(centres, rays))

    def _view_rays(self, view: int, reading: Reading) -> ViewRays:
        if (view, reading) not in self._rays:
            self._rays[view, reading] = ViewRays.of(self.cameras, view, self.pixels(view, reading))
        return self._rays[view, reading]
