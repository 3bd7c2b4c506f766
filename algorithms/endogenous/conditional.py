"""Solving a decision-dependent problem, with all its conditional rows at once or with those found to be needed.

The lazy method separates rows at the linear relaxation, solves the integer program, adds the rows that its solution
breaks, and repeats. Each of these programs is a relaxation, so its bound is proven. Where some staged variables are
continuous, only their rows wait. Rank 0 does the solving.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...engine.arrays import Bools, Floats, Ints
from ...engine.model.program import Program
from ...engine.model.result import Status
from ...engine.parallel.first_rank import on_first_rank
from ...engine.run.method import Context, Progress, State
from ...engine.solvers import Outcome, Solver, solver_for
from .formulation import Formulation
from .policy import NO_POLICY, PolicySearch
from .programs import ScenarioPrograms


class ConditionalSearch(PolicySearch):
    def __init__(self, model: ScenarioPrograms, form: Formulation, context: Context, lazy: bool) -> None:
        super().__init__(model, context)
        self._form, self.name = form, "lazy" if lazy else "extensive"
        self._used: Bools = np.full(form.conditions.shape[0], not lazy)
        if form.continuous.any():  # with the integers' rows in place, every integer solution leads to a policy
            self._used |= ~form.continuous
        self._best, self._objective, self._bound = np.zeros(0), math.inf, -math.inf

    def steps(self) -> Iterator[Progress]:
        if len(self._best):
            yield Progress(self._objective, self._bound, note="resumed")
        while True:
            done = on_first_rank(self._context.comm, lambda: (self._round(), self._used, self._best))
            progress, self._used, self._best = done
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
            return NO_POLICY
        if outcome is Outcome.UNBOUNDED and self._used.all():
            return Progress(status=Status.UNBOUNDED, note="The objective can be improved without limit.")
        used = int(self._used.sum())
        if outcome is Outcome.UNBOUNDED:
            self._used[:] = True
        self._bound = max(self._bound, solver.bound())
        if math.isfinite(solver.objective()):
            self._consider(solver.values())
        if outcome is Outcome.OPTIMAL and used == self._used.sum():
            note = "The solver's tolerances allow no better proof. Tighter bounds on the staged variables may help."
            return Progress(self._objective, self._bound, Status.LIMIT, note)
        return Progress(self._objective, self._bound, note=f"{used:,} conditional rows")

    def _separate(self) -> None:
        """Take up the rows that the linear relaxation needs, which are cheap to find."""
        solver = self._solver(self._program(self._used).relaxed())
        while solver.solve(self._context.remaining()) is Outcome.OPTIMAL:
            self._bound = max(self._bound, solver.bound())
            if not len(broken := self._add_broken(solver.values())):
                return
            solver.add_rows(self._form.conditions[broken], np.full(len(broken), -np.inf), np.zeros(len(broken)))

    def _add_broken(self, values: Floats) -> Ints:
        broken = np.flatnonzero(~self._used & (self._form.conditions @ values > self._tolerances.feasibility))
        self._used[broken] = True
        return broken

    def _consider(self, values: Floats) -> None:
        """Keep the integers, and solve for the rest under all the rows. If some were broken, add those that bind too.

        This is needed even if none was, since a large bound times a nearly whole binary lets columns stray.
        """
        broken, program = self._add_broken(values), self._program(np.ones(len(self._used), dtype=bool))
        solver = solver_for(program.fixed(program.integer, values).relaxed())
        if solver.solve() is not Outcome.OPTIMAL:
            return
        if len(broken):
            self._used |= np.abs(solver.row_duals()[-len(self._used) :]) > 1e-9
        if solver.objective() < self._objective:
            self._best, self._objective = np.where(program.integer, values, solver.values()), solver.objective()

    def _program(self, used: Bools) -> Program:
        return self._form.program.with_rows(self._form.conditions[np.flatnonzero(used)], -np.inf, 0.0)

    def _solver(self, program: Program) -> Solver:
        return solver_for(
            program, lambda: "the decision-dependent program", gap=self.gap * 0.99, interrupt=self._context.expired
        )

    def incumbent(self) -> list[Floats]:
        self._details["conditional_rows"] = {"all": len(self._used), "used": int(self._used.sum())}
        return np.split(self._best[self._form.shared], self._model.starts[1:-1]) if len(self._best) else []

    def save(self) -> State:
        return {"used": self._used, "best": self._best, "bounds": np.array([self._objective, self._bound])}

    def restore(self, state: State) -> None:
        self._used, self._best = self._used | state["used"], state["best"]
        self._objective, self._bound = state["bounds"].tolist()
