"""Describes a piece of the skeleton in arrays, padded so that all pieces share compiled code."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.motion.bone_lengths import LengthSample, Measured
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.motion.whole_take.partition import Piece
from lof_jax.motion.whole_take.problem import Layout

_SHORTEST, _UNKNOWN_LENGTH = 0.005, 0.2


class Shape(NamedTuple):
    """There are slots for one limb fewer than joints, and then for the second neighbours."""

    joints: int
    second_neighbours: int

    @classmethod
    def of(cls, pieces: Sequence[Piece]) -> "Shape":
        joints = max(len(piece.joints) for piece in pieces)
        return cls(max(joints, 2), max(len(piece.second_neighbours) for piece in pieces))


def lay_out(
    piece: Piece,
    shape: Shape,
    skeleton: Skeleton,
    sample: LengthSample,
    given_lengths: Float[np.ndarray, " limb"],
    options: EstimatorOptions = DEFAULTS,
) -> Layout:
    limbs, count = list(piece.limbs), shape.joints - 1 + shape.second_neighbours
    slots = np.r_[: len(limbs), shape.joints - 1 : shape.joints - 1 + len(piece.second_neighbours)]
    ends, used = np.full((count, 2), piece.joints[0]), np.isin(np.arange(count), slots)
    ends[slots] = piece.ends(skeleton)
    given, rigid = np.full(count, np.nan), np.zeros(count, bool)
    given[: len(limbs)] = given_lengths[limbs]
    rigid[: len(limbs)] = np.array(skeleton.rigid, bool)[limbs] | (given_lengths[limbs] > 0)

    measured = sample.measure(ends)
    slot_of = {frozenset(ends[slot].tolist()): slot for slot in slots}
    twins = [
        slot_of.get(frozenset(skeleton.mirror[pair].tolist()), i) for i, pair in enumerate(ends)
    ]
    lengths = _with_twins(measured, given, np.array(twins), sample.independent_frames, options)
    known = used & (lengths > _SHORTEST)
    lengths = np.where(known, lengths, _UNKNOWN_LENGTH)
    flexible = np.hypot(measured.length_std, options.flexible_length_std)
    share = np.where(rigid, options.rigid_length_std, flexible)
    wanted = np.where(
        np.arange(count) < shape.joints - 1, options.limb_lengths, options.second_neighbours
    )

    joints, local = np.eye(shape.joints), np.searchsorted(piece.joints, ends)
    roots, pinned = np.zeros((2, shape.joints), bool)
    roots[: len(piece.joints)] = [skeleton.parents[joint] < 0 for joint in piece.joints]
    pinned[: len(piece.joints)] = [joint in piece.pinned for joint in piece.joints]
    arrays: dict[str, Any] = {
        "incidence": np.concatenate([joints, joints[local[:, 1]] - joints[local[:, 0]]]),
        # A root is smooth in the world, and every other joint relative to its parent.
        "smoothed": np.concatenate([roots & ~pinned, np.arange(count) < len(limbs)])
        & options.smoothness,
        "held": known & wanted,
        "rigid": rigid,
        "lengths": lengths,
        "length_std": np.hypot(share * lengths, options.shared_error * sample.ray_error),
        "pinned": pinned,
    }
    return Layout(**arrays)


def _with_twins(
    measured: Measured,
    given: np.ndarray,
    twins: np.ndarray,
    independent_frames: float,
    options: EstimatorOptions,
) -> Float[np.ndarray, " bone"]:
    """The given lengths, and the measured ones drawn to their twins' by their standard errors."""
    own = np.where(given > 0, given, measured.lengths)
    variance = np.where(given > 0, 0, measured.standard_error**2 / independent_frames)
    pull = variance / (variance + variance[twins] + (options.asymmetry_std * own) ** 2 + 1e-30)
    return np.where(np.isnan(own), own[twins], own + np.nan_to_num(pull * (own[twins] - own)))
