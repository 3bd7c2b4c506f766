"""A presolve that outlasts changes to the sides of the rows, so that it serves a subproblem that is solved many times.

A library's own presolve starts afresh at each solve and loses the basis. Here a row with one variable becomes a bound
that moves with the row's sides, and fixed, empty and repeated rows and columns go, once (Andersen and Andersen, 1995).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..model import Floats, Ints, Program
from .interface import Basis, Outcome, Solver
from .reduction import Reduction


class Presolved(Solver):
    """Stands for the whole program, and gives its values and duals, while ``inner`` holds the reduced one.

    Any side may change. Costs, bounds and added rows may touch only the columns that the reduction was told to keep,
    and a coefficient only those and its kept rows.
    """

    def __init__(self, program: Program, reduction: Reduction, solver_for: Callable[[Program], Solver]) -> None:
        rows, columns, fixed = reduction.rows, reduction.columns, reduction.fixed
        values = np.where(fixed, program.lower, 0.0)
        self._inner = inner = solver_for(
            Program(
                program.cost[columns],
                program.lower[columns],
                program.upper[columns],
                program.matrix[rows][:, columns],
                program.row_lower[rows],
                program.row_upper[rows],
                hessian=None if program.hessian is None else program.hessian[columns][:, columns],
                offset=program.offset + float(program.cost @ values),
            )
        )
        super().__init__(program, inner.settings, inner.label)
        self._reduction, self._shift = reduction, program.matrix @ values
        self._height, self._width = program.matrix.shape
        #: Where each row's side lies, among the lower and then the upper ones, that limits its target from each end.
        self._ends = _ends(reduction.row_factors)
        self._column_ends = _ends(reduction.column_factors)
        #: How much a row is broken by, at most, for each unit that its target lies beyond a limit.
        self._leverage = np.ones(self._width + len(rows) + 1)
        np.maximum.at(self._leverage, reduction.targets, np.abs(reduction.row_factors))
        counts = np.bincount(reduction.anchors, minlength=len(columns) + 1)
        merged = np.flatnonzero((counts[reduction.anchors] > 1) & ~fixed)
        self._merged = merged[np.argsort(reduction.anchors[merged], kind="stable")]
        self._loaded, self._solved = np.full((2, len(columns) + len(rows)), np.nan), False

    def configure(self, **changes: Any) -> None:
        self._inner.configure(**changes)
        self.settings = self._inner.settings

    def solve(self, time_limit: float = math.inf) -> Outcome:
        outcome = self._inner.solve(time_limit) if self._load() else Outcome.INFEASIBLE
        self._solved = outcome is Outcome.OPTIMAL
        if not self._solved:
            return self._unsolved(outcome)
        self._objective = self._inner.objective()
        return outcome

    def _load(self) -> bool:
        """Give the reduced program the tightest limits of each target. False if they cross."""
        program, reduction, width, own = self._program, self._reduction, self._width, slice(self._height)
        sides = np.concatenate((program.row_lower[own] - self._shift, program.row_upper[own] - self._shift))
        self._implied = sides[self._ends] / reduction.row_factors
        free = np.full(len(reduction.rows), np.inf)
        lower, upper = np.concatenate((program.lower, -free, [0.0])), np.concatenate((program.upper, free, [0.0]))
        np.maximum.at(lower, reduction.targets, self._implied[0])
        np.minimum.at(upper, reduction.targets, self._implied[1])
        self._limits = limits = np.array([lower, upper])
        if len(crossed := np.flatnonzero(lower > upper)):
            if ((lower[crossed] - upper[crossed]) * self._leverage[crossed]).max() > self.settings.feasibility:
                return False
            limits = limits.copy()
            limits[:, crossed] = (lower[crossed] + upper[crossed]) / 2
        self._bounds, count = limits[:, :width], len(reduction.columns)
        if len(self._merged):
            terms = self._bounds.ravel()[self._column_ends] * reduction.column_factors
            bounds = np.array([np.bincount(reduction.anchors, end, count + 1)[:count] for end in terms])
        else:
            bounds = self._bounds.take(reduction.columns, axis=1)
        wanted = np.hstack((bounds, limits[:, width:-1]))
        changed, self._loaded = np.flatnonzero((wanted != self._loaded).any(axis=0)), wanted
        columns, rows = np.split(changed, [np.searchsorted(changed, count)])
        if len(columns):
            self._inner.set_bounds(columns, wanted[0, columns], wanted[1, columns])
        if len(rows):
            self._inner.set_row_bounds(rows - count, wanted[0, rows], wanted[1, rows])
        return True

    def bound(self) -> float:
        return self._inner.bound() if self._solved else super().bound()

    def values(self) -> Floats:
        """Repeated columns take their sum's value in turn, each as far as its bounds allow."""
        if not self._solved:
            return super().values()
        reduction, merged, sums = self._reduction, self._merged, np.append(self._inner.values(), 0.0)
        values = np.where(reduction.fixed, self._program.lower, sums[reduction.anchors])
        if len(merged):
            anchors, factors = reduction.anchors[merged], reduction.column_factors[merged]
            lower, upper = np.sort(self._bounds[:, merged] * factors, axis=0)
            least = np.zeros(len(merged)).clip(lower, upper)
            rest = (sums - np.bincount(anchors, least, len(sums)))[anchors]
            # Shares of the rest, so that one sum's size cannot cost another its digits.
            with np.errstate(invalid="ignore", divide="ignore"):
                room = np.where(rest == 0, 0.0, np.minimum((np.where(rest > 0, upper, lower) - least) / rest, 1.0))
            before = np.cumsum(room) - room
            before -= before[np.searchsorted(anchors, anchors)]
            values[merged] = (least + rest * (1 - before).clip(0, room)) / factors
        return values

    def row_duals(self) -> Floats:
        """A target's price goes to the row that gave it its limit."""
        if not self._solved:
            return super().row_duals()
        reduction, (duals, added) = self._reduction, np.split(self._inner.row_duals(), [len(self._reduction.rows)])
        reduced = np.append(self._inner.reduced_costs(), 0.0)[reduction.anchors] * reduction.column_factors
        prices = np.concatenate((reduced, duals, [0.0]))[reduction.targets]
        implied = np.where(prices > 0, *self._implied)
        limit = np.where(prices > 0, self._limits[0][reduction.targets], self._limits[1][reduction.targets])
        tight = np.flatnonzero((implied == limit) & (prices != 0) & np.isfinite(limit))
        holder = np.zeros(len(self._leverage), dtype=np.int64)
        holder[reduction.targets[tight]] = tight
        tight, restored = holder[reduction.targets[tight]], np.zeros(self._height)
        restored[tight] = prices[tight] / reduction.row_factors[tight]
        return np.append(restored, added)

    def pivots(self) -> int:
        return self._inner.pivots()

    def basis(self) -> Basis | None:
        return self._inner.basis()

    def set_basis(self, basis: Basis) -> None:
        self._inner.set_basis(basis)

    def reset(self) -> None:
        self._inner.reset()

    def _inner_rows(self, rows: Ints) -> Ints:
        """The places of rows that were added."""
        return rows - self._height + len(self._reduction.rows)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        super().set_costs(columns, costs)
        self._inner.set_costs(self._reduction.anchors[columns], costs)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        super().set_row_bounds(rows, lower, upper)
        if len(self._program.row_lower) > self._height and (added := rows >= self._height).any():
            self._inner.set_row_bounds(self._inner_rows(rows[added]), lower[added], upper[added])

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        super().set_coefficients(rows, columns, values)
        reduction = self._reduction
        self._inner.set_coefficients(reduction.targets[rows] - self._width, reduction.anchors[columns], values)

    def set_hessian(self, hessian: csr_array) -> None:
        super().set_hessian(hessian)
        self._inner.set_hessian(hessian[self._reduction.columns][:, self._reduction.columns])

    def add_rows(self, matrix: csr_array, lower: Floats, upper: Floats) -> None:
        super().add_rows(matrix, lower, upper)
        entries = matrix.data, self._reduction.anchors[matrix.indices], matrix.indptr
        self._inner.add_rows(csr_array(entries, shape=(len(lower), len(self._reduction.columns))), lower, upper)

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: csr_array) -> None:
        raise TypeError("a new column could undo any reduction")

    def delete_rows(self, rows: Ints) -> None:
        super().delete_rows(rows)
        self._inner.delete_rows(self._inner_rows(rows))


def _ends(factors: Floats) -> Ints:
    """Places among lower and then upper limits. A negative factor swaps the two."""
    places, count = np.arange(len(factors)), len(factors)
    return np.array([places + count * (factors < 0), places + count * (factors > 0)])
