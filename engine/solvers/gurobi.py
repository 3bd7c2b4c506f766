"""The Gurobi back end."""

import math
from collections.abc import Callable
from functools import cache
from threading import get_ident
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy.sparse import csc_array, csr_array

from ..arrays import Floats, Ints
from .commercial import CommercialSolver, vectors
from .linear import Claim
from .settings import Settings

_CLAIMS = {
    GRB.OPTIMAL: Claim.OPTIMAL,
    GRB.INFEASIBLE: Claim.INFEASIBLE,
    GRB.INF_OR_UNBD: Claim.NO_OPTIMUM,
    GRB.UNBOUNDED: Claim.NO_OPTIMUM,  # which does not say that there is a feasible point
    GRB.TIME_LIMIT: Claim.STOPPED,
    GRB.NODE_LIMIT: Claim.STOPPED,
    GRB.INTERRUPTED: None,
}
_SENSES = {"L": GRB.LESS_EQUAL, "G": GRB.GREATER_EQUAL, "E": GRB.EQUAL}
#: Gurobi's code for each status in a basis, and the other way round.
_CODES = np.array([GRB.NONBASIC_LOWER, GRB.BASIC, GRB.NONBASIC_UPPER, GRB.SUPERBASIC])
_STATUSES = {code: status for status, code in enumerate(_CODES.tolist())}


@cache
def _environment(thread: int) -> Any:
    """It holds the licence. All the models of a thread share one, but two threads must not."""
    return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1})


class GurobiSolver(CommercialSolver):
    title = "Gurobi"
    errors = (gurobipy.GurobiError,)
    size_limit = "2,000 rows and 2,000 columns"
    licensing = "Set GRB_LICENSE_FILE to the file of a full licence"

    @classmethod
    def version(cls) -> str:
        return ".".join(map(str, gurobipy.gurobi.version()))

    @classmethod
    def release(cls) -> None:
        """The licence goes back with the last model."""
        _environment.cache_clear()

    def _open(self, offset: float) -> None:
        self._model = gurobipy.Model(env=_environment(get_ident()))
        self._model.ObjCon = offset
        self._variables, self._rows = np.zeros(0, dtype=object), np.zeros(0, dtype=object)

    def _too_large(self, error: Any) -> bool:
        return bool(error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED)

    def _options(self, settings: Settings) -> dict[str, Any]:
        return {
            "FeasibilityTol": settings.feasibility,
            "OptimalityTol": settings.optimality,
            "IntFeasTol": max(settings.integrality, 1e-9),
            "MIPGap": settings.gap,
            "MIPGapAbs": settings.absolute_gap,
            "NodeLimit": settings.nodes or math.inf,
            "Method": {"auto": -1, "primal": 0, "dual": 1, "interior": 2}[settings.algorithm],
            "Presolve": -1 if settings.presolve else 0,
            "ScaleFlag": -1 if settings.scaling else 0,
            "Heuristics": 0.0 if settings.light else 0.05,
            "InfUnbdInfo": int(not self._integer),
        }

    def _set_option(self, name: str, value: Any) -> None:
        self._model.setParam(name, value)

    def _append_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: csc_array) -> None:
        if matrix.nnz:
            entries = (gurobipy.Column(values, self._rows[rows].tolist()) for rows, values in vectors(matrix))
            each = zip(lower, upper, cost, entries, strict=True)
            new = [self._model.addVar(*numbers, column=column) for *numbers, column in each]
        else:
            new = self._model.addMVar(len(cost), lower, upper, cost).tolist()
        self._variables = np.append(self._variables, np.fromiter(new, object))
        self._model.update()

    def _append_rows(self, matrix: csr_array, senses: list[str], sides: Floats) -> None:
        new = self._model.addMConstr(matrix, None, np.array([_SENSES[sense] for sense in senses]), sides)
        self._rows = np.append(self._rows, np.fromiter(new.tolist(), object))
        self._model.update()

    def _put(self, items: Any, **attributes: Any) -> None:
        for name, values in attributes.items():
            self._model.setAttr(name, items.tolist(), np.asarray(values).tolist())

    def _make_integer(self, columns: Ints) -> None:
        self._put(self._variables[columns], VType=[GRB.INTEGER] * len(columns))

    def _put_costs(self, columns: Ints, costs: Floats) -> None:
        self._put(self._variables[columns], Obj=costs)

    def _put_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._put(self._variables[columns], LB=lower, UB=upper)

    def _put_sides(self, rows: Ints, senses: list[str], sides: Floats) -> None:
        self._put(self._rows[rows], Sense=[_SENSES[sense] for sense in senses], RHS=sides)

    def _put_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for entry in zip(self._rows[rows], self._variables[columns], values.tolist(), strict=True):
            self._model.chgCoeff(*entry)

    def _remove(self, rows: Ints, columns: Ints) -> None:
        self._model.remove([*self._rows[rows], *self._variables[columns]])
        self._rows, self._variables = np.delete(self._rows, rows), np.delete(self._variables, columns)
        self._model.update()

    def _optimize(self, time_limit: float, poll: Callable[[], bool]) -> Claim | None:
        self._model.setParam("TimeLimit", time_limit)
        self._model.optimize(lambda model, _: model.terminate() if poll() else None)
        return _CLAIMS.get(self._model.Status, Claim.FAILED)

    def _solution(self) -> tuple[float, list[float]] | None:
        return (self._model.ObjVal, self._model.getAttr("X")) if self._model.SolCount else None

    def _best_bound(self) -> float:
        return float(getattr(self._model, "ObjBound", -math.inf))

    def _prices(self) -> list[float]:
        return list(self._model.getAttr("Pi"))

    def _farkas(self) -> list[float] | None:
        return [-weight for weight in self._model.getAttr("FarkasDual")]

    def _statuses(self) -> tuple[list[int], list[int]]:
        columns, rows = (list(map(_STATUSES.__getitem__, self._model.getAttr(name))) for name in ("VBasis", "CBasis"))
        return columns, rows

    def _put_statuses(self, columns: Ints, rows: Ints) -> None:
        self._model.update()
        self._put(self._variables, VBasis=_CODES[columns])
        self._put(self._rows, CBasis=_CODES[rows])

    def _put_start(self, columns: Ints, values: Floats) -> None:
        self._put(self._variables[columns], Start=values)
