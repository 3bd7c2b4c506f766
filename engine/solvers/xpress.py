"""The Xpress back end. The environment belongs to the process, and may be the user's too, so it is never freed."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xpress
from scipy.sparse import csc_array, csr_array
from xpress import SolStatus, StopType

from ..arrays import Floats, Ints
from .commercial import CommercialSolver
from .linear import Claim
from .settings import Settings

_ENDED = {
    SolStatus.OPTIMAL: Claim.OPTIMAL,
    SolStatus.INFEASIBLE: Claim.INFEASIBLE,
    SolStatus.UNBOUNDED: Claim.NO_OPTIMUM,
}
_STOPPED = {StopType.TIMELIMIT: Claim.STOPPED, StopType.NODELIMIT: Claim.STOPPED, StopType.USER: None}
#: By default Xpress takes coefficients up to 1e-9 as 0, and cuts off solutions that are better by less than 1e-4.
_FIXED = {"outputlog": 0, "threads": 1, "matrixtol": 1e-13, "miprelcutoff": 0.0, "mipaddcutoff": 0.0}
_NO_LIMIT = 2**31 - 1


class XpressSolver(CommercialSolver):
    title = "Xpress"
    errors = (xpress.SolverError, xpress.ModelError, xpress.InterfaceError)
    size_limit = "5,000 rows and columns together"
    licensing = "Set XPAUTH_PATH to the file of a full licence"

    @classmethod
    def version(cls) -> str:
        return str(xpress.__version__)

    def _open(self, offset: float) -> None:
        with warnings.catch_warnings(action="ignore", category=xpress.LicenseWarning):
            self._model = xpress.problem()
        self._model.setControl(_FIXED)
        self._model.loadLP("hedgerow")
        self._model.chgObj([-1], [-offset])

    def _too_large(self, error: Any) -> bool:
        return str(error).startswith("?120 ")

    def _options(self, settings: Settings) -> dict[str, Any]:
        return {
            "feastol": settings.feasibility,
            "optimalitytol": settings.optimality,
            "miptol": settings.integrality,
            "miprelstop": settings.gap,
            "mipabsstop": settings.absolute_gap,
            "maxnode": settings.nodes or _NO_LIMIT,
            "defaultalg": {"auto": 1, "dual": 2, "primal": 3, "interior": 4}[settings.algorithm],
            "presolve": 1 if settings.presolve else 0,
            "scaling": 163 if settings.scaling else 0,  # the bits of the default
            "autoperturb": int(settings.perturb),
            "heuremphasis": 0 if settings.light else -1,
        }

    def _set_option(self, name: str, value: Any) -> None:
        self._model.setControl(name, value)

    def _append_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: csc_array) -> None:
        self._model.addCols(cost, matrix.indptr, matrix.indices, matrix.data, lower, upper)

    def _append_rows(self, matrix: csr_array, senses: list[str], sides: Floats) -> None:
        self._model.addRows(senses, sides, None, matrix.indptr, matrix.indices, matrix.data)

    def _make_integer(self, columns: Ints) -> None:
        self._model.chgColType(columns, ["I"] * len(columns))

    def _put_costs(self, columns: Ints, costs: Floats) -> None:
        self._model.chgObj(columns, costs)

    def _put_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._model.chgBounds(np.tile(columns, 2), ["L"] * len(lower) + ["U"] * len(upper), np.append(lower, upper))

    def _put_sides(self, rows: Ints, senses: list[str], sides: Floats) -> None:
        self._model.chgRowType(rows, senses)
        self._model.chgRHS(rows, sides)

    def _put_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        self._model.chgMCoef(rows, columns, values)

    def _remove(self, rows: Ints, columns: Ints) -> None:
        self._model.delRows(rows)
        self._model.delCols(columns)

    def _optimize(self, time_limit: float, poll: Callable[[], bool]) -> Claim | None:
        model = self._model
        model.setControl("timelimit", time_limit)
        model.addCheckTimeCallback(lambda problem, _: problem.interrupt(StopType.USER) if poll() else None)
        try:
            _, status = model.optimize()
        finally:
            model.removeCheckTimeCallback()
        claim = _ENDED[status] if status in _ENDED else _STOPPED.get(model.attributes.stopstatus, Claim.FAILED)
        model.postSolve()  # a solve that is cut short leaves the model presolved, and closed to changes
        return claim

    def _solution(self) -> tuple[float, list[float]] | None:
        found = self._model.attributes.solstatus in (SolStatus.OPTIMAL, SolStatus.FEASIBLE)
        return (self._model.attributes.objval, self._model.getSolution()) if found else None

    def _best_bound(self) -> float:
        return float(self._model.attributes.bestbound)

    def _prices(self) -> list[float]:
        return list(self._model.getDuals())

    def _farkas(self) -> list[float] | None:
        return list(self._model.getDualRay() or ())

    def _statuses(self) -> tuple[list[int], list[int]]:
        rows, columns = self._model.getBasis()
        return columns, rows

    def _put_statuses(self, columns: Ints, rows: Ints) -> None:
        self._model.loadBasis(rows, columns)

    def _put_start(self, columns: Ints, values: Floats) -> None:
        self._model.addMipSol(values, columns)
