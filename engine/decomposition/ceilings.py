"""How large a recourse column need ever be, in each scenario, whatever the first stage is.

A row may limit it. Or it may be an arc of a network in the matrix, on which less flow costs no more and breaks no other
row. Some optimal flow then has no cycle, and each of its paths ends at a demand that needs it or starts at a supply
that must leave (Ahuja, Magnanti and Orlin, 1993, chapter 3). A single row that asks for enough is such a network too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Bools, Floats, Ints
from ..model import Block, Program
from .coupling import scatter
from .scaling.propagation import extreme

#: An arc that gains or loses less than this part of its flow does so by rounding.
CONSERVED = 1e-12


class Inequalities(NamedTuple):
    """Rows ``entries x <= sides``. An entry has its least and its greatest value, and a side its greatest."""

    rows: Ints
    columns: Ints
    entries: Floats
    sides: Floats


@dataclass(frozen=True, eq=False)
class Intervals:
    """The least and the greatest of a block's numbers, as two rows. Columns are those of the path vector."""

    rows: Ints
    columns: Ints
    entries: Floats
    box: Floats
    row_lower: Floats
    row_upper: Floats
    #: The continuous recourse columns that start at 0 and never gain by rising.
    costly: Bools

    @classmethod
    def of(cls, block: Block, first: Program) -> "Intervals":
        template, at = block.template, block.template.layout
        numbers = np.tile(template.numbers, (2, 1))
        numbers[:, block.slots] = block.table.min(axis=0), block.table.max(axis=0)
        real = numbers[:, at.matrix].any(axis=0)
        costly = (numbers[0, at.cost] >= 0) & ~numbers[:, at.lower].any(axis=0) & ~template.integer
        costly[template.hessian_rows] = False
        return cls(
            template.entry_rows[real],
            template.entry_columns[real],
            numbers[:, at.matrix][:, real],
            np.hstack(([first.lower, first.upper], [numbers[0, at.lower], numbers[1, at.upper]])),
            numbers[:, at.row_lower],
            numbers[:, at.row_upper],
            np.append(np.zeros(len(first.cost), dtype=bool), costly),
        )

    def terms(self, columns: Ints, entries: Floats) -> Floats:
        """The least and the greatest value of each entry times its column."""
        return np.array([extreme(entries, self.box[:, columns], side) for side in (0, 1)])

    def inequalities(self, first: Program) -> Inequalities:
        """Each side that exists, of the block's rows and of the first stage's."""
        above = first.matrix.tocoo()
        rows, columns = np.append(self.rows, self.row_lower.shape[1] + above.row), np.append(self.columns, above.col)
        entries = np.hstack((self.entries, [above.data] * 2))
        sides = np.concatenate((self.row_upper[1], first.row_upper, -self.row_lower[0], -first.row_lower))
        rows, entries = np.append(rows, rows + len(sides) // 2), np.hstack((entries, -entries[::-1]))
        real = np.isfinite(sides[rows]) & entries.any(axis=0)
        return Inequalities(rows[real], np.tile(columns, 2)[real], entries[:, real], sides)


def ceilings(block: Block, intervals: Intervals, columns: Ints) -> Floats:
    """For each node and each of these columns, whose least lower bound is 0. One optimum keeps below all at once."""
    at, (wanted, places) = block.template.layout, np.unique(columns, return_inverse=True)
    sides = np.array([block.at(at.row_lower).T, block.at(at.row_upper).T])
    limits = block.at(at.upper.start + wanted - block.template.inherited).T
    with np.errstate(all="ignore"):
        for holders, bounds in (*_by_rows(intervals, sides, wanted), *_by_flows(intervals, sides, wanted)):
            np.fmin.at(limits, np.searchsorted(wanted, holders), bounds)
    return np.maximum(limits[places].T, 0.0)


def _rest(intervals: Intervals, which: Bools) -> Floats:
    """The least and the greatest that these entries add to each row."""
    terms = intervals.terms(intervals.columns[which], intervals.entries[:, which])
    rows, height = intervals.rows[which], intervals.row_lower.shape[1]
    return np.array([np.bincount(rows, each, height) for each in terms], dtype=np.float64)[..., None]


def _by_rows(intervals: Intervals, sides: Floats, wanted: Ints) -> list[tuple[Ints, Floats]]:
    rows, columns, (low, high) = intervals.rows, intervals.columns, intervals.entries
    least, greatest = _rest(intervals, np.ones(len(rows), dtype=bool))
    return [
        (columns[which], room[rows[which]] / sizes[which, None])
        for sizes, room in ((low, sides[1] - least), (-high, greatest - sides[0]))
        for which in [(sizes > 0) & np.isin(columns, wanted) & np.isfinite(room).any(axis=1)[rows]]
    ]


def _by_flows(intervals: Intervals, sides: Floats, wanted: Ints) -> list[tuple[Ints, Floats]]:
    """The network's nodes are the rows that less of a costly column could break, and its arcs the costly columns that
    are in one or two of those. Whatever else is in a node's row moves its sides."""
    rows, columns, (low, high), height = intervals.rows, intervals.columns, intervals.entries, sides.shape[1]
    needed = ((high > 0) & (intervals.row_lower[1] > -np.inf)[rows]) | (
        (low < 0) & (intervals.row_upper[0] < np.inf)[rows]
    )
    arc = intervals.costly[columns] & (np.bincount(rows, needed & intervals.costly[columns], height) > 0)[rows]
    ends = np.bincount(columns, arc, len(intervals.costly))[columns]
    unfit = arc & ((ends > 2) | (low * high <= 0) | ((ends == 2) & (low != high)))
    arc &= ~np.isin(columns, columns[unfit])
    inner = np.flatnonzero(arc & (ends == 2))
    pairs = inner[np.argsort(columns[inner], kind="stable")].reshape(-1, 2).T
    network, factors = _potentials(rows[pairs], low[pairs], height)

    # With its row so scaled, each arc leaves one node with as much as it brings to the other.
    least, greatest = _rest(intervals, ~arc)
    early, late = (sides - least) * factors[:, None], (sides - greatest) * factors[:, None]
    upright = (factors > 0)[:, None]
    demand, supply = np.fmax(np.where(upright, [early[0], -late[1]], [late[1], -early[0]]), 0)
    most_in, most_out = np.maximum(np.where(upright, [early[1], -late[0]], [late[0], -early[1]]), 0)
    adder = scatter(network, network.max(initial=0) + 1).T
    demands, supplies, inflow, outflow = ((adder @ each)[network] for each in (demand, supply, most_in, most_out))
    total = np.minimum(demands + supplies, np.maximum(inflow, outflow))
    # A path that reaches a node with no way on ends there, and likewise for its start.
    arriving = low * factors[rows] > 0
    sink, source = (np.bincount(rows, arc & way, height)[:, None] == 0 for way in (~arriving, arriving))
    total = np.where(sink, np.minimum(total, demand + supplies), total)
    total = np.where(source, np.minimum(total, supply + demands), total)
    which = arc & np.isin(columns, wanted)
    sizes = np.minimum(np.abs(low), np.abs(high))[which] * np.abs(factors[rows[which]])
    return [(columns[which], total[rows[which]] / sizes[:, None])]


def _potentials(ends: Ints, entries: Floats, height: int) -> tuple[Ints, Floats]:
    """Each row's connected network, and factors for the rows that make the two ``entries`` of every arc cancel.

    The factors are NaN in a network that has none, since a cycle in it gains or loses.
    """
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    tails, heads, ratios = ends.ravel(), ends[::-1].ravel(), -(entries / entries[::-1]).ravel()
    network = connected_components(csr_array((np.ones(len(tails)), (tails, heads)), (height, height)))[1].astype(
        np.int64
    )
    firsts = np.unique(network, return_index=True)[1]
    places = np.append(tails, np.full(len(firsts), height)), np.append(heads, firsts)
    parent = breadth_first_order(csr_array((np.ones(len(places[0])), places), (height + 1,) * 2), height)[1]
    parent[height], factors, in_tree = height, np.ones(height + 1), parent[heads] == tails
    factors[heads[in_tree]] = ratios[in_tree]
    while (parent != height).any():
        factors, parent = factors * factors[parent], parent[parent]
    gaining = ~(np.abs(factors[tails] * ratios / factors[heads] - 1) <= CONSERVED)
    return network, np.where(np.isin(network, network[tails[gaining]]), np.nan, factors[:height])
