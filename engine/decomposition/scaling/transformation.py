"""A scaling, and what it does to the blocks of a problem."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...model import Block, Bools, Floats, Ints, Share
from ...model.block import Units
from ...run.method import State
from ..tolerances import Tolerances
from .envelope import Index, by_family


@dataclass(frozen=True, eq=False)
class Scaling:
    """Arrays run over the envelope, and those for *limits* over its columns and then its rows."""

    index: Index
    #: The user's worth of 1 in each column and row. The user's objective is ``unit * (cost + constant)``.
    units: Floats
    unit: float
    constant: float
    #: The largest size of each column's cost. It is 0 for a fixed column, whose cost is in the constant.
    cost_caps: Floats
    #: The largest size of each entry, and the value of its column at which its row is to stay as it was.
    entry_caps: Floats
    entry_values: Floats
    #: A lower (row 0) or an upper limit (row 1) beyond ``reach`` is replaced by its stand-in.
    reach: Floats
    stand_ins: Floats
    #: The columns that carry a big M and are whole, if only by implication. Solvers are to treat them as integers.
    switches: Bools
    #: Whether limits were dropped, penalties capped, or big Ms shrunk without proof.
    dropped: bool = False
    capped: bool = False
    restricted: bool = False
    #: Some columns' costs, in the user's units, are below this and far below the typical one; 0 if none are.
    minor: float = 0.0

    def apply(self, share: Share) -> Share:
        """Any share of the problem, as a method is to see it. This needs no other rank."""
        families = by_family(share, self.index.by_size)
        blocks = (self._rescaled(family.key, self._moderated(family.key, block)) for family, block in families)
        return replace(share, blocks=tuple(blocks))

    def _places(self, key: int, block: Block) -> tuple[Ints, Ints]:
        return self.index.path(key)[block.template.inherited :], self.index.column_starts[-1] + self.index.rows(key)

    def _moderated(self, key: int, block: Block) -> Block:
        """Without its huge numbers."""
        template, at, (own, rows) = block.template, block.template.layout, self._places(key, block)
        # A stored zero may have no cell. It gets its neighbour's cap, which does nothing to it.
        cells = np.searchsorted(self.index.cells, self.index.cells_of(key, template))
        caps, values = np.append(self.entry_caps, np.inf)[cells], np.append(self.entry_values, 0.0)[cells]
        entries = block.numbers(0)[at.matrix]
        before = np.bincount(template.entry_rows, entries * values, template.height)
        after = np.bincount(template.entry_rows, entries.clip(-caps, caps) * values, template.height)
        # A side that holds a big M has lost digits, which must not rule out a whole number that just fits.
        lost = np.minimum(np.spacing(np.abs(before)) * (before != 0), 10 * Tolerances.feasibility * self.units[rows])

        # For each slot: what is taken off and then put on, the ends beyond which it is replaced, and by what.
        taken, given = np.zeros((2, len(template.numbers)))
        ends = np.tile([[-np.inf], [np.inf]], len(taken))
        ends[:, at.cost], ends[:, at.matrix] = (-self.cost_caps[own], self.cost_caps[own]), (-caps, caps)
        stand_ins = ends.copy()
        for side, sign, bounds, sides in ((0, -1, at.lower, at.row_lower), (1, 1, at.upper, at.row_upper)):
            taken[sides], given[sides] = before, after + sign * lost
            for part, places in ((bounds, own), (sides, rows)):
                ends[side, part], stand_ins[side, part] = sign * self.reach[side, places], self.stand_ins[side, places]

        def change(numbers: Floats, slots: Ints) -> Floats:
            moved = numbers - taken[slots] + given[slots]
            beyond = [np.isinf(numbers), moved < ends[0, slots], moved > ends[1, slots]]
            return np.asarray(np.select(beyond, [numbers, *stand_ins[:, slots]], moved))

        return block.mapped(change, integer=template.integer | self.switches[own])

    def _rescaled(self, key: int, block: Block) -> Block:
        template, (own, rows) = block.template, self._places(key, block)
        path, columns, sides = self.units[self.index.path(key)], self.units[own], self.units[rows]
        matrix = path[template.entry_columns] / sides[template.entry_rows]
        hessian = columns[template.hessian_rows] * columns[template.hessian_columns] / self.unit
        factors = np.concatenate((columns / self.unit, *[1 / columns] * 2, *[1 / sides] * 2, matrix, hessian, [0.0]))
        capped = (self.cost_caps[own] > 0) & (self.cost_caps[own] < np.inf)
        return block.mapped(lambda numbers, slots: numbers * factors[slots], scaled=Units(path, sides, capped))

    def save(self) -> State:
        named = vars(self.index) | vars(self)
        return {name: np.asarray(value) for name, value in named.items() if name != "index"}

    @classmethod
    def restored(cls, state: State) -> "Scaling":
        named: dict[str, Any] = {name: array[()] for name, array in state.items()}
        return cls(Index(**{field.name: named.pop(field.name) for field in fields(Index)}), **named)
