"""The programs that propose decisions, given tangents of a concave function h of the left-hand sides y."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array

from ....engine.decomposition.tolerances import Tolerances
from ....engine.model import Floats, beside
from ....engine.run.method import Context
from ....engine.solvers import Outcome, forgiving, solver_for
from ..linear import Linear
from .oracle import Oracle

MEMORY = 30
#: The Hessian is dense, so beyond this many left-hand sides only its diagonal is used.
MAX_DENSE = 300


class Tangent(NamedTuple):
    """h and its gradient at a decision's left-hand sides."""

    values: Floats
    sides: Floats
    height: float
    slopes: Floats


class Outer:
    """The outer approximation. Its columns are the model's, y, and a level t. A cut says t <= slopes y + constant."""

    def __init__(self, linear: Linear, floor: Floats, gap: float, context: Context) -> None:
        self._linear, self._floor, self._context = linear, floor, context
        self._program = linear.lifted(floor).with_columns(np.zeros(1), -np.inf, 0.0)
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

    def cheapest(self, level: float, box: tuple[Floats, float] | None = None) -> tuple[Outcome, float, Floats]:
        """The outcome, bound and decision of minimising the cost with h >= ``level``.

        Within a ``box`` about a decision, integrality is dropped.
        """
        solver, program = self._whole if box is None else self._relaxed, self._program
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


class Newton:
    """Where to cut next: quasi-Newton steps towards the optimum.

    A supporting hyperplane at the optimum closes the gap by itself, where hyperplanes from line searches alone need
    ever more as the dimension grows. So each step solves

        minimise  c x + price (y - y_k) B (y - y_k) / 2   subject to   x in X,   h(y_k) + slopes (y - y_k) >= level

    with B from a guess at the diagonal and BFGS updates. The steps only propose points; bounds never rest on them.
    """

    def __init__(self, linear: Linear, floor: Floats, oracle: Oracle, context: Context) -> None:
        self._linear, self._floor, self._oracle, self._context = linear, floor, oracle, context
        self.iterate: Tangent | None = None
        #: The cost of a unit of h.
        self.price = 0.0
        self._pairs: list[tuple[Floats, Floats]] = []

    def observe(self, tangent: Tangent, level: float) -> None:
        """Learn the curvature between the iterate and a point, and move there if it is better."""
        if self.iterate is not None:
            step, change = tangent.sides - self.iterate.sides, self.iterate.slopes - tangent.slopes
            if step @ change > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change) and abs(tangent.height - level) < 1:
                self._pairs = [*self._pairs[1 - MEMORY :], (step, change)]
            noise = 1e-9 * (self.price + abs(self._linear.program.value(self.iterate.values)))
            if not self._merit(tangent, level) <= self._merit(self.iterate, level) + noise:
                return
        self.iterate = tangent

    def step(self, level: float, whole: Floats) -> Floats | None:
        """The next decision to try, with the integer variables as in ``whole``."""
        iterate, linear = self.iterate, self._linear
        if iterate is None or not iterate.slopes.any():
            return None
        fixed = linear.program.fixed(linear.program.integer, whole.round()) if linear.integer else linear.program
        program = replace(linear, program=fixed.relaxed()).lifted(self._floor)
        if not self.price:
            self.price = float(
                np.abs(linear.program.cost).sum() / max(np.abs(iterate.slopes @ linear.lhs).sum(), 1e-12)
            )
        # The last columns are y - y_k, which keeps the numbers that matter small.
        program.lower[linear.width :] -= iterate.sides
        program.row_lower[linear.height :] += iterate.sides
        program.row_upper[linear.height :] += iterate.sides
        row = csr_array(np.append(np.zeros(linear.width), iterate.slopes)[None])
        hessian = csr_array(
            block_diag((csr_array((linear.width,) * 2), csr_array(self.price * self._hessian(iterate))))
        )
        program = replace(program.with_rows(row, level - iterate.height), hessian=hessian)
        outcome = Outcome.LIMIT
        with forgiving():
            solver = solver_for(program)
            outcome = solver.solve(self._context.remaining())
        if outcome is not Outcome.OPTIMAL:
            return None
        self.price = float(np.clip(solver.row_duals()[-1], self.price / 10, self.price * 10))
        values = np.clip(solver.values(), program.lower, program.upper)[: linear.width]
        return values if linear.program.violation(values) <= 1e-7 else None

    def _merit(self, tangent: Tangent, level: float) -> float:
        # The Lagrangian accepts the steps that leave a curved boundary; the square keeps them near it.
        shortfall = level - tangent.height
        return self._linear.program.value(tangent.values) + self.price * (shortfall + shortfall**2)

    def _hessian(self, iterate: Tangent) -> Floats:
        sizes = np.abs(iterate.slopes)
        sizes = np.maximum(sizes, 0.02 * np.median(sizes[sizes > 0]))
        matrix = np.diag(sizes * self._oracle.curvature(iterate.sides, sizes) + 1e-3 * sizes**2)
        for step, change in self._pairs if len(sizes) <= MAX_DENSE else ():
            pushed = matrix @ step
            if step @ pushed > 0:
                matrix += np.outer(change, change) / (step @ change) - np.outer(pushed, pushed) / (step @ pushed)
        return np.asarray((matrix + matrix.T) / 2)


def starting_points(linear: Linear, oracle: Oracle, level: float) -> Iterator[Floats]:
    """Where to look for a Slater point of a feasible model: left-hand sides that are evenly high, the best first."""
    linear = replace(linear, program=linear.program.relaxed().costless())
    needed = oracle.quantiles(level)
    ample = oracle.quantiles(1 - max((1 - level) / (10 * len(linear.constant)), 1e-15))
    if needed is not None and ample is not None:  # at ``ample``, Boole's inequality already shows the level
        yield from _towards(linear, needed, ample - needed)
        # Then with a t for each row, so that one row at its bound does not hold the others back.
        yield from _towards(linear, needed, ample - needed, apart=True)
        return
    least, greatest = linear.side_ranges()
    reaches = [1.0] if np.isfinite(greatest - least).all() else 8.0 ** np.arange(10)
    for reach in reaches:
        low = np.where(np.isfinite(least), least, np.minimum(greatest, 0.0) - reach)
        high = np.where(np.isfinite(greatest), greatest, np.maximum(low, 0.0) + reach)
        for part in (1.0, 0.5, 0.0):
            yield from _towards(linear, low + (part - 1) * (high - low), high - low)


def _towards(linear: Linear, start: Floats, rise: Floats, apart: bool = False) -> Iterator[Floats]:
    """Left-hand sides of at least ``start + t rise``, for the greatest t up to 1; if t is shared, little more."""
    rises = csr_array(diags_array(rise) if apart else rise[:, None])
    program = linear.program.with_columns(-np.ones(rises.shape[1]), 0.0 if apart else -np.inf, 1.0)
    solver = solver_for(program.with_rows(beside(linear.lhs, -rises), start - linear.constant))
    if solver.solve() is not Outcome.OPTIMAL:
        return
    values = solver.values()
    if not apart:
        excess = np.divide(1.0, rise, out=np.zeros_like(rise), where=rise > 0) @ linear.lhs
        solver.set_bounds(np.array([linear.width]), values[-1:], np.ones(1))
        solver.set_costs(np.arange(len(values)), np.append(excess / (np.abs(excess).max(initial=0.0) or 1.0), 0.0))
        values = solver.values() if solver.solve() is Outcome.OPTIMAL else values
    yield values[: linear.width]
