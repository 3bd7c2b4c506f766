"""The HiGHS back end."""

import math
from dataclasses import replace
from typing import Any, cast

import highspy
import numpy as np
from scipy.sparse import csr_array, tril

from ..arrays import Floats, Ints
from ..errors import SolverError
from ..model.program import Program
from .interface import Basis, Capabilities
from .linear import Claim, LinearSolver
from .settings import Settings

_Status = highspy.HighsModelStatus
_ERROR = highspy.HighsStatus.kError
_FEASIBLE = int(highspy.kSolutionStatusFeasible)
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)
#: What ``Settings.light`` switches off.
_DEVICES = (
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_detect_symmetry",
    "mip_allow_restart",
    "mip_allow_cut_separation_at_nodes",
)
_NO_LIMIT = 2**31 - 1


def loaded(program: Program) -> Any:
    """A silent HiGHS on one thread that holds a program, or None if it refuses."""
    highs = cast(Any, highspy).Highs()  # the stubs lack some of the calls that are used here
    matrix, integer = program.matrix, program.integer.any()
    options = {"output_flag": False, "threads": 1, "infinite_cost": 1e30}
    # HiGHS drops coefficients below 1e-9. The option is also the epsilon of its integer search, which a large
    # coefficient can crash.
    if not integer or ((np.abs(matrix.data) <= 1e-9) & (matrix.data != 0)).any():
        options["small_matrix_value"] = 1e-12
    options["large_matrix_value"] = 1e14 if integer else 1e20
    for name, value in options.items():
        highs.setOptionValue(name, value)
    status = highs.passModel(
        *(len(program.cost), matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, program.offset),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
    )
    if status != _ERROR and program.hessian is not None:
        half = tril(program.hessian, format="csc")
        kind = int(highspy.HessianFormat.kTriangular)
        highs.passHessian(len(program.cost), half.nnz, kind, half.indptr, half.indices, half.data)
    return None if status == _ERROR else highs


