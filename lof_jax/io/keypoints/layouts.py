"""Tells the order of unnamed joints from their number and the body's proportions."""

import logging
import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from lof_jax.body.anatomy import get_skeleton
from lof_jax.body.proportions import usual_distances
from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError

logger = logging.getLogger(__name__)

Names = tuple[str, ...]


def _names(*built_in: str) -> dict[str, Names]:
    return {name: get_skeleton(name).joint_names for name in built_in}


def _numbered(part: str, count: int) -> Names:
    return tuple(f"{part}_{index}" for index in range(count))


LAYOUTS = _names("coco17", "h36m17", "coco18", "body25", "body25b", "halpe26")
LAYOUTS |= _names("mpii16", "totalcapture16", "panoptic19", "blazepose33")
_FACE_AND_HANDS = _numbered("face", 68) + _numbered("left_hand", 21) + _numbered("right_hand", 21)
LAYOUTS |= {
    "Human3.6M from the pelvis": tuple(
        LAYOUTS["h36m17"][i] for i in (6, 2, 1, 0, 3, 4, 5, 7, 8, 16, 9, 13, 14, 15, 12, 11, 10)
    ),
    "COCO-WholeBody": LAYOUTS["coco17"] + LAYOUTS["body25b"][19:] + _FACE_AND_HANDS,
    "Halpe-136": LAYOUTS["halpe26"] + _FACE_AND_HANDS,
}
# Added to both lengths of a ratio, so that the detector's error does not decide short ones.
_PADDING = 0.05
_WORST_FIT, _CLEAR_LEAD = 0.3, 1.8
_LEAST_CONFIDENCE, _LEAST_DISTANCES = 0.2, 6


def name_joints(
    points: Float[np.ndarray, "row joint 3"], skeleton: Skeleton | None, source: str
) -> Names:
    """The joints' names. A `skeleton` with as many joints states them."""
    count = points.shape[1]
    layouts = {name: names for name, names in LAYOUTS.items() if len(names) == count}
    costs = {name: proportion_cost(points, names) for name, names in layouts.items()}
    ranked = sorted(costs, key=costs.__getitem__)
    best, second = [*sorted(costs.values()), np.inf, np.inf][:2]
    clear = best < _WORST_FIT and second > _CLEAR_LEAD * best
    if skeleton is not None and skeleton.num_joints == count:
        if clear and np.inf > proportion_cost(points, skeleton.joint_names) > _CLEAR_LEAD * best:
            logger.warning(
                "The joints of %s are read as %s, as --skeleton says, but the body's proportions "
                "are those of %s. Leave --skeleton out to read them so.",
                *(source, skeleton.name, ranked[0]),
            )
        return skeleton.joint_names
    if clear:
        others = f", not {' or '.join(ranked[1:])}" if ranked[1:] else ""
        logger.info(
            "%s has %d unnamed joints. By the body's proportions they are %s%s.",
            *(source, count, ranked[0], others),
        )
    elif len(ranked) > 1:
        raise InputError(
            f"{source} has {count} unnamed joints, and the body's proportions do not tell whether "
            f"they are {' or '.join(layouts)}. Give --skeleton, with a name or a TOML file that "
            f"lists all {count} in order."
        )
    else:
        logger.warning(
            "%s has %d unnamed joints%s. To name them, give --skeleton with a file of %d joints.",
            source,
            count,
            f", read as {ranked[0]} although the body's proportions do not confirm it"
            if ranked
            else ", which is no layout that lof-jax knows",
            count,
        )
    return layouts[ranked[0]] if ranked else _numbered("joint", count)


def proportion_cost(points: Float[np.ndarray, "row joint 3"], names: Sequence[str]) -> float:
    """How far the distances in the picture are from a human's, as a mean absolute log ratio.

    Foreshortening changes a distance by tens of per cent; a wrong name, by several times.
    """
    shares = usual_distances(names)
    if len(shares) < _LEAST_DISTANCES or not len(points):
        return np.inf
    first, second = np.array(list(shares)).T
    expected = np.array(list(shares.values()))
    pixels = np.where(points[..., 2:] >= _LEAST_CONFIDENCE, points[..., :2], np.nan)
    lengths = np.linalg.norm(pixels[:, first] - pixels[:, second], axis=-1)
    lengths = lengths[(lengths > 0).sum(axis=-1) >= _LEAST_DISTANCES]
    if not len(lengths):
        return np.inf
    heights = np.nansum(lengths, axis=-1) / (np.isfinite(lengths) @ expected)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        typical = np.nanmedian(lengths / heights[:, None], axis=0)
    ratios = np.log((typical + _PADDING) / (expected + _PADDING))
    # A bone that points at the camera looks short, and nothing makes one look long.
    return float(np.nanmean(np.where(ratios > 0, 1.5 * ratios, -0.5 * ratios)))
