"""A skeleton as animation programs hold one: a rest pose, and a rotation for each node."""

import dataclasses

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation


@dataclasses.dataclass(frozen=True, eq=False)
class Node:
    name: str
    parent: int
    """An earlier node, or -1 for the root. Nodes are listed depth first."""
    offset: Float[np.ndarray, "3"]
    """From the parent, in the rest pose, in which no node is turned."""
    rotations: Rotation
    """One per frame, in the parent's axes."""
    translations: Float[np.ndarray, "frame 3"] | None = None
    """Takes the offset's place, for a node that moves within its parent."""


@dataclasses.dataclass(frozen=True, eq=False)
class Armature:
    """In metres, with +Y up. At rest a person faces +Z with the arms out."""

    nodes: tuple[Node, ...]
    fps: float

    @property
    def num_frames(self) -> int:
        return len(self.nodes[0].rotations)

    def children(self, parent: int) -> list[int]:
        return [index for index, node in enumerate(self.nodes) if node.parent == parent]

    @property
    def rest_positions(self) -> Float[np.ndarray, "node 3"]:
        positions = np.zeros((len(self.nodes), 3))
        for index, node in enumerate(self.nodes):
            positions[index] = node.offset + (positions[node.parent] if index else 0)
        return positions
