"""The Gurobi back end."""

import math
from collections.abc import Callable
from functools import cache
from threading import get_ident
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from ..model import Floats, Program
from .commercial import CommercialSolver
from .interface import Settings
from .linear import Claim

_CLAIMS = {
    GRB.OPTIMAL: Claim.OPTIMAL,
    **dict.fromkeys((GRB.INFEASIBLE, GRB.INF_OR_UNBD, GRB.UNBOUNDED), Claim.NO_OPTIMUM),
    **dict.fromkeys((GRB.TIME_LIMIT, GRB.NODE_LIMIT), Claim.STOPPED),
    GRB.INTERRUPTED: None,
}
#: Gurobi's code for each status in a basis.
_CODES = np.array([GRB.NONBASIC_LOWER, GRB.BASIC, GRB.NONBASIC_UPPER, GRB.SUPERBASIC])


@cache
def _environment(thread: int) -> Any:
    """It holds the licence. All the models of a thread share one, but two threads must not."""
    return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1})


class GurobiSolver(CommercialSolver):
    title = "Gurobi"
    errors = (gurobipy.GurobiError,)
    too_large = "Model too large"
    size_limit = "2,000 rows and 2,000 columns"
    licensing = "Set GRB_LICENSE_FILE to the file of a full licence"

    @classmethod
    def version(cls) -> str:
        return ".".join(map(str, gurobipy.gurobi.version()))

    @classmethod
    def release(cls) -> None:
        """The licence goes back with the last model."""
        _environment.cache_clear()

    @classmethod
    def _new_model(cls) -> Any:
        return gurobipy.Model(env=_environment(get_ident()))

    def _load(self, program: Program) -> None:
        self._model = model = self.acquire()
        model.ObjCon = program.offset
        columns = model.addMVar(len(program.cost), vtype=np.where(program.integer, "I", "C"))
        rows = model.addMConstr(program.matrix, columns, "=", np.zeros(len(program.row_lower)))
        self._columns, self._rows = columns.tolist(), rows.tolist()

    def _set(self, items: list[Any], **attributes: Any) -> None:
        for name, values in attributes.items():
            self._model.setAttr(name, items, list(values))
        self._model.update()

    def _put(self, cost: Floats, lower: Floats, upper: Floats, senses: str, sides: Floats) -> None:
        self._set(self._columns, Obj=cost, LB=lower, UB=upper)
        self._set(self._rows, Sense=senses.translate(str.maketrans("LGE", "<>=")), RHS=sides)

    def _start(self, columns: Any, rows: Any = None) -> None:
        if rows is None:
            self._set(self._columns[: len(columns)], Start=columns)
        else:
            self._set(self._columns, VBasis=_CODES[columns])
            self._set(self._rows, CBasis=_CODES[rows])

    def _optimize(self, settings: Settings, time_limit: float, poll: Callable[[], bool]) -> Claim | None:
        options = {
            "TimeLimit": time_limit,
            "FeasibilityTol": settings.feasibility,
            "OptimalityTol": settings.optimality,
            "IntFeasTol": max(settings.integrality, 1e-9),
            "MIPGap": settings.gap,
            "MIPGapAbs": settings.absolute_gap,
            "NodeLimit": settings.nodes,
            "Method": {"auto": -1, "primal": 0, "dual": 1, "interior": 2}[settings.algorithm],
            "Presolve": -1 if settings.presolve else 0,
            "ScaleFlag": -1 if settings.scaling else 0,
            "Heuristics": 0.0 if settings.light else 0.05,
        }
        for name, value in options.items():
            self._model.setParam(name, value)
        self._model.optimize(lambda model, _: model.terminate() if poll() else None)
        return _CLAIMS.get(self._model.Status, Claim.FAILED)

    def _solution(self) -> tuple[Any, Any]:
        model = self._model
        values = model.getAttr("X") if model.SolCount else None
        return values, getattr(model, "ObjBound", -math.inf) if self._integer else model.getAttr("Pi")

    def _statuses(self) -> Any:
        return [np.equal.outer(self._model.getAttr(name), _CODES).argmax(axis=1) for name in ("VBasis", "CBasis")]
