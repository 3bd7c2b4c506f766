"""Which nodes face the same problem, so that they can share cuts and solves.

Two nodes have the same *future* if their children are of the same kinds, with the same conditional probabilities.
They are of the same *kind* if their own data is equal too. With independent stages, each stage has one future.
Both are 64-bit hashes of the data alone, so they mean the same on any rank, and in a checkpoint.
"""

from collections.abc import Sequence

import numpy as np

from ...engine.arrays import Floats, Ints, offsets, ranges
from ...engine.model import Block, Tree
from ...engine.model.fingerprint import mix, node_hashes


def masses(tree: Tree) -> Floats:
    """The unit in which each node's subtree is valued: its probability, or failing that the greatest below it."""
    mass = tree.probability.copy()
    for stage in range(tree.stage_count - 1, 0, -1):
        nodes = np.flatnonzero((tree.stage == stage) & (tree.probability[tree.parent] == 0))
        np.maximum.at(mass, tree.parent[nodes], mass[nodes])
    return mass


def costed(block: Block, tree: Tree) -> list[Block]:
    """The block's nodes, those of probability zero apart and without costs: they need only be feasible."""
    if (counts := tree.probability[block.nodes] != 0).all():
        return [block]
    parts = block.take(np.flatnonzero(counts)), block.take(np.flatnonzero(~counts)).costless()
    return [part for part in parts if len(part.nodes)]


class Equivalence:
    """For the nodes of ``blocks``, which hold whole subtrees. Arrays have an entry for every node of the tree."""

    def __init__(self, blocks: Sequence[Block], tree: Tree) -> None:
        #: ``weight`` is a node's mass relative to its parent's.
        self.mass = masses(tree)
        above = self.mass[tree.parent]
        self.weight = np.divide(self.mass, above, out=np.zeros(tree.node_count), where=above > 0)
        self.kind, self.future = np.zeros((2, tree.node_count), dtype=np.uint64)
        branch = np.zeros(tree.node_count, dtype=np.uint64)
        for block in sorted(blocks, key=lambda block: -tree.stage[block.nodes[0]]):
            nodes = block.nodes
            self.kind[nodes] = mix(node_hashes(block) + mix(self.future[nodes] + np.uint64(tree.stage[nodes[0]])))
            branch[nodes] = mix(self.kind[nodes] + mix(rounded(self.weight[nodes]).view(np.uint64)))
            np.add.at(self.future, tree.parent[nodes], branch[nodes])
        held = np.concatenate([np.zeros(0, dtype=np.int64), *(block.nodes for block in blocks)])
        self._children = held[np.lexsort((branch[held], tree.parent[held]))]
        self.child_count = np.bincount(tree.parent[held], minlength=tree.node_count)
        self._starts = offsets(self.child_count)

    def children(self, nodes: Ints) -> Ints:
        """The children of each of these nodes in turn, in an order that is the same for nodes of one future."""
        return self._children[ranges(self._starts[nodes], self.child_count[nodes])]

    def child(self, nodes: Ints, ordinal: int) -> Ints:
        return self._children[self._starts[nodes] + ordinal]


def rounded(values: Floats) -> Floats:
    """Rounded to about 12 digits, so that numbers which differ only by floating-point error mostly become equal."""
    bits = np.ascontiguousarray(values + 0.0).view(np.uint64)
    return ((bits + np.uint64(1 << 11)) >> np.uint64(12) << np.uint64(12)).view(np.float64)
