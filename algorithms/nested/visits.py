"""The distinct problems that nodes face in a pass, with their solutions, and the solving of those without children."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...engine.decomposition.evaluation import chunks
from ...engine.decomposition.subproblem import Subproblems
from ...engine.model import Block, Bools, Floats, Ints, Tree
from ...engine.parallel.clock import OutOfTime
from .equivalence import rounded
from .merging import Piece

#: Visits are solved so many at a time, which bounds the temporary arrays.
CHUNK = 2048


@dataclass
class Control:
    """What the levels of a pass share."""

    expired: Callable[[], bool]
    #: How far a node's cuts may fall short of what its children report, in units of its own cost.
    tolerance: float = 0.0
    #: The size of the box for nodes that their cuts leave unbounded, relative to the size of their data.
    radius: float = 1.0
    #: A cut is dropped once it has been idle for this many checks in a row.
    patience: float = math.inf

    def check(self) -> None:
        if self.expired():
            raise OutOfTime


class Visits(NamedTuple):
    """Visit ``i`` is to the nodes of kind ``kinds[i]`` that inherit ``states[i]``. Short rows end in zeros."""

    kinds: Ints
    states: Floats
    #: The node's own cost: NaN until it is solved, infinite if it is infeasible, minus infinity if it is unbounded.
    costs: Floats
    #: A cut on the cost of the node and all below it; a feasibility cut if it is infeasible. NaN if there is none.
    constants: Floats
    slopes: Floats
    #: The node's own columns, the state that it hands on, and what the cuts made of each group's recourse.
    decisions: Floats
    onward: Floats
    recourse: Floats
    #: Whether only an artificial box kept the decisions finite.
    boxed: Bools
    #: Time spent since the visit was last asked for.
    seconds: Floats

    @classmethod
    def unsolved(cls, kinds: Ints, states: Floats, width: int, onward: int, groups: int) -> "Visits":
        costs, constants = np.full((2, count := len(kinds)), np.nan)
        slopes, own, handed, recourse = (np.zeros((count, size)) for size in (states.shape[1], width, onward, groups))
        boxed, seconds = np.zeros(count, dtype=bool), np.zeros(count)
        return cls(kinds, states, costs, constants, slopes, own, handed, recourse, boxed, seconds)

    def view(self, rows: slice, first_kind: int, state: int, *widths: int) -> "Visits":
        """Some of the visits, to be changed in place, with their kinds counted anew and their rows cut to length."""
        lengths = iter((state, state, *widths))
        part = Visits._make(array[rows] if array.ndim == 1 else array[rows, : next(lengths)] for array in self)
        return part._replace(kinds=part.kinds - first_kind)

    def renewed(self, kinds: Ints, states: Floats) -> tuple["Visits", Ints]:
        """The distinct ones among these visits, in order of kind, and the place of each among them.

        Those that were made last time too come with their solutions.
        """
        old = len(self.kinds)
        table = np.empty((old + len(kinds), 1 + states.shape[1]), dtype=">u8")  # bytes then sort as the kinds do
        table[:, 0] = np.append(self.kinds, kinds)
        joined = np.vstack((self.states, states))
        table[:, 1:] = rounded(np.where(np.abs(joined) < 1e-13, 0.0, joined)).view(np.uint64)
        _, first, label = np.unique(table.view(f"V{8 * table.shape[1]}")[:, 0], return_index=True, return_inverse=True)
        wanted, places = np.unique(label[old:], return_inverse=True)
        source = first[wanted]
        widths = (array.shape[1] for array in (self.decisions, self.onward, self.recourse))
        new, seen = Visits.unsolved(table[source, 0].astype(np.int64), joined[source], *widths), source < old
        for after, before in zip(new, self, strict=True):
            after[seen] = before[source[seen]]
        new.seconds[:] = 0
        return new, places


class Leaves:
    """The kernel's subproblems for ``block``, which has one node of each kind in ``piece``."""

    def __init__(self, piece: Piece, block: Block, states: Sequence[Ints], tree: Tree, level_size: int) -> None:
        self.piece, self.block, state = piece, block, states[tree.stage[block.nodes[0]]]
        self.state = state[state < block.template.inherited]
        self.subproblems = Subproblems(block, self.state, tree.describe)
        # A merged node holds nodes that have children. Plain leaves can be solved again, if there is no room for them.
        self._keep = piece.merged or self.subproblems.can_keep(level_size)
        self.widths = block.template.width * self._keep, 0, 0

    def solve(self, visits: Visits, control: Control) -> None:
        """Solve the visits that have no solution yet."""
        subproblems = self.subproblems
        while len(left := np.flatnonzero(np.isnan(visits.costs))):  # a call gives up after some infeasible nodes
            for part in chunks(left, CHUNK):
                control.check()
                kinds, states, began = visits.kinds[part], visits.states[part], perf_counter()
                spent = subproblems.seconds[kinds]
                solved = subproblems.solve(kinds, states, control.expired, decisions=self._keep)
                slopes = subproblems.coupling.slopes(kinds, solved.duals)
                constants = np.where(np.isfinite(solved.bounds), solved.bounds, np.nan) - (slopes * states).sum(axis=1)
                infeasible = solved.values == np.inf
                constants[infeasible], slopes[infeasible] = solved.infeasible.constants, solved.infeasible.slopes
                visits.costs[part], visits.constants[part], visits.slopes[part] = solved.values, constants, slopes
                if solved.decisions is not None:
                    visits.decisions[part] = solved.decisions
                spent = (subproblems.seconds[kinds] - spent) / np.bincount(kinds)[kinds]
                visits.seconds[part] += spent + (perf_counter() - began - spent.sum()) / len(part)
