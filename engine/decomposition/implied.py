"""Rows that change no scenario's cost at a whole first stage, and may raise it far at a fractional one.

With ``z`` as in ``gates``, and ``u`` a column's ceiling in a scenario:

    the model has                                   and so
    y <= base + limits z                            y <= base + min(limits, u - base) z
    the same, and y = 0 unless z' >= 1              y <= base z' + min(limits, u - base) z
    y <= demand + outflows, and y = 0 unless z'     y <= demand z' + outflows

The first is the implied variable upper bound, ``flow <= demand * open``. The second turns a ramp limit into a limit
after a start. The third is the flow cover of one node (Padberg, Van Roy and Wolsey, 1985), as in lot sizing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays import Bools, Floats, Ints
from ..model import Block, Program, Share
from .ceilings import Intervals, ceilings
from .coupling import scatter
from .gates import Switched, switched

#: A row is added if one of its coefficients is below this part of what the model has already.
TIGHTER = 0.95
#: The most coefficients of the first stage to add, in all of a block's scenarios.
MOST_NUMBERS = 20_000_000
#: Flow covers are rows that every solve pays for. They may have this many times the entries of the scenario.
COVER_ENTRIES = 2


class _Rows(NamedTuple):
    """Row ``k`` holds ``columns[k]`` to ``constants[k] + outflows[k] @ y``, plus ``sizes`` times ``z[switches]`` where
    ``owners`` is ``k``. ``sizes`` has a row for each node."""

    columns: Ints
    constants: Floats
    outflows: csr_array
    owners: Ints
    switches: Ints
    sizes: Floats

    def take(self, which: Bools) -> "_Rows":
        kept = which[self.owners]
        terms = (np.cumsum(which) - 1)[self.owners[kept]], self.switches[kept], self.sizes[:, kept]
        return _Rows(self.columns[which], self.constants[which], self.outflows[which], *terms)


def with_implied_rows(share: Share) -> Share:
    """For two stages. Presolve makes the rows that have one recourse variable bounds on it."""
    first = share.first_stage()
    return replace(share, blocks=tuple(tightened(block, first) if block.nodes[0] else block for block in share.blocks))


def tightened(block: Block, first: Program) -> Block:
    """A block of the second stage, with the rows that are worth adding."""
    intervals = Intervals.of(block, first)
    found = switched(intervals, first)
    if not 0 < found.limits.nnz * len(block.nodes) <= MOST_NUMBERS:
        return block
    for rows in (_bounds(block, intervals, found), _covers(block, intervals, found.gates)):
        block = _with_rows(block, first, rows) if len(rows.columns) else block
    return block


def _owners(matrix: csr_array) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _bounds(block: Block, intervals: Intervals, found: Switched) -> _Rows:
    columns, bases, limits, gates = found.columns, found.bases, found.limits, found.gates[found.columns]
    owners, gated, highest = _owners(limits), _owners(gates), ceilings(block, intervals, columns)
    sizes = np.clip((highest - bases)[:, owners], 0.0, limits.data)
    useful = np.bincount(owners, sizes.mean(axis=0) < TIGHTER * limits.data) > 0
    useful &= bases <= TIGHTER * highest.mean(axis=0)
    based = bases[gated] > 0
    return _Rows(
        columns,
        np.where(np.diff(gates.indptr) > 0, 0.0, bases),
        csr_array((len(columns), len(intervals.costly))),
        np.append(owners, gated[based]),
        np.append(limits.indices, gates.indices[based]).astype(np.int64),
        np.hstack((sizes, np.tile(bases[gated[based]], (len(sizes), 1)))),
    ).take(useful)


def _covers(block: Block, intervals: Intervals, gates: csr_array) -> _Rows:
    """One for each switched inflow of a row that has a demand, and an outflow that no integer switches."""
    rows, columns, inflows, outflows, demands = _balances(block, intervals)
    gated, mean = np.diff(gates.indptr) > 0, demands.mean(axis=1)[rows]
    free = outflows @ (~gated).astype(float) > 0
    chosen = np.flatnonzero(gated[columns] & free[rows] & (mean > 0) & np.isfinite(mean))
    rows, columns, inflows, gates = rows[chosen], columns[chosen], inflows[chosen], gates[columns[chosen]]
    owners, sizes = _owners(gates), demands[rows].T / inflows
    useful = np.bincount(owners, sizes.mean(axis=0)[owners] < TIGHTER * gates.data, len(rows)) > 0
    useful &= sizes.mean(axis=0) < TIGHTER * ceilings(block, intervals, columns).mean(axis=0)
    useful &= np.diff(outflows.indptr)[rows[useful]].sum() <= COVER_ENTRIES * len(intervals.rows)
    outflows = csr_array(diags_array(1 / inflows) @ outflows[rows])
    return _Rows(columns, np.zeros(len(rows)), outflows, owners, gates.indices.astype(np.int64), sizes[:, owners]).take(
        useful
    )


def _balances(block: Block, intervals: Intervals) -> tuple[Ints, Ints, Floats, csr_array, Floats]:
    """Each side of each row as ``inflows <= demand + outflows``, over recourse columns that are never negative.

    Gives the row, column and size of each inflow, the outflows, and the demands by node. A row without a demand takes
    in those that its outflows go on to, as a warehouse does its shops'.
    """
    at, height, count = block.template.layout, block.template.height, len(intervals.costly)
    rows, columns = np.append(intervals.rows, intervals.rows + height), np.tile(intervals.columns, 2)
    entries = np.hstack((intervals.entries, -intervals.entries[::-1]))
    flow = (columns >= block.template.inherited) & (intervals.box[0, columns] >= 0)
    rest = np.bincount(rows[~flow], intervals.terms(columns[~flow], entries[:, ~flow])[0], 2 * height)
    demands = np.maximum(np.hstack((block.at(at.row_upper), -block.at(at.row_lower))) - rest, 0.0).T
    leaving, entering, mean = flow & (entries[0] < 0), np.flatnonzero(flow & (entries[0] > 0)), demands.mean(axis=1)
    outflows = csr_array((-entries[0, leaving], (rows[leaving], columns[leaving])), shape=(2 * height, count))
    rows, columns, inflows = rows[entering], columns[entering], entries[0, entering]

    onward = np.flatnonzero(((mean > 0) & np.isfinite(mean) & (np.diff(outflows.indptr) > 0))[rows])
    onward = onward[np.argsort(mean[rows[onward]] / inflows[onward], kind="stable")]
    onward = onward[np.unique(columns[onward], return_index=True)[1]]
    passed = csr_array(diags_array((mean == 0).astype(float)) @ outflows[:, columns[onward]])
    taken = passed @ diags_array(1 / inflows[onward]) @ scatter(rows[onward], 2 * height)
    outflows = csr_array(outflows - passed @ scatter(columns[onward], count) + taken @ outflows)
    return rows, columns, inflows, outflows, demands + taken @ demands


def _with_rows(block: Block, first: Program, new: _Rows) -> Block:
    template, count, span = block.template, len(new.columns), new.outflows.shape[1]
    falling, switches = np.divmod(new.switches, len(first.cost))
    entries, ends = (
        np.where(falling, new.sizes, -new.sizes),
        np.where(falling, first.upper[switches], first.lower[switches]),
    )
    sides = new.constants + (entries * ends) @ scatter(new.owners, count)
    own = (scatter(new.columns, span) - new.outflows).tocoo()
    cells = np.append(new.owners, own.row) * span + np.append(switches, own.col)
    cells, places = np.unique(cells, return_inverse=True)
    units, names = template.scaled, (template.columns[j - template.inherited] for j in new.columns)
    shape = replace(
        template,
        rows=template.rows + tuple(f"the bound on {name}" for name in names),
        entry_rows=np.append(template.entry_rows, template.height + cells // span),
        entry_columns=np.append(template.entry_columns, cells % span),
        scaled=units and units._replace(rows=np.append(units.rows, units.columns[new.columns])),
    )
    matrix = np.hstack((entries, np.tile(own.data, (len(entries), 1)))) @ scatter(places, len(cells))
    return block.grown(shape, row_lower=np.full((1, count), -np.inf), row_upper=sides, matrix=matrix)
