"""Every solution of a pure integer recourse, listed once, where it falls into independent blocks that have few.

A *piece* is one block of one scenario. With a fixed T, a solution of it is feasible exactly when each of some
*tenders*, rows of T or -T times the first stage, reaches the level that the solution *needs*. So all pieces are priced
and evaluated at once, in arrays and with no solver.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...engine.arrays import Floats, Ints
from ...engine.decomposition.coupling import components
from ...engine.decomposition.tolerances import Tolerances
from ...engine.model import Block, NodeValues, Share, Structure
from ...engine.parallel.clock import check_time
from ...engine.parallel.communicator import Communicator

#: A block may have this many solutions. With more, a MILP solver finds the best about as soon as a pass over them.
MOST_SOLUTIONS = 2048
#: Every rank holds the whole table, of at most this many numbers.
MOST_NUMBERS = 20_000_000
#: A row may be broken by this much, which allows for rounding and is well within what the final check accepts.
ROOM = Tolerances.feasibility / 10


@dataclass(frozen=True, eq=False)
class Listing:
    """The same on all ranks. Pieces run over the scenarios of one block after another.

    Solution ``j`` of piece ``k`` has the weighted cost ``costs[k, j]``, infinite if it is infeasible as the last always
    is, and needs the tenders ``links[k]`` to reach ``needs[k, j]``. The last tender is 0, and fills short rows.
    """

    tenders: csr_array
    links: Ints
    costs: Floats
    needs: Floats
    constant: float
    leaves: Block
    #: Each block's columns, and their values in each of its solutions.
    blocks: list[tuple[Ints, Floats]]

    @classmethod
    def of(cls, share: Share, structure: Structure, comm: Communicator) -> "Listing | None":
        """Collectively; None if the recourse is not of this kind."""
        tree, size = share.tree, structure.size(np.bincount(share.tree.stage))
        if structure.stages != 2 or structure.integers[1] < structure.columns[1] or size > MOST_NUMBERS:
            return None
        blocks = share.gathered(tree.stage == 1, comm).blocks
        return _listed(blocks[0], tree.probability[blocks[0].nodes]) if len(blocks) == 1 else None

    def within(self, levels: Floats) -> Floats:
        """``costs``, but infinite for the solutions that need more than these levels."""
        met = np.ones(self.costs.shape, dtype=bool)
        for slot, links in enumerate(self.links.T):
            met &= self.needs[..., slot] <= levels[links, None]
        return np.where(met, self.costs, np.inf)

    def best(self, x: Floats) -> tuple[float, Ints]:
        """The expected recourse of a first stage, and the solution that each piece takes."""
        costs = self.within(self.tenders @ x + ROOM)
        return self.constant + float(costs.min(axis=1).sum()), costs.argmin(axis=1)

    def highest(self, needs: Floats) -> Floats:
        """For each tender the highest of these needs, a row for each piece."""
        levels = np.append(np.full(self.tenders.shape[0] - 1, -np.inf), 0.0)
        np.maximum.at(levels, self.links, needs)
        return levels

    def response(self, choices: Ints) -> NodeValues:
        """Every scenario's values, given each piece's solution."""
        values = np.zeros((len(self.leaves.nodes), self.leaves.template.width))
        for (columns, solutions), chosen in zip(self.blocks, choices.reshape(-1, len(values)), strict=True):
            values[:, columns] = solutions[chosen]
        return NodeValues.of(self.leaves.template, self.leaves.nodes, values)


def _listed(leaves: Block, weights: Floats) -> Listing | None:
    template, at, count = leaves.template, leaves.template.layout, len(weights)
    own, entries = template.entry_columns >= template.inherited, leaves.compact(at.matrix)
    lower, upper, row_lower, row_upper = map(leaves.compact, (at.lower, at.upper, at.row_lower, at.row_upper))
    if not template.integer.all() or not template.width or np.ptp(entries[:, ~own], axis=0).any():
        return None
    link = template.split(leaves.numbers(0))[1]
    link.eliminate_zeros()
    linking = np.diff(link.indptr) > 0
    rows, columns, entries = template.entry_rows[own], template.entry_columns[own] - template.inherited, entries[:, own]
    row_block, column_block = np.split(components(rows, columns, template.height, template.width), [template.height])

    # Each finite side of a linking row bounds one tender from below.
    signs, sided = np.nonzero(linking & np.isfinite([row_lower.max(axis=0), row_upper.min(axis=0)]))
    signs = 1 - 2 * signs
    forms, tender_of = np.unique(signs[:, None] * link[sided].toarray() + 0.0, axis=0, return_inverse=True)

    blocks, tables, (most, widest) = [], [], (0, 1)
    for block in range(total := int(np.append(row_block, column_block).max()) + 1):
        check_time()
        mine, here, inside = (np.flatnonzero(each == block) for each in (column_block, row_block, row_block[rows]))
        if len(entries) * len(here) * len(mine) > MOST_NUMBERS:
            return None
        matrix = np.zeros((len(entries), len(here), len(mine)))
        matrix[:, np.searchsorted(here, rows[inside]), np.searchsorted(mine, columns[inside])] = entries[:, inside]
        alone = here[~linking[here]]
        limits = lower[:, mine], upper[:, mine], row_lower[:, alone], row_upper[:, alone]
        if (solutions := _solutions(matrix[:, ~linking[here]], *limits)) is None:
            return None
        sides = np.flatnonzero(row_block[sided] == block)
        links, slots = np.unique(tender_of[sides], return_inverse=True)
        most, widest = max(most, len(solutions)), max(widest, len(links))
        if (
            most * max(count * total * (widest + 1), count * len(here), max(len(lower), len(upper)) * len(mine))
            > MOST_NUMBERS
        ):
            return None
        activity = solutions @ matrix.transpose(0, 2, 1)
        short, over = row_lower[:, None, here] - activity, activity - row_upper[:, None, here]
        feasible = (np.maximum(short, over)[..., ~linking[here]] <= ROOM).all(axis=2)
        outside = np.maximum(lower[:, None, mine] - solutions, solutions - upper[:, None, mine])
        costs = weights[:, None] * (leaves.compact(at.cost)[:, mine] @ solutions.T)
        needs = np.full((count, len(solutions), len(links)), -np.inf)
        for slot, sign, row in zip(slots, signs[sides], np.searchsorted(here, sided[sides]), strict=True):
            needs[..., slot] = np.maximum(needs[..., slot], (short if sign > 0 else over)[..., row])
        blocks.append((mine, solutions))
        tables.append((links, np.where(feasible & (outside <= ROOM).all(axis=2), costs, np.inf), needs))

    all_links = np.full((total, count, widest), len(forms))
    all_costs, all_needs = np.full((total, count, most + 1), np.inf), np.full((total, count, most + 1, widest), -np.inf)
    for block, (links, costs, needs) in enumerate(tables):
        all_links[block, :, : len(links)], all_costs[block, :, : costs.shape[1]] = links, costs
        all_needs[block, :, : costs.shape[1], : len(links)] = needs
    tenders = csr_array(np.vstack((forms, np.zeros(template.inherited))))
    pieces = all_links.reshape(-1, widest), all_costs.reshape(-1, most + 1), all_needs.reshape(-1, most + 1, widest)
    return Listing(tenders, *pieces, float(weights @ leaves.at(at.offset)[:, 0]), leaves, blocks)


def _solutions(matrix: Floats, lower: Floats, upper: Floats, row_lower: Floats, row_upper: Floats) -> Floats | None:
    """The whole vectors that may meet these rows in some scenario; None if there are too many.

    All arguments run over the scenarios first. Columns are fixed in turn, and what cannot be completed is dropped.
    """
    low, high = np.ceil(lower.min(axis=0) - ROOM), np.floor(upper.max(axis=0) + ROOM)
    if not (high - low < MOST_SOLUTIONS).all():
        return None
    ends = np.array([matrix.min(axis=0), matrix.max(axis=0)])
    corners = np.concatenate((ends * low, ends * high))
    # The least and the most that the columns from each on can add to each row.
    least, most = (np.cumsum(each[:, ::-1], axis=1)[:, ::-1] - each for each in (corners.min(0), corners.max(0)))
    floor, ceiling = row_lower.min(axis=0) - ROOM, row_upper.max(axis=0) + ROOM
    partial, sums = np.zeros((1, 0)), np.zeros((2, 1, len(floor)))
    for column in range(len(low)):
        values = np.arange(low[column], high[column] + 1)
        if len(partial) * len(values) * (1 + len(floor)) > MOST_NUMBERS:
            return None
        reached = sums[:, :, None] + np.sort(ends[:, None, :, column] * values[:, None], axis=0)[:, None]
        possible = (reached[0] + least[:, column] <= ceiling) & (reached[1] + most[:, column] >= floor)
        old, new = np.nonzero(possible.all(axis=2))
        if len(old) > 4 * MOST_SOLUTIONS:  # later columns may yet rule most of them out
            return None
        partial, sums = np.column_stack((partial[old], values[new])), reached[:, old, new]
    return partial if len(partial) <= MOST_SOLUTIONS else None
