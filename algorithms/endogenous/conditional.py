"""Solving a decision-dependent problem, with all its conditional rows at once or with those found to be needed.

The lazy method separates rows at the linear relaxation, solves the integer program, adds the rows that its solution
breaks, and repeats. Each of these programs is a relaxation, so its bound is proven. Where some staged variables are
continuous, only their rows wait. Rank 0 does the solving.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from ...engine.arrays import Bools, Floats
from ...engine.model.program import Program
from ...engine.model.result import Status
from ...engine.run.method import Context, Progress, Search, Solution, State
from ...engine.solvers import Outcome, Solver, solver_for
from .formulation import Formulation
from .policy import policy_solution
from .space import Space
from .stack import Stack

#: A row counts as broken beyond this.
TOLERANCE = 1e-6


class ConditionalSearch(Search):
    def __init__(self, stack: Stack, space: Space, form: Formulation, context: Context, lazy: bool) -> None:
        self._context, self._space, self._stack, self._form = context, space, stack, form
        self.gap = 1e-4 if context.gap is None else max(context.gap, 1e-12)
        self.maximize, self.scenarios, self.name = stack.maximize, space.count, "lazy" if lazy else "extensive"
        self._used: Bools = np.full(form.conditions.shape[0], not lazy)
        if form.continuous.any():  # with the integers' rows in place, every integer solution leads to a policy
            self._used |= ~form.continuous
        self._best, self._objective, self._bound = np.zeros(0), math.inf, -math.inf

    def steps(self) -> Iterator[Progress]:
        comm = self._context.comm
        if len(self._best):
            yield Progress(self._objective, self._bound, note="resumed")
        while True:
            with comm.clock.phase("master"):
                progress = self._round() if comm.rank == 0 else Progress()
            progress, self._used, self._best = comm.announce((progress, self._used, self._best))
            self._objective, self._bound = progress.objective, progress.bound
            yield progress

    def _round(self) -> Progress:
        if not self._used.all():
            self._separate()
        solver = self._solver(self._program(self._used))
        if len(self._best):
            solver.suggest(self._best)
        outcome = solver.solve(self._context.remaining())
        if outcome is Outcome.INFEASIBLE:
            return Progress(status=Status.INFEASIBLE, note="No policy is feasible in every scenario.")
        if outcome is Outcome.UNBOUNDED and self._used.all():
            return Progress(status=Status.UNBOUNDED, note="The objective can be improved without limit.")
        used = int(self._used.sum())
        if outcome is Outcome.UNBOUNDED:
            self._used[:] = True
        self._bound = max(self._bound, solver.bound())
        if math.isfinite(solver.objective()):
            values = np.where(self._form.program.integer, solver.values().round(), solver.values())
            self._consider(values, self._add_broken(values))
        if outcome is Outcome.OPTIMAL and used == self._used.sum():
            note = "The solver's tolerances allow no better proof. Tighter bounds on the staged variables may help."
            return Progress(self._objective, self._bound, Status.LIMIT, note)
        return Progress(self._objective, self._bound, note=f"{used:,} conditional rows")

    def _separate(self) -> None:
        """Take up the rows that the linear relaxation needs, which are cheap to find."""
        program = self._program(self._used)
        solver = self._solver(replace(program, integer=np.zeros(len(program.cost), dtype=bool)))
        while solver.solve(self._context.remaining()) is Outcome.OPTIMAL:
            self._bound, before = max(self._bound, solver.bound()), self._used.copy()
            if not self._add_broken(solver.values()):
                return
            rows = self._form.conditions[np.flatnonzero(self._used & ~before)]
            solver.add_rows(rows, np.full(rows.shape[0], -np.inf), np.zeros(rows.shape[0]))

    def _add_broken(self, values: Floats) -> bool:
        broken = ~self._used & (self._form.conditions @ values > TOLERANCE)
        self._used |= broken
        return bool(broken.any())

    def _consider(self, values: Floats, broken: bool) -> None:
        """Keep the integers, and solve for the rest under all the rows; add those that bind if ``broken``.

        This is needed even if none was, since a large bound times a nearly whole binary lets columns stray.
        """
        program = self._program(np.ones(len(self._used), dtype=bool))
        lower, upper = (np.where(program.integer, values, bound) for bound in (program.lower, program.upper))
        solver = solver_for(replace(program, lower=lower, upper=upper, integer=np.zeros(len(values), dtype=bool)))
        if solver.solve() is not Outcome.OPTIMAL:
            return
        if broken:
            self._used |= np.abs(solver.row_duals()[-len(self._used) :]) > 1e-9
        if solver.objective() < self._objective:
            self._best, self._objective = np.where(program.integer, values, solver.values()), solver.objective()

    def _program(self, used: Bools) -> Program:
        program, rows = self._form.program, self._form.conditions[np.flatnonzero(used)]
        return replace(
            program,
            matrix=csr_array(vstack([program.matrix, rows])),
            row_lower=np.append(program.row_lower, np.full(rows.shape[0], -np.inf)),
            row_upper=np.append(program.row_upper, np.zeros(rows.shape[0])),
        )

    def _solver(self, program: Program) -> Solver:
        return solver_for(
            program, lambda: "the decision-dependent program", gap=self.gap * 0.99, interrupt=self._context.expired
        )

    def solution(self) -> Solution:
        values = self._best[self._form.shared] if len(self._best) else None
        rows = {"all": len(self._used), "used": int(self._used.sum())}
        return policy_solution(self._stack, self._space, values, {"conditional_rows": rows})

    def save(self) -> State:
        return {"used": self._used, "best": self._best, "bounds": np.array([self._objective, self._bound])}

    def restore(self, state: State) -> None:
        self._used, self._best = self._used | state["used"], state["best"]
        self._objective, self._bound = state["bounds"].tolist()
