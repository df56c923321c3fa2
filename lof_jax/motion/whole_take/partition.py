"""Cuts a skeleton into pieces that are solved one after another.

A solve costs the cube of its joints, so pieces of bounded size keep the whole linear in joints.
The trunk and limbs come first. Hands, feet and face follow, pinned to the joints that they hang on.
"""

import dataclasses
import functools
import itertools

import numpy as np
from jaxtyping import Int

from lof_jax.body.anatomy import KNOWN_JOINTS
from lof_jax.body.skeleton import Skeleton

_MOST_JOINTS_UNCUT = 18
# Their 48 coordinates fill whole vector registers, which makes a solve far faster than one of 17.
_JOINTS_PER_PIECE = 16


@dataclasses.dataclass(frozen=True)
class Piece:
    joints: tuple[int, ...]
    pinned: frozenset[int]
    """Those of `joints` that an earlier piece placed."""
    limbs: tuple[int, ...]
    second_neighbours: tuple[tuple[int, int], ...]
    """Pairs of joints two limbs apart. Their distance varies little across a trunk or a foot."""

    def ends(self, skeleton: Skeleton) -> Int[np.ndarray, "bone 2"]:
        return np.array([*skeleton.limbs[list(self.limbs)], *self.second_neighbours], int).reshape(
            -1, 2
        )


@functools.cache
def cut_into_pieces(skeleton: Skeleton) -> tuple[Piece, ...]:
    def rank(joint: int) -> int:
        name = skeleton.joint_names[joint]
        return KNOWN_JOINTS.index(name) if name in KNOWN_JOINTS else len(KNOWN_JOINTS)

    def lineage(joint: int) -> list[int]:
        """From the root down to the joint."""
        line = [joint]
        while skeleton.parents[line[-1]] >= 0:
            line.append(skeleton.parents[line[-1]])
        return line[::-1]

    by_rank = sorted(skeleton.roots_first, key=rank)
    order = list(dict.fromkeys(itertools.chain.from_iterable(map(lineage, by_rank))))

    def with_parents(joints: list[int]) -> list[int]:
        return sorted({*joints, *(skeleton.parents[joint] for joint in joints)} - {-1})

    most = _JOINTS_PER_PIECE if len(order) > _MOST_JOINTS_UNCUT else len(order)
    # Going depth first keeps a finger in one piece, so that few joints are there only as pins.
    order[most:] = sorted(order[most:], key=lineage)
    groups: list[list[int]] = [[]]
    for joint in order:
        if len(with_parents([*groups[-1], joint])) > most:
            groups.append([])
        groups[-1].append(joint)
    return tuple(_piece(skeleton, with_parents(group), group) for group in groups)


def _piece(skeleton: Skeleton, joints: list[int], free: list[int]) -> Piece:
    limbs = [limb for limb, (_, child) in enumerate(skeleton.limbs) if child in free]
    ends = [set(pair) for pair in skeleton.limbs[limbs].tolist()]
    second_neighbours = [
        (min(a ^ b), max(a ^ b)) for a, b in itertools.combinations(ends, 2) if a & b
    ]
    pinned = frozenset(joints) - set(free)
    return Piece(
        tuple(joints), pinned, tuple(limbs), tuple(second_neighbours[: 2 * _MOST_JOINTS_UNCUT])
    )
