"""The CPLEX back end. Its Python interface gives each model an environment of its own."""

from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import Any

import cplex
import numpy as np
from cplex.callbacks import BarrierCallback, MIPInfoCallback, SimplexCallback
from cplex.exceptions import CplexError, error_codes
from scipy.sparse import csc_array, csr_array

from ..arrays import Floats, Ints
from .commercial import CommercialSolver, vectors
from .linear import Claim
from .settings import Settings

#: By the names of the statuses.
_CLAIMS = {
    **dict.fromkeys(("optimal", "MIP_optimal", "optimal_tolerance"), Claim.OPTIMAL),
    **dict.fromkeys(("infeasible", "MIP_infeasible"), Claim.INFEASIBLE),
    **dict.fromkeys(("unbounded", "MIP_unbounded"), Claim.NO_OPTIMUM),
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
    size_limit = "1,000 rows and 1,000 columns"
    licensing = "Install the runtime of a full CPLEX Optimization Studio into the package cplex"

    @classmethod
    def version(cls) -> str:
        return str(cplex.__version__)

    def _open(self, offset: float) -> None:
        self._model = model = cplex.Cplex()
        for silence in (
            model.set_log_stream,
            model.set_results_stream,
            model.set_warning_stream,
            model.set_error_stream,
        ):
            silence(None)
        model.parameters.threads.set(1)
        model.objective.set_offset(float(offset))
        self._listeners = [
            model.register_callback(kind) for kind in ([_Search] if self._integer else [_Simplex, _Barrier])
        ]

    def _too_large(self, error: Any) -> bool:
        return error_codes.CPXERR_RESTRICTED_VERSION in error.args[2:]

    def _options(self, settings: Settings) -> dict[str, Any]:
        return {
            "simplex.tolerances.feasibility": settings.feasibility,
            "simplex.tolerances.optimality": settings.optimality,
            "mip.tolerances.integrality": settings.integrality,
            "mip.tolerances.mipgap": settings.gap,
            "mip.tolerances.absmipgap": settings.absolute_gap,
            "mip.limits.nodes": settings.nodes or self._model.parameters.mip.limits.nodes.default(),
            "lpmethod": {"auto": 0, "primal": 1, "dual": 2, "interior": 4}[settings.algorithm],
            "preprocessing.presolve": 1 if settings.presolve else 0,
            "read.scale": 0 if settings.scaling else -1,
            "mip.strategy.heuristicfreq": -1 if settings.light else 0,
        }

    def _set_option(self, name: str, value: Any) -> None:
        attrgetter(name)(self._model.parameters).set(value)

    def _append_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: csc_array) -> None:
        self._model.variables.add(cost.tolist(), lower.tolist(), upper.tolist(), columns=vectors(matrix))

    def _append_rows(self, matrix: csr_array, senses: list[str], sides: Floats) -> None:
        self._model.linear_constraints.add(vectors(matrix), senses, sides.tolist())

    def _make_integer(self, columns: Ints) -> None:
        self._model.variables.set_types([(column, "I") for column in columns.tolist()])

    def _put_costs(self, columns: Ints, costs: Floats) -> None:
        self._model.objective.set_linear(_zipped(columns, costs))

    def _put_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._model.variables.set_lower_bounds(_zipped(columns, lower))
        self._model.variables.set_upper_bounds(_zipped(columns, upper))

    def _put_sides(self, rows: Ints, senses: list[str], sides: Floats) -> None:
        if len(rows):
            self._model.linear_constraints.set_senses(list(zip(rows.tolist(), senses, strict=True)))
            self._model.linear_constraints.set_rhs(_zipped(rows, sides))

    def _put_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        if len(rows):
            self._model.linear_constraints.set_coefficients(_zipped(rows, columns, values))

    def _remove(self, rows: Ints, columns: Ints) -> None:
        self._model.linear_constraints.delete(rows.tolist())
        self._model.variables.delete(columns.tolist())

    def _optimize(self, time_limit: float, poll: Callable[[], bool]) -> Claim | None:
        for listener in self._listeners:
            listener.poll = poll
        self._model.parameters.timelimit.set(time_limit)
        self._model.solve()
        status = self._model.solution.status[self._model.solution.get_status()]
        if status in ("optimal_infeasible", "MIP_optimal_infeasible") and self._feasible_but_for_rounding():
            return Claim.OPTIMAL
        return _CLAIMS.get(status, Claim.FAILED)

    def _feasible_but_for_rounding(self) -> bool:
        """CPLEX's tolerance is absolute, and a row whose terms are 1e10 or so cannot be summed that exactly."""
        program, values = self._program, np.array(self._model.solution.get_values())[self._columns]
        room = 1e-13 * (abs(program.matrix) @ np.abs(values))
        loose = replace(program, row_lower=program.row_lower - room, row_upper=program.row_upper + room)
        return loose.violation(values) <= self.settings.feasibility

    def _solution(self) -> tuple[float, list[float]] | None:
        solution = self._model.solution
        if solution.get_solution_type() == solution.type.none:
            return None
        return solution.get_objective_value(), solution.get_values() if self._width else []

    def _best_bound(self) -> float:
        return float(self._model.solution.MIP.get_best_objective())

    def _prices(self) -> list[float]:
        return list(self._model.solution.get_dual_values())

    def _farkas(self) -> list[float] | None:
        return list(self._model.solution.advanced.dual_farkas()[0])

    def _statuses(self) -> tuple[list[int], list[int]]:
        columns, rows = self._model.solution.basis.get_basis()
        return columns, rows

    def _put_statuses(self, columns: Ints, rows: Ints) -> None:
        self._model.start.set_start(columns.tolist(), rows.tolist(), [], [], [], [])

    def _put_start(self, columns: Ints, values: Floats) -> None:
        starts = self._model.MIP_starts
        starts.delete()
        starts.add([columns.tolist(), values.tolist()], starts.effort_level.solve_fixed)


def _zipped(*arrays: Floats | Ints) -> list[tuple[Any, ...]]:
    """CPLEX takes only Python's own numbers."""
    return list(zip(*(array.tolist() for array in arrays), strict=True))
