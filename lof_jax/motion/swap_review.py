"""Holds corrections of left and right against the body that they give.

Between cameras at one height, epipolar lines are level, so exchanged joints meet as well as the
right ones. A detector's bias then decides, in the same way in every frame. So the longer a stretch
in which the detector is overruled, the stronger the evidence must be, and the body has a say.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.bones import Positions
from lof_jax.body.plausibility import pose_cost, trunk_length
from lof_jax.correspondence.swaps import Swaps
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import runs_of
from lof_jax.motion.options import EstimatorOptions
from lof_jax.motion.per_frame import by_joints
from lof_jax.runtime.batching import spread_frames
from lof_jax.take import Observations
from lof_jax.triangulation.linear import triangulate_linear

Hypotheses = Int[np.ndarray, "frame view"]


class Evidence(NamedTuple):
    """Log-likelihood ratios. Positive means that the two use left and right in the same way."""

    across_views: Float[np.ndarray, "frame view view part"]
    over_time: Float[np.ndarray, "frame view part"]


def review(
    cameras: Cameras,
    observations: Observations,
    hypotheses: Hypotheses,
    evidence: Evidence,
    options: EstimatorOptions,
) -> Hypotheses:
    swaps, fps = Swaps.of(observations.skeleton), observations.rate
    body = _BodyCost(cameras, observations)
    hypotheses = _better_way_round(hypotheses, observations, body, options)
    for view, stretch in _overruled(hypotheses, options.swap_review_seconds * fps):
        frames = np.array(stretch)[spread_frames(len(stretch))]
        kept, undone = (
            hypotheses[frames],
            hypotheses[frames] * (np.arange(cameras.num_views) != view),
        )
        exchanged = swaps.exchanged[kept].astype(np.float32)
        # Exchanging a part makes it differ from the views that it matched, and match the others.
        signs = exchanged[:, view, None] * (2 * exchanged - 1)
        gain = (evidence.across_views[frames, view] * signs).sum(axis=(1, 2)).mean()
        gain += body.gain(frames, kept, undone)
        ends = [(stretch.start, stretch[0]), (stretch.stop, stretch[-1])]
        jumps = sum(
            -evidence.over_time[frame, view] @ swaps.exchanged[hypotheses[inside, view]]
            for frame, inside in ends
            if 0 < frame < len(hypotheses)
        )
        seconds = len(stretch) / fps
        gain += jumps / (seconds * min(options.swap_evidence_rate, fps))
        if gain < options.swap_lasting_cost * min(seconds, 1):
            hypotheses[stretch, view] = 0
    return hypotheses


def _better_way_round(
    hypotheses: Hypotheses, observations: Observations, body: "_BodyCost", options: EstimatorOptions
) -> Hypotheses:
    """Exchanging the sides of all views throughout changes no agreement and no continuity.

    Only the detector's own labels and the body tell which way round is right.
    """
    swaps, seen = Swaps.of(observations.skeleton), np.asarray(observations.weights.any(axis=-1))
    opposite = np.where(seen, swaps.opposites[hypotheses], 0)
    shares = swaps.exchanged.sum(axis=-1) / swaps.parts.any(axis=0).sum()
    gain = (shares[hypotheses] - shares[opposite]).sum() / seen.any(axis=1).sum()
    if abs(gain) < 1:
        frames = np.flatnonzero(seen.sum(axis=1) >= 2)
        frames = frames[spread_frames(len(frames))]
        gain += body.gain(frames, opposite[frames], hypotheses[frames]) / options.swap_lasting_cost
    return opposite if gain > 0 else hypotheses.copy()


def _overruled(hypotheses: Hypotheses, least_frames: float) -> list[tuple[int, range]]:
    """Each view's long stretches."""
    stretches = []
    for view, own in enumerate(hypotheses.T > 0):
        edges = runs_of(own)
        stretches += [(view, range(a, b)) for a, b in edges.tolist() if b - a >= least_frames]
    return stretches


class _BodyCost:
    def __init__(self, cameras: Cameras, observations: Observations) -> None:
        self._cameras, self._skeleton = cameras, observations.skeleton
        self._observations = Observations(
            observations.keypoints, observations.confidences, self._skeleton
        )

    def gain(self, frames: Int[np.ndarray, " chosen"], new: Hypotheses, old: Hypotheses) -> float:
        """How much likelier `new` makes the body than `old` does, in a frame. 0 for an animal."""
        if not len(frames):
            return 0.0
        poses = [self._poses(frames, hypotheses) for hypotheses in (new, old)]
        poses = np.where(np.isnan(sum(poses)), np.nan, poses)
        if not (trunk := trunk_length(self._skeleton, np.concatenate(poses))) > 0:
            return 0.0
        after, before = (pose_cost(self._skeleton, own, trunk) for own in poses)
        return float(np.mean(before - after))

    def _poses(self, frames: Int[np.ndarray, " chosen"], hypotheses: Hypotheses) -> Positions:
        seen = Swaps.of(self._skeleton).undo(self._observations.select_frames(frames), hypotheses)
        return by_joints(triangulate_linear, self._cameras, seen)
