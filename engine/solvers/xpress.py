"""The Xpress back end. The environment belongs to the process, and may be the user's too, so it is never freed."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xpress
from xpress import SolStatus, StopType

from ..model import Floats, Program
from .commercial import CommercialSolver
from .interface import Settings
from .linear import Claim

_ENDED = {SolStatus.OPTIMAL: Claim.OPTIMAL} | dict.fromkeys(
    (SolStatus.INFEASIBLE, SolStatus.UNBOUNDED), Claim.NO_OPTIMUM
)
_STOPPED = {StopType.TIMELIMIT: Claim.STOPPED, StopType.NODELIMIT: Claim.STOPPED, StopType.USER: None}
#: By default Xpress takes coefficients up to 1e-9 as 0, and cuts off solutions that are better by less than 1e-4.
_FIXED = {"outputlog": 0, "threads": 1, "matrixtol": 1e-13, "miprelcutoff": 0.0, "mipaddcutoff": 0.0}


class XpressSolver(CommercialSolver):
    title = "Xpress"
    errors = (xpress.SolverError, xpress.ModelError, xpress.InterfaceError)
    too_large = "?120 "
    size_limit = "5,000 rows and columns together"
    licensing = "Set XPAUTH_PATH to the file of a full licence"

    @classmethod
    def version(cls) -> str:
        return str(xpress.__version__)

    @classmethod
    def _new_model(cls) -> Any:
        with warnings.catch_warnings(action="ignore", category=xpress.LicenseWarning):
            model = xpress.problem()
        model.setControl(_FIXED)
        return model

    def _load(self, program: Program) -> None:
        model, matrix, (height, width) = self._model, program.matrix, program.matrix.shape
        model.loadLP("hedgerow")
        model.addCols(np.zeros(width), np.zeros(width + 1, dtype=int), [], [], np.zeros(width), np.ones(width))
        model.addRows(["E"] * height, np.zeros(height), None, matrix.indptr, matrix.indices, matrix.data)
        model.chgColType(np.flatnonzero(program.integer), ["I"] * int(program.integer.sum()))
        model.chgObj([-1], [-program.offset])

    def _put(self, cost: Floats, lower: Floats, upper: Floats, senses: str, sides: Floats) -> None:
        model, columns, rows = self._model, np.arange(len(cost)), np.arange(len(sides))
        model.chgObj(columns, cost)
        model.chgBounds(np.tile(columns, 2), ["L"] * len(lower) + ["U"] * len(upper), np.append(lower, upper))
        model.chgRowType(rows, list(senses))
        model.chgRHS(rows, sides)

    def _start(self, columns: Any, rows: Any = None) -> None:
        if rows is None:
            self._model.addMipSol(columns, np.arange(len(columns)))
        else:
            self._model.loadBasis(rows, columns)

    def _optimize(self, settings: Settings, time_limit: float, poll: Callable[[], bool]) -> Claim | None:
        options = {
            "timelimit": time_limit,
            "feastol": settings.feasibility,
            "optimalitytol": settings.optimality,
            "miptol": settings.integrality,
            "miprelstop": settings.gap,
            "mipabsstop": settings.absolute_gap,
            "maxnode": settings.nodes,
            "defaultalg": {"auto": 1, "dual": 2, "primal": 3, "interior": 4}[settings.algorithm],
            "presolve": 1 if settings.presolve else 0,
            "scaling": 163 if settings.scaling else 0,  # the bits of the default
            "autoperturb": int(settings.perturb),
            "heuremphasis": 0 if settings.light else -1,
        }
        model = self._model
        model.setControl(options)
        model.addCheckTimeCallback(lambda problem, _: problem.interrupt(StopType.USER) if poll() else None)
        try:
            _, status = model.optimize()
        finally:
            model.removeCheckTimeCallback()
        claim = _ENDED[status] if status in _ENDED else _STOPPED.get(model.attributes.stopstatus, Claim.FAILED)
        model.postSolve()  # a solve that is cut short leaves the model presolved, and closed to changes
        return claim

    def _solution(self) -> tuple[Any, Any]:
        model = self._model
        values = model.getSolution() if model.attributes.solstatus in (SolStatus.OPTIMAL, SolStatus.FEASIBLE) else None
        if self._integer:
            return values, model.attributes.bestbound
        return values, model.getDuals() if len(self._y) else []

    def _statuses(self) -> Any:
        return self._model.getBasis()[::-1]
