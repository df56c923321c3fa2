"""The ways in which a detector confuses left and right, and how to undo each."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Int

from lof_jax.body.skeleton import Skeleton
from lof_jax.take import LimbObservations, Observations

_PARTS = {
    "hips": ("hip",),
    "legs": ("knee", "ankle", "heel", "toe", "foot_tip"),
    "shoulders": ("shoulder",),
    "arms": ("elbow", "wrist", "finger", "thumb"),
    "rest": ("",),
}
_HYPOTHESES = ((), tuple(_PARTS), ("hips", "legs"), ("shoulders", "arms"), ("legs",), ("arms",))


@dataclasses.dataclass(frozen=True, eq=False)
class Swaps:
    """Hypothesis 0 exchanges nothing. A body with no known parts has one more: everything."""

    skeleton: Skeleton
    parts: Bool[np.ndarray, "joint part"]
    exchanged: Bool[np.ndarray, "hypothesis part"]
    num_likely: int
    """The first hypotheses are those that detectors make. The rest are their opposites."""

    @staticmethod
    @functools.cache
    def of(skeleton: Skeleton) -> "Swaps":
        parts = np.zeros((skeleton.num_joints, len(_PARTS)), bool)
        first_match = np.argmax([skeleton.is_part(*names) for names in _PARTS.values()], axis=0)
        for left, right in skeleton.mirror_pairs:
            parts[[left, right], first_match[left]] = True
        exchanged = np.array([[part in named for part in _PARTS] for named in _HYPOTHESES])
        exchanged &= parts.any(axis=0)
        exchanged = np.concatenate([exchanged, exchanged ^ parts.any(axis=0)])
        distinct = np.sort(np.unique(exchanged, axis=0, return_index=True)[1])
        return Swaps(skeleton, parts, exchanged[distinct], int(sum(distinct < len(_HYPOTHESES))))

    @property
    def likely(self) -> Bool[np.ndarray, "hypothesis part"]:
        return self.exchanged[: self.num_likely]

    @property
    def opposites(self) -> Int[np.ndarray, " hypothesis"]:
        """For each hypothesis, the one that exchanges all the other parts."""
        others = self.exchanged ^ self.parts.any(axis=0)
        return (others[:, None] == self.exchanged).all(axis=-1).argmax(axis=1)

    @property
    def sources(self) -> Int[np.ndarray, "hypothesis joint"]:
        """The label under which each joint was detected."""
        moved = self.exchanged @ self.parts.T
        return np.where(moved, self.skeleton.mirror, np.arange(self.skeleton.num_joints))

    def undo(
        self, observations: Observations, hypotheses: Int[np.ndarray, "frame view"]
    ) -> Observations:
        """The observations with their labels put right."""

        def gather(values: np.ndarray, sources: np.ndarray) -> np.ndarray:
            return values[(*np.indices(hypotheses.shape)[..., None], sources[hypotheses])]

        limbs, skeleton = observations.limbs, self.skeleton
        if limbs is not None:
            found, signs = map(
                np.array,
                zip(*(skeleton.find_limbs(s[skeleton.limbs]) for s in self.sources), strict=True),
            )
            signs = signs[hypotheses].astype(np.float32)
            limbs = LimbObservations(
                gather(limbs.directions, found) * signs[..., None],
                gather(limbs.confidences, found) * np.abs(signs),
                None if limbs.points is None else gather(limbs.points, found),
            )
        return dataclasses.replace(
            observations,
            keypoints=gather(observations.keypoints, self.sources),
            confidences=gather(observations.confidences, self.sources),
            limbs=limbs,
        )
