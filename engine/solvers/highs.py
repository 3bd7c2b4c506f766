"""The HiGHS back end."""

import math
import struct
from contextlib import nullcontext
from dataclasses import replace
from time import monotonic
from typing import Any, cast

import highspy
import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Ints
from ..errors import SolverError
from .ctrl_c import CtrlC
from .highs_model import ERROR, SilentHighs, loaded
from .interface import Basis, Capabilities, Settings, seconds_until
from .linear import NO_LIMIT, Claim, LinearSolver
from .pivot_rate import PivotRate

_Status = highspy.HighsModelStatus
_FEASIBLE = int(highspy.kSolutionStatusFeasible)
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)
#: What ``Settings.light`` switches off.
_DEVICES = (
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_detect_symmetry",
    "mip_allow_restart",
    "mip_allow_cut_separation_at_nodes",
)
#: The feasibility jump takes a few milliseconds even on a tiny program. It repays them beyond this many integers.
_JUMPING = 250
#: Left to itself HiPO tries every ordering of both systems. With dense columns that takes four times as long.
_HIPO = {"hipo_system": "augmented", "hipo_ordering": "metis"}


class HighsSolver(LinearSolver):
    """Each change goes to the library at once, which keeps its factorisation."""

    title = "HiGHS"
    can = Capabilities(bases=True, rays=True)

    @classmethod
    def version(cls) -> str:
        return str(cast(Any, SilentHighs)().version())

    @classmethod
    def extras(cls) -> dict[str, bool]:
        return {"hipo": cast(Any, SilentHighs)().setOptionValue("solver", "hipo") != ERROR}

    @classmethod
    def release(cls) -> None:
        """The first solve fixes the number of threads for all later ones, the user's own included."""
        cast(Any, highspy).Highs.resetGlobalScheduler(True)

    def _open(self) -> None:
        # HiGHS reports a program without columns as empty, whether or not its rows hold. So it gets one, fixed at 0.
        program, self._padding = self._scaled(), int(not len(self._program.cost))
        self._highs = loaded(program.with_columns(np.zeros(1), 0.0, 0.0) if self._padding else program)
        self._accepted(ERROR if self._highs is None else None, "load")
        self._applied: Settings | None = None
        self._options: dict[str, Any] = {}
        self._limited = False
        self._solution: Any = None
        self._ctrl_c: CtrlC | None = None
        #: While the simplex method runs in an adaptive solve.
        self._rate: PivotRate | None = None

    def _apply(self, settings: Settings) -> None:
        options: dict[str, Any] = {
            "primal_feasibility_tolerance": settings.feasibility,
            "dual_feasibility_tolerance": settings.optimality,
            "presolve": "choose" if settings.presolve else "off",
            "simplex_scale_strategy": 2 if settings.scaling else 0,
        }
        if self._integer:
            repairs, integers = settings.light and settings.repairs, int(self._program.integer.sum())
            options |= dict.fromkeys(_DEVICES, not settings.light) | {
                "mip_heuristic_run_shifting": repairs,
                "mip_heuristic_run_feasibility_jump": not settings.light or (repairs and integers > _JUMPING),
                "mip_pscost_minreliable": 0 if settings.light else 8,
                "mip_feasibility_tolerance": settings.integrality,
                "mip_rel_gap": settings.gap,
                "mip_abs_gap": max(settings.gap, settings.absolute_gap) * self._scale,
                "mip_max_nodes": NO_LIMIT if settings.nodes is None else settings.nodes,
            }
        else:
            # Far more pivots than an LP needs. HiGHS can cycle for ever, even from cold, and readily if unperturbed.
            size = sum(self._program.matrix.shape)
            pivots = 10_000 + 100 * size if settings.perturb else 1000 + 20 * size
            options |= {
                # HiGHS takes "ipm" for HiPO where that is installed, and otherwise for IPX.
                "solver": {"auto": "choose", "interior": "ipm"}.get(settings.algorithm, "simplex"),
                "simplex_strategy": 4 if settings.algorithm == "primal" else 1,
                "simplex_dual_edge_weight_strategy": 1 if settings.warm else -1,
                "dual_simplex_cost_perturbation_multiplier": float(settings.perturb),
                "simplex_iteration_limit": min(pivots, NO_LIMIT),
                "ipm_iteration_limit": 1000,
            }
        for name, value in options.items() - self._options.items():
            self._accepted(self._highs.setOptionValue(name, value), f"set the option {name} for")
        self._applied, self._options = settings, options
        if (settings.interrupt is not None or settings.adaptive) and self._ctrl_c is None:
            self._ctrl_c = ctrl_c = CtrlC(settings.interrupt)
            for hook in (self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt, self._highs.cbMipInterrupt):
                hook.subscribe(lambda event: event.interrupt(ctrl_c.poll() or self._too_slow(event)))

    def _too_slow(self, event: Any) -> bool:
        return self._rate is not None and self._rate.too_slow_at(event.data_out.simplex_iteration_count)

    def _run(self, settings: Settings, time_limit: float) -> Claim:
        if not settings.adaptive or settings.algorithm != "auto" or self._integer:
            return self._run_once(settings, time_limit)
        rate, deadline = PivotRate(self._program.matrix), monotonic() + time_limit
        # An interior-point method cannot be stopped while it orders the matrix, so it is not begun in vain.
        self._rate = rate if rate.interior_seconds < time_limit else None
        claim, self._rate = self._run_once(settings, time_limit), None
        if claim is not Claim.STOPPED or not rate.too_slow:
            return claim
        self.reset()
        for name, value in _HIPO.items():
            self._highs.setOptionValue(name, value)  # without HiPO these may be refused, and are not needed
        return self._run_once(replace(settings, algorithm="interior"), seconds_until(deadline))

    def _run_once(self, settings: Settings, time_limit: float) -> Claim:
        highs, self._solution = self._highs, None
        if settings is not self._applied or "structure" in self._changed:
            self._apply(settings)
        if self._limited or time_limit < math.inf:
            # The clock of an LP runs on over the re-solves of one object; that of an integer solve starts afresh.
            highs.setOptionValue("time_limit", time_limit + (0.0 if self._integer else highs.getRunTime()))
            self._limited = time_limit < math.inf
        with self._ctrl_c or nullcontext():
            if highs.run() == ERROR and highs.getModelStatus() == _Status.kNotset:
                # Other code in this process has fixed the number of threads.
                highs.setOptionValue("threads", 0)
                highs.run()
        status = highs.getModelStatus()
        if not self._integer or highs.getInfoValue("primal_solution_status")[1] == _FEASIBLE:
            self._objective = highs.getObjectiveValue() / self._scale
        if self._integer and (info := highs.getInfo()).valid:
            self._bound = info.mip_dual_bound / self._scale
        if status == _Status.kOptimal:
            return Claim.OPTIMAL
        if status == _Status.kUnknown and not self._integer:
            info = highs.getInfo()
            return Claim.INEXACT if info.basis_validity and info.dual_solution_status == _FEASIBLE else Claim.FAILED
        if status == _Status.kInfeasible and not self._integer and highs.getDualRayExist()[1]:
            return Claim.INFEASIBLE
        if status == _Status.kUnbounded and not self._integer and highs.getPrimalRayExist()[1]:
            return Claim.UNBOUNDED
        if status in (_Status.kInfeasible, _Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            return Claim.NO_OPTIMUM
        return Claim.STOPPED if status in _STOPPED else Claim.FAILED

    def _accepted(self, status: Any, action: str) -> None:
        if status == ERROR:
            raise SolverError(
                f"HiGHS refused to {action} {self.label()}. Look for a number that is NaN, or 1e14 or more in size."
            )

    def reset(self) -> None:
        self._highs.clearSolver()

    def _read(self, field: str) -> Floats:
        if self._solution is None:
            self._solution = self._highs.getSolution()
        numbers = getattr(self._solution, field)
        values = np.empty(len(numbers))
        struct.pack_into(f"{len(numbers)}d", values.data, 0, *numbers)  # NumPy takes longer to read a list
        return values

    def _values(self) -> Floats:
        return self._read("col_value")[self._padding :]

    def _duals(self) -> Floats:
        return self._read("row_dual")

    def pivots(self) -> int:
        status, count = self._highs.getInfoValue("simplex_iteration_count")
        return int(count) if status == highspy.HighsStatus.kOk else 0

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
        self._accepted(status, "add rows to")

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: csr_array) -> None:
        super().add_columns(cost, lower, upper, matrix)
        entries = matrix.tocsc()
        columns = (cost * self._scale, lower, upper, entries.nnz, entries.indptr, entries.indices, entries.data)
        self._accepted(self._highs.addCols(len(cost), *columns), "add columns to")

    def delete_rows(self, rows: Ints) -> None:
        super().delete_rows(rows)
        self._accepted(self._highs.deleteRows(len(rows), rows), "delete rows of")
