"""The linear outer approximation of a concave function h of the left-hand sides y.

Its columns are those of the model, then y, then a level t. A cut says t <= slopes y + constant.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from ....engine.arrays import Floats
from ....engine.decomposition.tolerances import Tolerances
from ....engine.model.program import Program, beside
from ....engine.run.method import Context
from ....engine.solvers import Outcome, solver_for
from ..linear import Linear


class Tangent(NamedTuple):
    """h and its gradient at a decision's left-hand sides."""

    values: Floats
    sides: Floats
    height: float
    slopes: Floats


def lifted(linear: Linear, floor: Floats) -> Program:
    """The model with its left-hand sides as further columns, of at least ``floor``."""
    program = linear.program.with_columns(np.zeros(len(floor)), floor, np.inf)
    return program.with_rows(beside(linear.lhs, -csr_array(eye_array(len(floor)))), -linear.constant, -linear.constant)


class Outer:
    def __init__(self, linear: Linear, floor: Floats, gap: float, context: Context) -> None:
        self._linear, self._floor, self._context = linear, floor, context
        self._program = lifted(linear, floor).with_columns(np.zeros(1), -np.inf, 0.0)
        self._columns = np.arange(len(self._program.cost))
        self._sides, self._level = self._columns[linear.width : -1], self._columns[-1:]
        tight = Tolerances.master
        self._relaxed = solver_for(self._program.relaxed(), feasibility=tight, optimality=tight)
        self._whole = self._relaxed
        if linear.integer:
            self._whole = solver_for(self._program, gap=gap / 4, integrality=tight, interrupt=context.expired)
        self._highest = solver_for(replace(self._relaxed.program(), cost=-1.0 * (self._columns == self._level)))
        self._solvers = list(dict.fromkeys((self._relaxed, self._whole, self._highest)))
        #: A row for each: its slopes, then its constant.
        self.cuts = np.zeros((0, len(floor) + 1))

    def cut(self, tangent: Tangent) -> None:
        self.add(np.append(tangent.slopes, tangent.height - tangent.slopes @ tangent.sides)[None])

    def add(self, cuts: Floats) -> None:
        self.cuts = np.vstack((self.cuts, cuts))
        rows = np.column_stack((cuts[:, :-1], -np.ones(len(cuts))))
        # Solvers drop coefficients below 1e-9, so rows with small slopes are scaled up.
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
        return solver.solve(self._context.remaining()), solver.bound(), self._linear.solved(solver).values

    def highest(self, floored: bool, whole: bool = False, seconds: float = math.inf) -> tuple[Outcome, float, Floats]:
        """The outcome, bound and decision of maximising h."""
        solver, free = self._highest, np.full(len(self._sides), np.inf)
        solver.set_bounds(self._sides, self._floor if floored else -free, free)
        if whole:
            program = replace(solver.program(), integer=self._program.integer)
            solver = solver_for(program, gap=1e-9, interrupt=self._context.expired)
        outcome = solver.solve(min(max(seconds, 0.0), self._context.remaining()))
        if outcome is not Outcome.OPTIMAL:
            return outcome, -math.inf, np.zeros(0)
        return outcome, -solver.bound(), self._linear.solved(solver).values
