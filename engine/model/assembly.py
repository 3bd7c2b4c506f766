"""Several nodes as one program: the extensive form of a tree, a bundle of scenarios, or a subtree."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Ints, offsets
from .block import Block
from .decisions import NodeValues
from .program import Program
from .share import Share


@dataclass(frozen=True, eq=False)
class Assembly:
    """Node ``nodes[i]`` has the columns from ``column_starts[i]`` to ``column_starts[i + 1]``, and rows likewise.

    ``link`` has the rows' coefficients on the columns that the topmost nodes inherit; none if the root is included.
    """

    program: Program
    link: csr_array
    nodes: Ints
    column_starts: Ints
    row_starts: Ints
    blocks: tuple[Block, ...]

    def columns(self, block: Block) -> Ints:
        """The program's columns for each node of one of ``blocks``, a row for each node."""
        return self.column_starts[np.searchsorted(self.nodes, block.nodes), None] + np.arange(block.template.width)

    def rows(self, block: Block) -> Ints:
        """The program's rows for each node of one of ``blocks``."""
        return self.row_starts[np.searchsorted(self.nodes, block.nodes), None] + np.arange(block.template.height)

    def by_node(self, values: Floats) -> list[NodeValues]:
        """A solution of the program, cut into its nodes."""
        return [NodeValues.of(block.template, block.nodes, values[self.columns(block)]) for block in self.blocks]


def assemble(share: Share, nodes: Ints | None = None, weights: Floats | None = None) -> Assembly:
    """One program for ``nodes`` (by default all that the share holds), with their costs times ``weights``.

    ``nodes`` increases, and every parent is among them, except that the topmost nodes may have one parent outside.
    The weights default to the nodes' probabilities.
    """
    nodes = share.nodes if nodes is None else nodes
    weights = share.tree.probability[nodes] if weights is None else weights
    kinds = share.block_of[nodes]
    blocks = tuple(share.blocks[kind].holding(nodes[kinds == kind]) for kind in np.unique(kinds))
    sizes = np.array([(b.template.width, b.template.height, b.template.inherited) for b in share.blocks])[kinds]
    column_starts, row_starts, inherited = offsets(sizes[:, 0]), offsets(sizes[:, 1]), sizes[:, 2]
    width, height, outside = int(column_starts[-1]), int(row_starts[-1]), int(inherited[0])

    cost, lower, upper, integer = np.empty(width), np.empty(width), np.empty(width), np.empty(width, dtype=bool)
    row_lower, row_upper = np.empty(height), np.empty(height)
    entries, quadratic, offset = [], [], 0.0
    for block in blocks:
        template, at = block.template, block.template.layout
        places = np.searchsorted(nodes, block.nodes)
        weight = weights[places, None]
        columns = column_starts[places, None] + np.arange(template.width)
        rows = row_starts[places, None] + np.arange(template.height)
        cost[columns], integer[columns] = weight * block.at(at.cost), template.integer
        lower[columns], upper[columns] = block.at(at.lower), block.at(at.upper)
        row_lower[rows], row_upper[rows] = block.at(at.row_lower), block.at(at.row_upper)
        offset += float((weight * block.at(at.offset)).sum())
        quadratic.append(
            (weight * block.at(at.hessian), columns[:, template.hessian_rows], columns[:, template.hessian_columns])
        )

        # Climb from each node until every path position that it uses has met the ancestor that owns it.
        used, use = np.unique(template.entry_columns, return_inverse=True)
        found = np.tile(used, (len(places), 1))
        pending = found >= outside
        while pending.any():
            within = used - inherited[places, None]
            here = pending & (within >= 0)
            found[here] = (outside + column_starts[places, None] + within)[here]
            pending &= ~here
            places = np.searchsorted(nodes, share.tree.parent[nodes[places]])
        entries.append((block.at(at.matrix), rows[:, template.entry_rows], found[:, use]))

    matrix, hessian = _sparse(entries, (height, outside + width)), _sparse(quadratic, (width, width))
    own = matrix[:, outside:] if outside else matrix
    program = Program(cost, lower, upper, own, row_lower, row_upper, integer, hessian, offset)
    return Assembly(program, matrix[:, :outside], nodes, column_starts, row_starts, blocks)


def _sparse(parts: list[tuple[Floats, Ints, Ints]], shape: tuple[int, int]) -> csr_array:
    values, rows, columns = (np.concatenate([part[field].ravel() for part in parts]) for field in range(3))
    return csr_array((values, (rows, columns)), shape=shape)
