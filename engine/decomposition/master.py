"""The master problem: a program with one more column for each group's recourse, and a pool of cuts as its rows."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..model import Bools, Floats, Ints, Program
from ..parallel.clock import OutOfTime
from ..run.method import Context
from ..solvers import Label, Outcome, Solver, cost_scale, solver_for
from .cuts import FEASIBILITY, CutPool, Cuts
from .floors import Floors
from .tolerances import Tolerances

#: A row whose side is larger cannot be summed to the master's tolerance, so it is scaled down, as far as the size of
#: the objective allows.
LARGEST_SIDE = 1e6


class Step(NamedTuple):
    """What a stabilisation, or a node of a tree, changes for one solve."""

    lower: Floats
    upper: Floats
    #: Linear costs in place of the program's.
    cost: Floats | None = None
    #: Without the model, neither the recourse nor a quadratic cost counts.
    model: bool = True
    #: An integer master starts from this decision, and gives what it has after so many seconds.
    start: Floats | None = None
    seconds: float = math.inf


class Proposal(NamedTuple):
    """``value`` is a bound on the master's optimum: minus infinity while some group has no cut."""

    outcome: Outcome
    value: float
    x: Floats
    recourse: Floats


def master_settings(program: Program) -> dict[str, Any]:
    """For the solver of a program that is to get recourse columns."""
    tight = Tolerances.master
    return {"feasibility": tight, "optimality": tight, "scale": cost_scale(np.append(program.cost, 1.0))}


class CutRows:
    """Keeps the last rows of a solver equal to a pool's cuts, which are over the columns ``state``.

    The solver's last columns hold each group's recourse times the number of groups, which keeps a cut at the size of
    a cost. Each is fixed at 0 until its group has a cut.
    """

    def __init__(self, solver: Solver, state: Ints, groups: int) -> None:
        self._solver, self._state, self._groups = solver, state, groups
        self._height, self._width = solver.program().matrix.shape
        self._pool: CutPool | None = None
        self.informed = np.zeros(groups, dtype=bool)
        #: The size of the objective, if known.
        self.size = 0.0

    def hold(self, pool: CutPool) -> None:
        """Load a pool's new cuts. A pool that comes back after another finds its basis again."""
        solver, held = self._solver, self._pool
        informed = np.append(pool.has_cut, np.zeros(self._groups - pool.groups, dtype=bool))
        if (informed != self.informed).any():
            reach, self.informed = np.where(informed, np.inf, 0.0), informed
            solver.set_bounds(self._width - self._groups + np.arange(self._groups), -reach, reach)
        if pool is not held:
            if held is not None:
                held.basis = solver.basis()
            if held is not None and held.loaded:
                solver.delete_rows(self._height + np.arange(held.loaded))
            self._append(pool.cuts.take(np.arange(pool.loaded)))
            if pool.basis is not None:
                solver.set_basis(pool.basis)
        self._append(pool.cuts.take(np.arange(pool.loaded, pool.cuts.size)))
        self._pool, pool.loaded = pool, pool.cuts.size

    def drop(self, pool: CutPool, which: Bools) -> None:
        self.hold(pool)
        self._solver.delete_rows(self._height + np.flatnonzero(which))
        pool.keep(~which)
        pool.loaded = pool.cuts.size

    def _append(self, cuts: Cuts) -> None:
        if not cuts.size:
            return
        optimality = cuts.groups != FEASIBILITY
        factor = np.where(optimality, self._groups, 1.0)
        sides = np.minimum(np.abs(cuts.constants * factor), self.size)
        shrink = np.where(optimality, LARGEST_SIDE / sides.clip(LARGEST_SIDE, 1e12), 1.0)
        factor = factor * shrink
        table = np.column_stack((-cuts.slopes * factor[:, None], optimality * shrink))
        rows, places = np.nonzero(table)
        columns = np.append(self._state, self._width - self._groups)[places]
        columns += np.where(places == len(self._state), cuts.groups[rows], 0)
        starts = np.searchsorted(rows, np.arange(cuts.size + 1))
        matrix = csr_array((table[rows, places], columns, starts), shape=(cuts.size, self._width))
        self._solver.add_rows(matrix, cuts.constants * factor, np.full(cuts.size, np.inf))


