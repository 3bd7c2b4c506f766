"""How to solve the next of many like LPs, as the pivots and the times of those so far suggest."""

import math
from time import perf_counter

from ..solvers import Outcome, Solver

#: Solves that average more pivots than this meet so many ties that perturbed costs save more than they take to undo.
LONG_SOLVE = 100
#: A program with up to this many entries is not timed, and so is always solved in the same way.
TIMED_ENTRIES = 5000
#: A solve is overdue after these seconds and this many times a recent one; at first, after so long for each entry.
LEAST_PATIENCE, PATIENCE, FIRST_PATIENCE = 0.5, 3, 1e-4
#: An interior-point method takes at least this long for each entry, and is not tried on solves quicker than the least.
INTERIOR_SECONDS, LEAST_SECONDS = 1e-5, 0.2


class Timing:
    """Solves with the simplex method from the solver's basis, unless that is another node's and has proved slower than
    an interior-point method. ``perturbs`` says whether to decide on the perturbation of the costs.

    On a large infeasible LP the dual simplex method can wander among singular bases for minutes. So a solve that takes
    far longer than its like ends with ``LIMIT``, and is ``overdue``.
    """

    def __init__(self, solver: Solver, entries: int, perturbs: bool) -> None:
        self._solver, self._entries, self._perturbs, self._pivots = solver, entries, perturbs, 0.0
        self._patience = 1 + FIRST_PATIENCE * entries if entries > TIMED_ENTRIES else math.inf
        self.overdue = False
        #: The seconds of nodes' first solves, by whether the method was interior-point.
        self._first: dict[bool, list[float]] = {False: [], True: []}

    def solve(self, seconds: float, first: bool) -> Outcome:
        """``first`` says that the node has no basis of its own."""
        solver, began = self._solver, perf_counter()
        interior, limit = first and self._prefers_interior(), min(seconds, self._patience)
        outcome = self.interior(limit) if interior else solver.solve(limit)
        self.overdue = outcome is Outcome.LIMIT and limit < seconds
        if self._patience < math.inf:
            spent = perf_counter() - began
            self._first[interior] = (self._first[interior] + [spent] * first)[-4:]
            wanted = 1.5 * self._patience if self.overdue else LEAST_PATIENCE + PATIENCE * spent
            self._patience = max(wanted, 0.8 * self._patience + 0.2 * wanted)
        if self._perturbs and not interior:
            self._pivots += 0.05 * (solver.pivots() - self._pivots)
            if (self._pivots > LONG_SOLVE) != solver.settings.perturb:
                solver.configure(perturb=not solver.settings.perturb)
        if self.overdue:
            solver.reset()
        return outcome

    def interior(self, seconds: float) -> Outcome:
        """Solve from the start by an interior-point method, with a crossover to a basis."""
        solver, before = self._solver, self._solver.settings
        solver.reset()
        solver.configure(algorithm="interior", presolve=True)
        outcome = solver.solve(seconds)
        solver.configure(algorithm=before.algorithm, presolve=before.presolve)
        return outcome

    def _prefers_interior(self) -> bool:
        """The very first solve had no neighbour to start from, and does not count."""
        simplex, interior = self._first[False][1:][-3:], self._first[True][-3:]
        rival = sum(interior) / len(interior) if interior else max(LEAST_SECONDS, INTERIOR_SECONDS * self._entries)
        return sum(simplex) > rival * len(simplex)
