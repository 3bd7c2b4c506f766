"""The distinct problems that the nodes of one block face in a pass, with their solutions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ...engine.arrays import Bools, Floats, Ints
from ...engine.parallel.clock import OutOfTime
from .equivalence import rounded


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


@dataclass(eq=False)
class Visits:
    """Visit ``i`` is to the nodes of kind ``kinds[i]`` that inherit ``states[i]``."""

    kinds: Ints
    states: Floats
    #: The node's own cost: NaN until it is solved, infinite if it is infeasible, minus infinity if it is unbounded.
    costs: Floats
    #: A cut on the cost of the node and all below it; a feasibility cut if it is infeasible. NaN if there is none.
    constants: Floats
    slopes: Floats
    #: The node's own columns, unless it is a plain leaf, and what the cuts made of each group's recourse.
    decisions: Floats
    recourse: Floats
    #: Whether only an artificial box kept the decisions finite.
    boxed: Bools
    #: Time spent since the visit was last asked for.
    seconds: Floats

    @classmethod
    def unsolved(cls, kinds: Ints, states: Floats, width: int, groups: int) -> "Visits":
        count = len(kinds)
        costs, constants = np.full((2, count), np.nan)
        solution = np.zeros((count, width)), np.full((count, groups), -np.inf), np.zeros(count, dtype=bool)
        return cls(kinds, states, costs, constants, np.zeros(states.shape), *solution, np.zeros(count))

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
        new = Visits.unsolved(
            table[source, 0].astype(np.int64), joined[source], self.decisions.shape[1], self.recourse.shape[1]
        )
        seen = np.flatnonzero(source < old)
        for field in fields(self):
            getattr(new, field.name)[seen] = getattr(self, field.name)[source[seen]]
        new.seconds[:] = 0
        return new, places