class Master:
    """Minimise ``cost(x) + sum of recourse[g]``. Cuts are over ``x[state]``, and ``settings`` are for the solver.

    Calls are collective. Rank 0 solves, so that the ranks cannot drift apart; all know the cuts.
    """

    def __init__(
        self,
        program: Program,
        state: Ints,
        groups: int,
        context: Context,
        label: Label = lambda: "the first stage",
        floors: Floors | None = None,
        **settings: Any,
    ) -> None:
        self.program, self.state, self.groups, self._context = program, state, groups, context
        self.pool = CutPool(groups, len(state))
        #: The size of the objective, where the caller knows it. Cuts are met to a tolerance that is small beside it.
        self.size = 0.0
        self._step = Step(program.lower, program.upper)
        self._solver: Solver | None = None
        if context.comm.rank == 0:
            whole = program if floors is None else program.with_columns(np.zeros(len(floors.lower)), *floors[:2])
            whole = whole.with_columns(np.full(groups, 1 / groups), 0.0, 0.0)
            if floors is not None:
                factors = np.append(np.ones(len(whole.cost) - groups), np.full(groups, 1 / groups))
                whole = whole.with_rows(csr_array(floors.matrix * factors), floors.row_lower, floors.row_upper)
            self._columns = np.r_[: len(program.cost), len(whole.cost) - groups : len(whole.cost)]
            self._solver = solver_for(whole, label, **master_settings(program), **settings)
            self._rows = CutRows(self._solver, state, groups)

    def add(self, *cuts: Cuts) -> None:
        self.pool.add(*cuts)

    def solve(self, step: Step | None = None, gap: float | None = None) -> Proposal:
        """Only without a ``step`` is ``value`` a bound on the problem. An integer master may raise ``OutOfTime``."""
        step, width = step or Step(self.program.lower, self.program.upper), len(self.program.cost)
        packed = np.zeros(2 + width + self.groups)
        if self._solver is not None:
            with self._context.comm.clock.phase("master"):
                self._solve(self._prepared(self._solver, step), gap, packed)
        packed = self._context.comm.broadcast(packed)
        if not packed[0]:
            raise OutOfTime
        # A decision just outside its bounds, by the solver's tolerance, could make the next stage infeasible.
        x, recourse = packed[2 : 2 + width].clip(step.lower, step.upper), packed[2 + width :] / self.groups
        proposal = Proposal(
            Outcome(int(packed[0])), float(packed[1]), x, np.where(self.pool.has_cut, recourse, -np.inf)
        )
        if proposal.outcome is Outcome.OPTIMAL:
            self.pool.excess(x[None, self.state], proposal.recourse[None])
        return proposal

    def _prepared(self, solver: Solver, step: Step) -> Solver:
        self._rows.size = self.size
        self._rows.hold(self.pool)
        before, self._step = self._step, step._replace(lower=step.lower.copy(), upper=step.upper.copy())
        if len(changed := np.flatnonzero((step.lower != before.lower) | (step.upper != before.upper))):
            solver.set_bounds(changed, step.lower[changed], step.upper[changed])
        if step.cost is not None or before.cost is not None:
            cost = self.program.cost if step.cost is None else step.cost
            solver.set_costs(self._columns, np.append(cost, [step.model / self.groups] * self.groups))
        if step.start is not None:
            solver.suggest(step.start)
        if step.model or self.program.hessian is None:
            return solver
        return solver_for(replace(solver.program(), hessian=None), solver.label, **vars(solver.settings))

    def _solve(self, solver: Solver, gap: float | None, packed: Floats) -> None:
        """An integer master that runs out of nodes counts as solved if it has a solution."""
        if gap is not None:
            solver.configure(gap=gap)
        outcome = solver.solve(
            min(self._context.remaining(), self._step.seconds) if self.program.integer.any() else math.inf
        )
        if outcome is Outcome.LIMIT and self._context.expired():
            return
        if math.isfinite(solver.objective()):
            outcome, packed[2:] = Outcome.OPTIMAL, solver.values()[self._columns]
        packed[:2] = (
            outcome.value,
            solver.bound() if self.pool.has_cut.all() or outcome is Outcome.INFEASIBLE else -math.inf,
        )

    def reduced_costs(self) -> Floats:
        """Those of the program's columns, after a solve that found an optimum."""
        width = len(self.program.cost)
        return self._context.comm.broadcast(
            np.zeros(width) if self._solver is None else self._solver.reduced_costs()[:width]
        )

    def lifts(self, cuts: Cuts, proposal: Proposal) -> Floats:
        """By how much each of these optimality cuts exceeds its group's recourse in a proposal, and its known cuts.

        A solver that meets a cut only roughly would otherwise be sent the same one for ever.
        """
        x = proposal.x[self.state]
        lifts: Floats = cuts.at(x) - np.maximum(proposal.recourse, self.pool.heights(x))[cuts.groups]
        return lifts

    def drop_idle(self, patience: int) -> None:
        """Remove the optimality cuts that have been slack for more than this many solves in a row."""
        if not (stale := self._context.comm.broadcast(np.append(self.pool.stale(patience), False))[:-1]).any():
            return
        if self._solver is None:
            self.pool.keep(~stale)
        else:
            self._rows.drop(self.pool, stale)
