"""The CPLEX back end. Its Python interface gives each model an environment of its own."""

from collections.abc import Callable
from itertools import pairwise
from operator import attrgetter
from typing import Any

import cplex
import numpy as np
from cplex.callbacks import BarrierCallback, MIPInfoCallback, SimplexCallback
from cplex.exceptions import CplexError

from ..model import Floats, Program
from .commercial import CommercialSolver
from .interface import Settings
from .linear import Claim

#: By the names of the statuses.
_CLAIMS = {
    **dict.fromkeys(("optimal", "MIP_optimal", "optimal_tolerance"), Claim.OPTIMAL),
    **dict.fromkeys(("optimal_infeasible", "MIP_optimal_infeasible"), Claim.INEXACT),
    **dict.fromkeys(("infeasible", "MIP_infeasible", "unbounded", "MIP_unbounded"), Claim.NO_OPTIMUM),
    **dict.fromkeys(("infeasible_or_unbounded", "MIP_infeasible_or_unbounded"), Claim.NO_OPTIMUM),
    **dict.fromkeys(("abort_time_limit", "MIP_time_limit_feasible", "MIP_time_limit_infeasible"), Claim.STOPPED),
    **dict.fromkeys(("node_limit_feasible", "node_limit_infeasible"), Claim.STOPPED),
    **dict.fromkeys(("abort_user", "MIP_abort_feasible", "MIP_abort_infeasible"), None),
}


def _listen(callback: Any) -> None:
    if callback.poll():
        callback.abort()


_Simplex, _Barrier, _Search = (
    type("Listener", (kind,), {"__call__": _listen}) for kind in (SimplexCallback, BarrierCallback, MIPInfoCallback)
)


class CplexSolver(CommercialSolver):
    title = "CPLEX"
    errors = (CplexError,)
    too_large = "Error  1016"
    size_limit = "1,000 rows and 1,000 columns"
    licensing = "Install the runtime of a full CPLEX Optimization Studio into the package cplex"

    @classmethod
    def version(cls) -> str:
        return str(cplex.__version__)

    @classmethod
    def _new_model(cls) -> Any:
        model = cplex.Cplex()
        for stream in ("log", "results", "warning", "error"):
            getattr(model, f"set_{stream}_stream")(None)
        model.parameters.threads.set(1)
        return model

    def _load(self, program: Program) -> None:
        model, matrix = self._model, program.matrix
        model.linear_constraints.delete()
        model.variables.delete()
        model.variables.add(program.cost.tolist())
        columns, values = matrix.indices.tolist(), matrix.data.tolist()
        model.linear_constraints.add(
            [[columns[start:end], values[start:end]] for start, end in pairwise(matrix.indptr)]
        )
        model.objective.set_offset(float(program.offset))
        if self._integer:
            model.variables.set_types([(column, "I") for column in np.flatnonzero(program.integer).tolist()])

    def _put(self, cost: Floats, lower: Floats, upper: Floats, senses: str, sides: Floats) -> None:
        columns, rows = self._model.variables, self._model.linear_constraints
        if len(cost):
            self._model.objective.set_linear(enumerate(cost.tolist()))
            columns.set_lower_bounds(enumerate(lower.tolist()))
            columns.set_upper_bounds(enumerate(upper.tolist()))
        if senses:
            rows.set_senses(enumerate(senses))
            rows.set_rhs(enumerate(sides.tolist()))

    def _start(self, columns: Any, rows: Any = None) -> None:
        if rows is None:
            starts = self._model.MIP_starts
            starts.delete()
            starts.add([list(range(len(columns))), columns.tolist()], starts.effort_level.solve_fixed)
        elif len(rows) and len(columns):
            self._model.start.set_start(columns.tolist(), rows.tolist(), [], [], [], [])

    def _optimize(self, settings: Settings, time_limit: float, poll: Callable[[], bool]) -> Claim | None:
        options = {
            "timelimit": time_limit,
            "simplex.tolerances.feasibility": settings.feasibility,
            "simplex.tolerances.optimality": settings.optimality,
            "mip.tolerances.integrality": settings.integrality,
            "mip.tolerances.mipgap": settings.gap,
            "mip.tolerances.absmipgap": settings.absolute_gap,
            "mip.limits.nodes": settings.nodes,
            "lpmethod": {"auto": 0, "primal": 1, "dual": 2, "interior": 4}[settings.algorithm],
            "preprocessing.presolve": 1 if settings.presolve else 0,
            "read.scale": 0 if settings.scaling else -1,
            "mip.strategy.heuristicfreq": -1 if settings.light else 0,
        }
        model = self._model
        for name, value in options.items():
            attrgetter(name)(model.parameters).set(value)
        for kind in [_Search] if self._integer else [_Simplex, _Barrier]:
            model.register_callback(kind).poll = poll
        model.solve()
        return _CLAIMS.get(model.solution.status[model.solution.get_status()], Claim.FAILED)

    def _solution(self) -> tuple[Any, Any]:
        solution, values = self._model.solution, None
        if solution.get_solution_type() != solution.type.none:
            values = solution.get_values() if len(self._x) else []
        if self._integer:
            return values, solution.MIP.get_best_objective()
        return values, solution.get_dual_values() if len(self._y) else []

    def _statuses(self) -> Any:
        return self._model.solution.basis.get_basis()
