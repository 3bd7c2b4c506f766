"""Implied variable upper bounds: ``flow <= demand * open`` where a model has only ``sum of flows <= capacity * open``.

Such a row changes no scenario's cost at a whole first stage, and may raise it far at a fractional one. Let ``z`` be how
far each first-stage integer is from one of its bounds. If a row holds a column to ``base + limits z``, and it need
never exceed ``u`` (see ``ceilings``), then it is at most ``base + min(limits, u - base) z``. If another row holds it at
0 until some ``z`` is 1, ``base`` is multiplied by that, which turns a ramp limit into a limit after a start.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays import Floats, Ints
from ..model import Block, Program, Share, tiled
from .ceilings import Intervals, ceilings
from .coupling import scatter
from .tolerances import Tolerances

#: Rows through which a closed site is followed: from its size in the first stage to its inflow, and on to its outflow.
ROUNDS = 3
#: A bound by more integers than this is all but idle in a relaxation.
MOST_SWITCHES = 8
#: A row is added if one of its coefficients is below this part of what the model has already.
TIGHTER = 0.95
#: The most coefficients to add, in all of a block's scenarios.
MOST_NUMBERS = 20_000_000


class _Switched(NamedTuple):
    """Column ``columns[k]`` is at most ``bases[k] + limits[k] @ z``, where ``z`` is ``x - lower``, then ``upper - x``.

    It is 0 unless one of the ``z`` in ``gates[k]`` is positive, if there are any.
    """

    columns: Ints
    bases: Floats
    limits: csr_array
    gates: csr_array


def with_implied_bounds(share: Share) -> Share:
    """For two stages. The rows that are added have one recourse variable each, so presolve makes them bounds."""
    first = share.first_stage()
    return replace(share, blocks=tuple(bounded(block, first) if block.nodes[0] else block for block in share.blocks))


def bounded(block: Block, first: Program) -> Block:
    """A block of the second stage, with the rows that are worth adding."""
    intervals = Intervals.of(block, first)
    columns, bases, limits, gates = _switched(intervals, first)
    if not 0 < limits.nnz * len(block.nodes) <= MOST_NUMBERS:
        return block
    owners, gated = (np.repeat(np.arange(len(columns)), np.diff(each.indptr)) for each in (limits, gates))
    highest = ceilings(block, intervals, columns)
    sizes = np.clip((highest - bases)[:, owners], 0.0, limits.data)
    useful = np.bincount(owners, sizes.mean(axis=0) < TIGHTER * limits.data) > 0
    useful &= bases <= TIGHTER * highest.mean(axis=0)
    if not useful.any():
        return block
    sizes = np.hstack((sizes, np.broadcast_to(bases[gated], (len(sizes), len(gated)))))
    owners, switches = np.append(owners, gated), np.append(limits.indices, gates.indices).astype(np.int64)
    kept, constants = useful[owners], np.where(np.diff(gates.indptr) > 0, 0.0, bases)[useful]
    rows = (np.cumsum(useful) - 1)[owners[kept]]
    return _with_rows(block, first, columns[useful], constants, rows, switches[kept], sizes[:, kept])


def _with_rows(
    block: Block, first: Program, columns: Ints, constants: Floats, rows: Ints, switches: Ints, sizes: Floats
) -> Block:
    """In row ``k``, ``columns[k]`` is at most ``constants[k]`` plus each node's ``sizes`` times ``z[switches]``."""
    template, count = block.template, len(columns)
    falling, switches = np.divmod(switches, len(first.cost))
    entries, span = np.where(falling, sizes, -sizes), template.inherited + template.width
    sides = constants + (entries * np.where(falling, first.upper[switches], first.lower[switches])) @ scatter(
        rows, count
    )
    cells, places = np.unique(np.append(rows * span + switches, np.arange(count) * span + columns), return_inverse=True)
    units = template.scaled
    shape = replace(
        template,
        rows=template.rows + tuple(f"the bound on {template.columns[j - template.inherited]}" for j in columns),
        entry_rows=np.append(template.entry_rows, template.height + cells // span),
        entry_columns=np.append(template.entry_columns, cells % span),
        scaled=units and units._replace(rows=np.append(units.rows, units.columns[columns])),
    )
    matrix = np.hstack((entries, np.ones((len(entries), count)))) @ scatter(places, len(cells))
    return block.grown(shape, row_lower=np.full((1, count), -np.inf), row_upper=sides, matrix=matrix)


def _switched(intervals: Intervals, first: Program) -> _Switched:
    """What the rows allow the recourse's columns. One that is held at 0 is followed into the rows that it feeds."""
    width, (rows, columns, entries, sides) = len(first.cost), intervals.inequalities(first)
    count, lower, rising = len(intervals.costly), intervals.box[0, columns], entries[0] < 0
    ends = np.where(rising, lower, intervals.box[1, columns])
    switch = np.append(first.integer, np.zeros(count - width, dtype=bool))[columns]
    switch &= np.isfinite(ends) & (ends == ends.round()) & (np.sign(entries).prod(axis=0) >= 0)
    least, sizes = intervals.terms(columns, entries)[0], np.abs(entries).max(axis=0)
    least[switch] = (entries[:, switch] * ends[switch]).min(axis=0)
    direct = csr_array((sizes[switch], (rows[switch], (columns + width * ~rising)[switch])), (len(sides), 2 * width))
    gates, open_ = csr_array((count, 2 * width)), ~switch & (entries[0] > 0) & (lower == 0)
    found = []
    for _ in range(ROUNDS):
        feeding = (np.diff(gates.indptr) > 0)[columns] & rising
        capacity = direct + csr_array((sizes[feeding], (rows[feeding], columns[feeding])), (len(sides), count)) @ gates
        room, lengths = sides - np.bincount(rows, np.where(feeding, 0.0, least), len(sides)), np.diff(capacity.indptr)
        room = np.where(room <= Tolerances.rounding * np.abs(sides), 0.0, room)
        held = np.flatnonzero(open_ & (np.isfinite(room) & (lengths > 0) & (lengths <= MOST_SWITCHES))[rows])
        limits, bases = csr_array(diags_array(1 / entries[0, held]) @ capacity[rows[held]]), room[rows[held]]
        shut = (bases == 0) & (np.diff(gates.indptr) == 0)[columns[held]]
        new, places = np.unique(columns[held[shut]], return_index=True)
        gates, open_[held] = gates + scatter(new, count).T @ limits[shut][places], False
        own = (columns[held] >= width) & (shut | (bases > 0))
        found.append((columns[held][own], (bases / entries[0, held])[own], limits[own]))
    columns, bases = (np.concatenate([each[field] for each in found]) for field in (0, 1))
    gates = csr_array(diags_array(np.sign(bases)) @ csr_array(gates)[columns])
    gates.eliminate_zeros()
    return _Switched(columns, bases, tiled([[each[2]] for each in found]), gates)
