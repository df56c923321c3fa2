"""A skeleton as data."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence

import jax
import numpy as np
from jaxtyping import Bool, Int

from lof_jax.errors import InputError


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Skeleton:
    """Named joints in a tree, or in several trees. It passes through `jax.jit` as a constant.

    A limb is (parent, child), and limbs are ordered by their child's index.

    Attributes:
        name: Of a built-in skeleton, or any other.
        joint_names: In the order of the keypoints.
        parents: Each joint's parent; -1 marks a root.
        mirror_pairs: (left, right) indices of joints that a detector may confuse.
        rigid: For each limb, whether its length stays constant as the body moves.
    """

    name: str
    joint_names: tuple[str, ...]
    parents: tuple[int, ...]
    mirror_pairs: tuple[tuple[int, int], ...]
    rigid: tuple[bool, ...]

    @classmethod
    def from_parents(
        cls,
        joint_names: Sequence[str],
        parents: Sequence[int],
        *,
        name: str = "custom",
        mirror_pairs: Iterable[tuple[int, int]] | None = None,
        rigid: Sequence[bool] | None = None,
    ) -> "Skeleton":
        """From the attributes of the same names, once it has checked the tree.

        By default `left_x` mirrors `right_x`, and every limb is rigid.
        """
        names, parents = tuple(map(str, joint_names)), tuple(map(int, parents))
        if not names or not len(names) == len(set(names)) == len(parents):
            raise InputError(
                f"Skeleton {name} has {len(names)} joints, {len(set(names))} different names and "
                f"{len(parents)} parents. Give every joint its own name and one parent."
            )
        if not all(-1 <= parent < len(names) for parent in parents):
            raise InputError(
                f"Skeleton {name} has parents {parents}. Each must be a joint's index, or -1."
            )
        if mirror_pairs is None:
            mirror_pairs = [
                (left, names.index(twin))
                for left, joint in enumerate(names)
                if joint.startswith("left_") and (twin := "right" + joint[4:]) in names
            ]
        pairs = tuple((int(left), int(right)) for left, right in mirror_pairs)
        paired = [joint for pair in pairs for joint in pair]
        if len(set(paired) & set(range(len(names)))) != len(paired):
            raise InputError(
                f"Skeleton {name} has mirror pairs {pairs}. A joint may be in one pair only."
            )
        num_limbs = sum(parent >= 0 for parent in parents)
        rigid = (True,) * num_limbs if rigid is None else tuple(map(bool, rigid))
        if len(rigid) != num_limbs:
            raise InputError(
                f"Skeleton {name} has {num_limbs} limbs and {len(rigid)} `rigid` flags. "
                "Give one for each limb."
            )
        skeleton = cls(name, names, parents, pairs, rigid)
        if looped := set(names) - {names[joint] for joint in skeleton.roots_first}:
            raise InputError(
                f"Skeleton {name}: the parents of {', '.join(sorted(looped))} run in a circle. "
                "Make one joint the root."
            )
        return skeleton

    @classmethod
    def from_limbs(
        cls,
        joint_names: Sequence[str],
        limbs: Int[np.ndarray, "limb 2"],
        *,
        name: str = "custom",
        mirror_pairs: Iterable[tuple[int, int]] | None = None,
        rigid: Sequence[bool] | None = None,
    ) -> "Skeleton":
        """As `from_parents`, from (limb, 2) joint indices in any order, which `rigid` follows.

        Pairs that point against the tree are reversed.
        """
        joints = range(len(joint_names))
        if not np.isin(limbs, joints).all():
            raise InputError(
                f"Skeleton {name} has {len(joints)} joints, and its limbs name others. "
                "Give each limb as two joint indices, counted from 0."
            )
        parents: dict[int, int] = {}
        for root in sorted(joints, key=lambda joint: joint in limbs[:, 1]):
            reached = [] if root in parents else [root]
            parents.setdefault(root, -1)
            for joint in reached:
                ends = limbs[(limbs == joint).any(axis=-1)].ravel().tolist()
                children = [end for end in dict.fromkeys(ends) if end not in parents]
                parents |= dict.fromkeys(children, joint)
                reached += children
        tree = cls.from_parents(
            joint_names, [parents[joint] for joint in joints], name=name, mirror_pairs=mirror_pairs
        )
        if tree.num_limbs != len(limbs):
            raise InputError(
                f"The limbs of skeleton {name} close a loop or repeat. Leave some out, so that "
                "one path at most joins any two joints."
            )
        if rigid is None:
            return tree
        order = np.argsort(tree.find_limbs(limbs)[0])
        return dataclasses.replace(tree, rigid=tuple(bool(rigid[limb]) for limb in order))

    @property
    def num_joints(self) -> int:
        """The number of joints."""
        return len(self.joint_names)

    @property
    def num_limbs(self) -> int:
        """The number of joints that have a parent."""
        return len(self.rigid)

    @property
    def limbs(self) -> Int[np.ndarray, "limb 2"]:
        """(limb, 2) indices of parent and child."""
        limbs = [(parent, child) for child, parent in enumerate(self.parents) if parent >= 0]
        return np.array(limbs, dtype=np.int32).reshape(-1, 2)

    @functools.cached_property
    def roots_first(self) -> tuple[int, ...]:
        """The joints, each after its parent."""
        order = [joint for joint, parent in enumerate(self.parents) if parent < 0]
        for joint in order:
            order.extend(child for child, parent in enumerate(self.parents) if parent == joint)
        return tuple(order)

    @property
    def mirror(self) -> Int[np.ndarray, " joint"]:
        """Each joint's twin on the other side; a joint on the midline is its own."""
        twins = np.arange(self.num_joints)
        for left, right in self.mirror_pairs:
            twins[left], twins[right] = right, left
        return twins

    def is_part(self, *parts: str) -> Bool[np.ndarray, " joint"]:
        """Which joints are one of these parts, on either side: "hip" marks `left_hip` too."""
        return np.array([name.endswith(parts) for name in self.joint_names])

    def find_joints(self, other: "Skeleton") -> Int[np.ndarray, " other_joint"]:
        """The index here of each of `other`'s joints."""
        if absent := [name for name in other.joint_names if name not in self.joint_names]:
            raise InputError(
                f"Skeleton {other.name} needs {', '.join(absent)}, which the keypoints do not "
                f"have. Choose a skeleton made of these joints: {', '.join(self.joint_names)}."
            )
        return np.array([self.joint_names.index(name) for name in other.joint_names])

    def find_limbs(
        self, ends: Int[np.ndarray, "pair 2"]
    ) -> tuple[Int[np.ndarray, " pair"], Int[np.ndarray, " pair"]]:
        """The limb that joins each pair of joints, and its sign: 1, -1 if reversed, 0 if none."""
        known = {}
        for limb, (parent, child) in enumerate(self.limbs.tolist()):
            known |= {(parent, child): (limb, 1), (child, parent): (limb, -1)}
        found = np.array([known.get((a, b), (0, 0)) for a, b in ends.tolist()], dtype=np.int32)
        return found.reshape(-1, 2)[:, 0], found.reshape(-1, 2)[:, 1]
