"""Whether two sightings are of one person, by their build and their clothes.

Each is a logarithm of odds: of the difference between two looks at one person, against that between
two people. How far looks at one person differ is measured on the sightings themselves.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.body.bones import Positions, bone_lengths, bone_set
from lof_jax.body.proportions import shares_of_height
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.nanmath import median

# A detector's errors, and the light on a person, last about this long.
_BLOCK_SECONDS = 0.5
# The most that clothes say either way, since people dress alike and light changes.
_MOST_FOR_COLOURS, _MOST_AGAINST = 4.0, 12.0
# A detector errs by this share of the longest bone in a whole sighting, and by more of a short one.
_BONE_BIAS = 0.01


class _Spreads(NamedTuple):
    """Standard deviations of logarithms: of a factor on all values, and of each value's own."""

    between_people: tuple[float, float]
    least_within: tuple[float, float]
    one_look: float


_BUILD = _Spreads((0.055, 0.035), (0.008, 0.004), 0.05)
_COLOURS = _Spreads((0.7, 0.2), (0.2, 0.04), 0.1)


class Traits(NamedTuple):
    """Logarithms of lengths or of colours, with their variances. NaN where they were not seen."""

    values: Float[np.ndarray, "*group value"]
    variances: Float[np.ndarray, "*group value"]

    @classmethod
    def of(
        cls, samples: Float[np.ndarray, "frame *group value"], fps: float, one_look: float
    ) -> "Traits":
        if not len(samples):
            return cls(*np.full((2, *samples.shape[1:]), np.nan))
        count = int(np.clip(len(samples) / (_BLOCK_SECONDS * fps), 1, 64))
        blocks = np.stack([median(block, axis=0) for block in np.array_split(samples, count)])
        values, seen = median(blocks, axis=0), np.isfinite(blocks).sum(axis=0)
        # Errors follow the pose and the place, so a longer look averages out only some of them.
        scatter = (1.4826 * median(np.abs(blocks - values), axis=0)) ** 2
        looks = (len(samples) / count / (_BLOCK_SECONDS * fps) * seen).clip(0.25)
        return cls(
            values,
            scatter / np.sqrt(seen.clip(1)) + (one_look / looks.clip(max=1) / seen.clip(1)) ** 2,
        )


def build_of(skeleton: Skeleton, positions: Positions, fps: float) -> Traits:
    """The lengths of the arms' and legs' bones, or else of all, with left and right taken together.

    The trunk and its widths change too much with the pose and with the side that is seen.
    """
    bones = bone_set(skeleton)
    is_long = np.isfinite(shares_of_height(skeleton, bones))
    bones = bones[is_long] if is_long.any() else bones
    twins = np.sort(np.stack([bones, skeleton.mirror[bones]], axis=1), axis=-1).tolist()
    twins = np.unique(np.array(list(map(sorted, twins)), int).reshape(-1, 2, 2), axis=0)
    lengths = np.stack([bone_lengths(positions, twins[:, side]) for side in (0, 1)], axis=-1)
    values, variances = Traits.of(np.log(median(lengths, axis=-1).clip(1e-9)), fps, _BUILD.one_look)
    shortness = np.exp(np.fmax.reduce(values, initial=-np.inf) - values)
    return Traits(values, variances + (_BONE_BIAS * shortness**2) ** 2)


def clothes_of(colours: Float[np.ndarray, "row part 3"], fps: float) -> Traits:
    """In one view. The constant keeps the noise in dark cloth from counting."""
    return Traits.of(np.log(colours + 20), fps, _COLOURS.one_look)


def odds_by_build(first: Traits, second: Traits) -> float:
    return max(_log_odds(first, second, _BUILD), -_MOST_AGAINST)


def odds_by_clothes(first: list[Traits], second: list[Traits]) -> float:
    """Each has every view's. They see the same clothes, so they are averaged and not summed."""
    by_view = [
        sum(
            _log_odds(Traits(*own), Traits(*other), _COLOURS)
            for own, other in zip(zip(*a, strict=True), zip(*b, strict=True), strict=True)
        )
        for a, b in zip(first, second, strict=True)
        if np.isfinite(a.values + b.values).any()
    ]
    return float(np.clip(np.mean(by_view), -_MOST_AGAINST, _MOST_FOR_COLOURS)) if by_view else 0.0


def _log_odds(first: Traits, second: Traits, spreads: _Spreads) -> float:
    known = np.isfinite(first.values + second.values)
    difference = (first.values - second.values)[known]

    def covariance(common: float, own: float) -> np.ndarray:
        return 2 * (common**2 + own**2 * np.eye(len(difference)))

    def log_density(matrix: np.ndarray) -> float:
        distance = difference @ np.linalg.solve(matrix, difference)
        return -(distance + np.linalg.slogdet(matrix)[1]) / 2

    within = covariance(*spreads.least_within) + np.diag(
        (first.variances + second.variances)[known]
    )
    return float(log_density(within) - log_density(within + covariance(*spreads.between_people)))