class HighsSolver(LinearSolver):
    title = "HiGHS"
    can = Capabilities(bases=True, rays=True, starts=True, interrupts=True)

    @classmethod
    def version(cls) -> str:
        return str(cast(Any, highspy).Highs().version())

    @classmethod
    def release(cls) -> None:
        """The first solve fixes the number of threads for all later ones, the user's own included."""
        cast(Any, highspy).Highs.resetGlobalScheduler(True)

    def _load(self, program: Program) -> None:
        # HiGHS reports a program without columns as empty, whether or not its rows hold. So it gets one, fixed at 0.
        self._padding = int(not len(program.cost))
        self._highs = loaded(program.with_columns(np.zeros(1), 0.0, 0.0) if self._padding else program)
        self._accepted(_ERROR if self._highs is None else None, "load")
        self._options: dict[str, Any] = {}
        self._limited = self._listening = False
        self._solution: Any = None

    def _apply(self, settings: Settings) -> None:
        size = sum(self._program.matrix.shape)
        options: dict[str, Any] = {
            "primal_feasibility_tolerance": settings.feasibility,
            "dual_feasibility_tolerance": settings.optimality,
            "presolve": "choose" if settings.presolve else "off",
            "simplex_scale_strategy": 2 if settings.scaling else 0,
        }
        if self._integer:
            options |= dict.fromkeys(_DEVICES, not settings.light) | {
                "mip_pscost_minreliable": 0 if settings.light else 8,
                "mip_feasibility_tolerance": settings.integrality,
                "mip_rel_gap": settings.gap,
                "mip_abs_gap": max(settings.gap, settings.absolute_gap) * self._scale,
                "mip_max_nodes": _NO_LIMIT if settings.nodes is None else settings.nodes,
            }
        else:
            # Far more pivots than an LP needs. HiGHS can cycle for ever, even from cold, and readily if unperturbed.
            pivots = 10_000 + 100 * size if settings.perturb else 1000 + 20 * size
            options |= {
                "solver": {"auto": "choose", "interior": "ipm"}.get(settings.algorithm, "simplex"),
                "simplex_strategy": 4 if settings.algorithm == "primal" else 1,
                "simplex_dual_edge_weight_strategy": 1 if settings.warm else -1,
                "dual_simplex_cost_perturbation_multiplier": float(settings.perturb),
                "simplex_iteration_limit": min(pivots, _NO_LIMIT),
                "ipm_iteration_limit": 1000,
            }
        for name, value in options.items() - self._options.items():
            self._accepted(self._highs.setOptionValue(name, value), f"set the option {name} for")
        self._options, self._size = options, size
        if settings.interrupt is not None and not self._listening:
            self._listening, wanted = True, settings.interrupt
            for hook in (self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt, self._highs.cbMipInterrupt):
                hook.subscribe(lambda event: event.interrupt(wanted()))

    def _run(self, time_limit: float) -> Claim:
        highs, self._solution = self._highs, None
        if self._limited or time_limit < math.inf:
            # The clock of an LP runs on over the re-solves of one object; that of an integer solve starts afresh.
            highs.setOptionValue("time_limit", time_limit + (0.0 if self._integer else highs.getRunTime()))
            self._limited = time_limit < math.inf
        if highs.run() == _ERROR and highs.getModelStatus() == _Status.kNotset:
            # Other code in this process has fixed the number of threads.
            highs.setOptionValue("threads", 0)
            highs.run()
        status = highs.getModelStatus()
        if status == _Status.kOptimal or (status == _Status.kUnknown and self._optimal_but_for_rounding()):
            return Claim.OPTIMAL
        if status == _Status.kInfeasible and not self._integer and highs.getDualRayExist()[1]:
            return Claim.INFEASIBLE
        if status == _Status.kUnbounded and not self._integer and highs.getPrimalRayExist()[1]:
            return Claim.UNBOUNDED
        if status in (_Status.kInfeasible, _Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            return Claim.NO_OPTIMUM
        return Claim.STOPPED if status in _STOPPED else Claim.FAILED

    def _optimal_but_for_rounding(self) -> bool:
        """HiGHS's tolerance is absolute, and a row whose terms are 1e12 or so cannot be summed that exactly."""
        info, program = self._highs.getInfo(), self._program
        if self._integer or not info.basis_validity or info.dual_solution_status != _FEASIBLE:
            return False
        room = 1e-9 + 1e-13 * (abs(program.matrix) @ np.abs(self._values()))
        loose = replace(program, row_lower=program.row_lower - room, row_upper=program.row_upper + room)
        return bool(loose.violation(self._values()) <= 1e-9)

    def _accepted(self, status: Any, action: str) -> None:
        if status == _ERROR:
            raise SolverError(
                f"HiGHS refused to {action} {self.label()}. Look for a number that is NaN, or 1e14 or more in size."
            )

    def _reset(self) -> None:
        self._highs.clearSolver()

    def _cost(self) -> float:
        if self._integer and self._highs.getInfoValue("primal_solution_status")[1] != _FEASIBLE:
            return math.inf
        return float(self._highs.getObjectiveValue())

    def _search_bound(self) -> float:
        status, bound = self._highs.getInfoValue("mip_dual_bound")
        return float(bound) if status == highspy.HighsStatus.kOk else -math.inf

    def _read(self, field: str) -> Floats:
        if self._solution is None:
            self._solution = self._highs.getSolution()
        numbers = getattr(self._solution, field)
        return np.fromiter(numbers, np.float64, len(numbers))

    def _values(self) -> Floats:
        return self._read("col_value")[self._padding :]

    def _duals(self) -> Floats:
        return self._read("row_dual")

    def dual_ray(self) -> Floats | None:
        return np.array(self._highs.getDualRay()[2]) if self._highs.getDualRayExist()[1] else None

    def basis(self) -> Basis | None:
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def set_basis(self, basis: Basis) -> None:
        self._highs.setBasis(basis)

    def basic_variables(self) -> Ints | None:
        if not self._highs.getNumNz():  # HiGHS then has no factorisation, and would crash
            return None
        return np.asarray(self._highs.getBasicVariables()[1], dtype=np.int64)

    def suggest(self, values: Floats) -> None:
        self._highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        super().set_costs(columns, costs)
        self._accepted(self._highs.changeColsCost(len(columns), columns, costs * self._scale), "change the costs of")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        super().set_bounds(columns, lower, upper)
        self._accepted(self._highs.changeColsBounds(len(columns), columns, lower, upper), "change the bounds of")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        super().set_row_bounds(rows, lower, upper)
        self._accepted(self._highs.changeRowsBounds(len(rows), rows, lower, upper), "change the rows of")

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        super().set_coefficients(rows, columns, values)
        change = self._highs.changeCoeff
        for row, column, value in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            change(row, column, value)

    def add_rows(self, matrix: csr_array, lower: Floats, upper: Floats) -> None:
        super().add_rows(matrix, lower, upper)
        status = self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        self._grown(status, "add rows to")

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: csr_array) -> None:
        super().add_columns(cost, lower, upper, matrix)
        entries = matrix.tocsc()
        columns = (cost * self._scale, lower, upper, entries.nnz, entries.indptr, entries.indices, entries.data)
        self._grown(self._highs.addCols(len(cost), *columns), "add columns to")

    def _grown(self, status: Any, action: str) -> None:
        self._accepted(status, action)
        if sum(self._program.matrix.shape) > 2 * self._size:
            self._apply(self.settings)

    def delete_rows(self, rows: Ints) -> None:
        super().delete_rows(rows)
        self._accepted(self._highs.deleteRows(len(rows), rows), "delete rows of")
