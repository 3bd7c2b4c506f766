"""What the rows allow a recourse column, in terms of the first stage's integers.

``z`` is how far each of those is from one of its bounds: ``x - lower`` for all columns, and then ``upper - x``.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays import Floats, Ints
from ..model import Program, tiled
from .ceilings import Intervals
from .coupling import scatter
from .tolerances import Tolerances

#: Rows through which a closed site is followed: from its size in the first stage to its inflow, and on to its outflow.
ROUNDS = 3
#: A bound by more integers than this is all but idle in a relaxation.
MOST_SWITCHES = 8


class Switched(NamedTuple):
    """Column ``columns[k]`` is at most ``bases[k] + limits[k] @ z``.

    Any column ``j`` lies between 0 and ``gates[j] @ z``, if that row has entries.
    """

    columns: Ints
    bases: Floats
    limits: csr_array
    gates: csr_array


def switched(intervals: Intervals, first: Program) -> Switched:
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
    return Switched(columns, bases, tiled([[each[2]] for each in found]), csr_array(gates))
