"""The part of a scenario problem that one rank holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..parallel.communicator import Communicator
from .block import Block, Template
from .program import Program
from .tree import Tree


@dataclass(frozen=True, eq=False)
class Share:
    """The whole tree's shape, with the numbers of the root and of every node on the paths of ``scenarios``.

    ``scenarios`` increases and may be empty. Costs are always to be minimised; ``maximize`` records that the user's
    were negated. A node has the same columns, rows and numbers whichever rank builds it.
    """

    tree: Tree
    blocks: tuple[Block, ...]
    scenarios: Ints
    maximize: bool = False

    @cached_property
    def block_of(self) -> Ints:
        """For each node of the tree, the position of its block, or -1 if it is not held here."""
        found = np.full(self.tree.node_count, -1, dtype=np.int64)
        for position, block in enumerate(self.blocks):
            found[block.nodes] = position
        return found

    @property
    def nodes(self) -> Ints:
        """The nodes held here."""
        return np.flatnonzero(self.block_of >= 0)

    def node(self, node: int) -> tuple[Template, Floats]:
        """The template and the numbers of a node that is held here."""
        if self.block_of[node] < 0:
            raise KeyError(f"node {node} is not in this share")
        block = self.blocks[self.block_of[node]]
        return block.template, block.numbers(int(np.searchsorted(block.nodes, node)))

    def first_stage(self) -> Program:
        """The root's program, with its costs times its probability."""
        template, numbers = self.node(0)
        first, weight = template.split(numbers)[0], float(self.tree.probability[0])
        hessian = None if first.hessian is None else first.hessian * weight
        return replace(first, cost=first.cost * weight, hessian=hessian, offset=first.offset * weight)

    def with_root(self, values: Floats) -> "Share":
        """The share with the root's columns fixed at ``values``, which are taken to meet its rows."""
        template, numbers = self.node(0)
        at = template.layout
        numbers[at.lower] = numbers[at.upper] = values
        numbers[at.row_lower], numbers[at.row_upper] = -np.inf, np.inf
        root = Block.of(replace(template, numbers=numbers), np.array([0]))
        return replace(self, blocks=tuple(root if block.nodes[0] == 0 else block for block in self.blocks))

    def owned(self, comm: Communicator) -> Bools:
        """Collectively, the nodes that this rank answers for: each is held by several, perhaps, but owned by one."""
        owned, shared = self.block_of >= 0, np.flatnonzero(np.bincount(self.tree.parent[1:], minlength=1))
        shared = np.union1d(shared, [0])
        owned[shared] = comm.min(np.where(owned[shared], comm.rank, comm.size)) == comm.rank
        return owned

    def constant_cost(self, comm: Communicator) -> float:
        """Collectively, the expected cost that no decision changes: the constants, and that of the fixed columns."""
        weights, total = self.tree.probability * self.owned(comm), 0.0
        for block in self.blocks:
            at = block.template.layout
            cost, lower, upper, offset = map(block.compact, (at.cost, at.lower, at.upper, at.offset))
            total += (weights[block.nodes] * (offset[:, 0] + np.vecdot(cost, np.where(lower == upper, lower, 0)))).sum()
        return float(comm.sum(np.array([total]))[0])

    def within(self, wanted: Bools) -> tuple[Block, ...]:
        """The blocks of those ``wanted`` nodes that are held here."""
        blocks = (block.take(np.flatnonzero(wanted[block.nodes])) for block in self.blocks)
        return tuple(block for block in blocks if len(block.nodes))

    def gathered(self, wanted: Bools, comm: Communicator) -> "Share":
        """Collectively, a share without scenarios that holds the ``wanted`` nodes, on every rank."""
        blocks = merged([block for part in comm.collect(self.within(wanted)) for block in part], self.tree)
        return replace(self, blocks=blocks, scenarios=self.scenarios[:0])

    def take(self, scenarios: Ints) -> "Share":
        """The share that holds only these of the scenarios held here."""
        wanted = np.zeros(self.tree.node_count, dtype=bool)
        wanted[self.tree.nodes_of(scenarios)] = wanted[0] = True
        return replace(self, blocks=self.within(wanted), scenarios=np.sort(scenarios))

    def redistribute(self, owner: Ints, comm: Communicator) -> "Share":
        """Collectively move every scenario ``s`` to rank ``owner[s]``."""
        if comm.size == 1:
            return self
        parts = (self.take(self.scenarios[owner[self.scenarios] == rank]) for rank in range(comm.size))
        received = comm.exchange([part.blocks for part in parts])
        blocks = merged([block for part in received for block in part], self.tree)
        return replace(self, blocks=blocks, scenarios=np.flatnonzero(owner == comm.rank))


def merged(blocks: Sequence[Block], tree: Tree) -> tuple[Block, ...]:
    """The same nodes in one block for each stage and shape."""
    kinds: dict[tuple[object, ...], list[list[Block]]] = {}
    for block in blocks:
        template = block.template
        key = (int(tree.stage[block.nodes[0]]), template.columns, template.entry_columns.tobytes())
        groups = kinds.setdefault(key, [])
        if (group := next((each for each in groups if each[0].template.same_shape(template)), None)) is None:
            groups.append(group := [])
        group.append(block)
    return tuple(group[0] if len(group) == 1 else Block.join(group) for groups in kinds.values() for group in groups)
