"""The master problem: a node's own program, with one more column for each group's recourse, and the cuts so far."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, hstack

from ...engine.arrays import Floats, Ints
from ...engine.model.program import Program
from ...engine.parallel.communicator import Communicator
from ...engine.solvers import Outcome, Solver, cost_scale, solver_for
from .cuts import FEASIBILITY, Cuts

#: Tighter than a subproblem's tolerances, so that what the master proposes is feasible for them.
OPTIONS = {"feasibility": 1e-9, "optimality": 1e-9}


class Proposal(NamedTuple):
    """A master's optimum. ``value`` is minus infinity while some group has no cut."""

    outcome: Outcome
    value: float
    x: Floats
    recourse: Floats


def with_recourse(program: Program, groups: int) -> Program:
    """The program, integrality relaxed, with a column for each group that is fixed at 0 until the group has a cut.

    A column holds its group's recourse times the number of groups, which keeps a cut at the size of a cost.
    """
    zeros, square = np.zeros(groups), csr_array((groups, groups))
    return Program(
        np.append(program.cost, zeros + 1 / groups),
        np.append(program.lower, zeros),
        np.append(program.upper, zeros),
        csr_array(hstack([program.matrix, csr_array((len(program.row_lower), groups))])),
        program.row_lower,
        program.row_upper,
        hessian=None if program.hessian is None else csr_array(block_diag([program.hessian, square])),
        offset=program.offset,
    )


def master_solver(program: Program, groups: int, label: Callable[[], str], **options: bool) -> Solver:
    scale = cost_scale(np.append(program.cost, 1.0))
    return solver_for(with_recourse(program, groups), label, scale=scale, **OPTIONS, **options)


def add_cuts(solver: Solver, cuts: Cuts, state: Ints, width: int, groups: int) -> None:
    """Append cuts over the columns ``state`` as rows. The recourse columns begin at ``width``."""
    optimality = cuts.groups != FEASIBILITY
    factor = np.where(optimality, groups, 1.0)
    table = np.column_stack((-cuts.slopes * factor[:, None], optimality))
    rows, places = np.nonzero(table)
    columns = np.append(state, width)[places] + np.where(places == len(state), cuts.groups[rows], 0)
    starts = np.searchsorted(rows, np.arange(cuts.size + 1))
    matrix = csr_array((table[rows, places], columns, starts), shape=(cuts.size, width + groups))
    solver.add_rows(matrix, cuts.constants * factor, np.full(cuts.size, np.inf))


class Master:
    """Minimise ``cost(x) + sum of recourse[g]``, integrality relaxed. Cuts are over ``x[state]``.

    Calls are collective. Rank 0 solves, so that the ranks cannot drift apart; all know the cuts.
    """

    def __init__(
        self, program: Program, state: Ints, groups: int, comm: Communicator, label: Callable[[], str]
    ) -> None:
        self.program, self.state, self.groups, self._comm = program, state, groups, comm
        self.cuts = Cuts.none(len(state))
        self._idle = np.zeros(0, dtype=np.int64)
        self._has_cut = np.zeros(groups, dtype=bool)
        self._box = program.lower, program.upper
        self._solver = master_solver(program, groups, label) if comm.rank == 0 else None

    def add(self, cuts: Cuts) -> None:
        if not cuts.size:
            return
        self.cuts = Cuts.joined([self.cuts, cuts])
        self._idle = np.append(self._idle, np.zeros(cuts.size, dtype=np.int64))
        named = cuts.groups[cuts.groups != FEASIBILITY]
        fresh = np.unique(named[~self._has_cut[named]])
        self._has_cut[fresh] = True
        if self._solver is None:
            return
        width = len(self.program.cost)
        with self._comm.clock.phase("master"):
            add_cuts(self._solver, cuts, self.state, width, self.groups)
            if len(fresh):
                self._solver.set_bounds(width + fresh, np.full(len(fresh), -np.inf), np.full(len(fresh), np.inf))

    def solve(self, lower: Floats | None = None, upper: Floats | None = None) -> Proposal:
        """The optimum within these bounds on ``x``; by default its own, and only then is ``value`` a bound."""
        box = self.program.lower if lower is None else lower, self.program.upper if upper is None else upper
        width = len(self.program.cost)
        packed = np.zeros(2 + width + self.groups)
        if self._solver is not None:
            with self._comm.clock.phase("master"):
                changed = np.flatnonzero((box[0] != self._box[0]) | (box[1] != self._box[1]))
                if len(changed):
                    self._solver.set_bounds(changed, box[0][changed], box[1][changed])
                outcome = self._solver.solve()
                packed[:2] = outcome.value, math.inf if outcome is Outcome.INFEASIBLE else -math.inf
                if outcome is Outcome.OPTIMAL:
                    packed[1] = self._solver.bound() if self._has_cut.all() else -math.inf
                    packed[2:] = self._solver.values()
        self._box = box[0].copy(), box[1].copy()
        packed = self._comm.broadcast(packed)
        # A decision just outside its bounds, by the solver's tolerance, could make the next stage infeasible.
        x, recourse = packed[2 : 2 + width].clip(*box), packed[2 + width :] / self.groups
        proposal = Proposal(Outcome(int(packed[0])), float(packed[1]), x, np.where(self._has_cut, recourse, -np.inf))
        if proposal.outcome is Outcome.OPTIMAL:
            self._age(proposal)
        return proposal

    def _age(self, proposal: Proposal) -> None:
        height = np.append(proposal.recourse, 0.0)[self.cuts.groups]
        slack = height - self.cuts.at(proposal.x[self.state])
        self._idle = np.where(slack > 1e-8 * (1 + np.abs(height)), self._idle + 1, 0)

    def violated(self, cuts: Cuts, proposal: Proposal) -> Cuts:
        """Those of these optimality cuts that the proposal breaks."""
        heights = cuts.at(proposal.x[self.state])
        return cuts.take(heights - proposal.recourse[cuts.groups] > 1e-10 * (1 / self.groups + np.abs(heights)))

    def drop_idle(self, solves: int) -> None:
        """Remove the optimality cuts that have been slack for more than this many solves in a row."""
        stale = np.zeros(1, dtype=bool) if not self.cuts.size else (self._idle > solves) & (self.cuts.groups >= 0)
        stale = self._comm.broadcast(stale)
        if not stale.any():
            return
        if self._solver is not None:
            self._solver.delete_rows(len(self.program.row_lower) + np.flatnonzero(stale))
        self.cuts, self._idle = self.cuts.take(~stale), self._idle[~stale]
