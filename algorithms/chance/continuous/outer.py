"""The linear outer approximation of a concave function h of the left-hand sides y.

Its columns are those of the model, then y, then a level t. A cut says t <= slopes y + constant.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from ....engine.arrays import Floats
from ....engine.model.program import Program
from ....engine.run.method import Context
from ....engine.solvers import Outcome, solver_for
from ..linear import Linear, beside, with_columns, with_rows


class Tangent(NamedTuple):
    """h and its gradient at a decision's left-hand sides."""

    values: Floats
    sides: Floats
    height: float
    slopes: Floats


def lifted(linear: Linear, floor: Floats) -> Program:
    """The model with its left-hand sides as further columns, of at least ``floor``."""
    program = with_columns(linear.program, np.zeros(len(floor)), floor, np.inf)
    return with_rows(program, beside(linear.lhs, -csr_array(eye_array(len(floor)))), -linear.constant, -linear.constant)


class Outer:
    def __init__(self, linear: Linear, floor: Floats, gap: float, context: Context) -> None:
        self._linear, self._floor, self._context = linear, floor, context
        self._program = with_columns(lifted(linear, floor), np.zeros(1), -np.inf, 0.0)
        self._columns = np.arange(len(self._program.cost))
        self._sides, self._level = self._columns[linear.width : -1], self._columns[-1:]
        self._relaxed = solver_for(self._program.relaxed(), feasibility=1e-9, optimality=1e-9)
        self._whole = self._relaxed
        if linear.integer:
            self._whole = solver_for(self._program, gap=gap / 4, integrality=1e-9, interrupt=context.expired)
        self._highest = solver_for(replace(self._relaxed.program(), cost=-1.0 * (self._columns == self._level)))
        self._solvers = list(dict.fromkeys((self._relaxed, self._whole, self._highest)))
        #: A row for each: its slopes, then its constant.
        self.cuts = np.zeros((0, len(floor) + 1))

    def cut(self, tangent: Tangent) -> None:
        self.add(np.append(tangent.slopes, tangent.height - tangent.slopes @ tangent.sides)[None])

    def add(self, cuts: Floats) -> None:
        self.cuts = np.vstack((self.cuts, cuts))
        rows = np.column_stack((cuts[:, :-1], -np.ones(len(cuts))))
        # HiGHS drops coefficients below 1e-9, so rows with small slopes are scaled up.
        scale = 1 / np.clip(np.abs(cuts[:, :-1]).max(axis=1, initial=0.0), 1e-3, 1.0)
        matrix = beside(csr_array((len(cuts), self._linear.width)), csr_array(rows * scale[:, None]))
        for solver in self._solvers:
            solver.add_rows(matrix, -cuts[:, -1] * scale, np.full(len(cuts), np.inf))

    def height(self, sides: Floats) -> float:
        """The greatest h that the cuts allow at these left-hand sides."""
        return float((self.cuts @ np.append(sides, 1.0)).min(initial=0.0))

    def cheapest(
        self, level: float, whole: bool, box: tuple[Floats, float] | None = None
    ) -> tuple[Outcome, float, Floats]:
        """The outcome, bound and decision of minimising the cost with h >= ``level``, within a box about a decision."""
        solver, program = self._whole if whole else self._relaxed, self._program
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[-1] = upper[-1] = level
        if box is not None:
            own = slice(self._linear.width)
            lower[own], upper[own] = np.maximum(lower[own], box[0] - box[1]), np.minimum(upper[own], box[0] + box[1])
        solver.set_bounds(self._columns, lower, upper)
        outcome = solver.solve(self._context.remaining())
        found = math.isfinite(solver.objective())
        return outcome, solver.bound(), solver.values()[: self._linear.width] if found else np.zeros(0)

    def highest(self, floored: bool) -> tuple[Outcome, float, Floats]:
        """The outcome, bound and decision of maximising h, without integrality."""
        free = np.full(len(self._sides), np.inf)
        self._highest.set_bounds(self._sides, self._floor if floored else -free, free)
        outcome = self._highest.solve(self._context.remaining())
        if outcome is not Outcome.OPTIMAL:
            return outcome, -math.inf, np.zeros(0)
        values = self._highest.values()
        return outcome, float(values[-1]), values[: self._linear.width]

    def highest_whole(self, seconds: float) -> tuple[Outcome, float, Floats]:
        """The same with integrality, and without the floor."""
        program = self._highest.program()
        lower = np.where(np.isin(self._columns, self._sides), -np.inf, program.lower)
        solver = solver_for(
            replace(program, lower=lower, integer=self._program.integer), gap=1e-9, interrupt=self._context.expired
        )
        outcome = solver.solve(min(max(seconds, 0.0), self._context.remaining()))
        if outcome is not Outcome.OPTIMAL:
            return outcome, -math.inf, np.zeros(0)
        return outcome, -solver.bound(), self._linear.design(solver.values()).values
