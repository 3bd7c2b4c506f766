"""Convex quadratic programs: PIQP first, then retries.

No solver's status is believed. A point is optimal when its values are feasible and its duals give a bound that meets
its cost; infeasibility and unboundedness are decided by linear programs.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays import Floats
from ..errors import SolverError
from ..model import Program
from .backends import backend
from .dump import dumped
from .interface import Label, Outcome, Settings, Solver, seconds_until
from .interior import Piqp, Point, clarabel_point
from .linear import crossed

#: The relative error at which a point is taken at once, and the most that is taken when no retry does better.
ACCURATE, ACCEPTABLE = 2e-8, 1e-6
#: PIQP cannot be stopped, so under a time limit programs with more entries than this go to Clarabel.
_LONG = 500_000
#: The size of cost at which PIQP was found to need the fewest iterations.
_TYPICAL = 16.0
_ROUGH = {"eps_abs": 1e-7, "eps_rel": 1e-9, "eps_duality_gap_rel": 1e-6, "preconditioner_iter": 2}
_APPROXIMATE = {"eps_abs": 1e-2, "eps_rel": 1e-3, "eps_duality_gap_abs": 1e-2, "eps_duality_gap_rel": 1e-2}
_CAREFUL = {
    "iterative_refinement_always_enabled": True,
    "reg_lower_limit": 1e-10,
    "max_iter": 150,
    "preconditioner_iter": 10,
}


class _Answer(NamedTuple):
    values: Floats
    row_duals: Floats
    objective: float
    bound: float
    error: float


class QuadraticSolver(Solver):
    """Integrality is ignored. ``bound`` is the value of the duals, so a cut made from both is valid."""

    def __init__(self, program: Program, settings: Settings | None = None, label: Label | None = None) -> None:
        super().__init__(program, settings, label)
        self._leeway = 1000.0 if self.settings.rough else 1.0
        self._settings = _ROUGH if self.settings.rough else {}
        self._piqp: Piqp | None = None
        self._scale = 1.0

    def solve(self, time_limit: float = math.inf) -> Outcome:
        deadline, program = monotonic() + time_limit, self._program
        if time_limit <= 0:
            return self._unsolved(Outcome.LIMIT)
        if self._changed - {"costs"} and crossed(program):
            return self._unsolved(Outcome.INFEASIBLE)
        best = self._checked(self._first_try(time_limit))
        if best.error > ACCEPTABLE and (outcome := backend().without_optimum(program.relaxed(), deadline, self.label)):
            return self._unsolved(outcome)
        for point in self._retries(deadline) if best.error > ACCURATE else ():
            best = min(best, self._checked(point), key=lambda answer: answer.error)
            if best.error <= ACCURATE or monotonic() >= deadline:
                break
        if best.error <= ACCEPTABLE:
            self._x, self._y, self._objective, self._bound, _ = best
            return Outcome.OPTIMAL
        if monotonic() >= deadline:
            return self._unsolved(Outcome.LIMIT)
        raise SolverError(
            f"PIQP and Clarabel could not solve {self.label()} (least relative error: {best.error:.0e}). "
            f"{dumped(program)} "
            "The usual causes are coefficients of very different sizes, and a cost that is not convex."
        )

    def _first_try(self, time_limit: float) -> Point:
        program, changed = self._program, self._changed
        self._changed = set()
        if "structure" in changed:
            self._transposed, self._sizes, self._piqp = program.matrix.T, abs(program.matrix), None
        elif "coefficients" in changed:
            self._transposed.data, self._sizes.data = program.matrix.data, np.abs(program.matrix.data)
        if self._piqp is None or (changed and not self._piqp.update(program, changed)):
            self._scale = _scale(program)
            if time_limit < math.inf and program.matrix.nnz > _LONG:
                self._piqp = None
                return clarabel_point(program, self._scale, time_limit)
            self._piqp = Piqp(program, self._scale, self._settings)
        return self._piqp.solve()

    def _retries(self, deadline: float) -> Iterator[Point]:
        program, scale = self._program, _scale(self._program)
        yield Piqp(program, scale, self._settings | _CAREFUL).solve()
        yield clarabel_point(program, scale, seconds_until(deadline))
        # Rows that hold only within an LP solver's tolerance leave an interior-point method no room.
        loose = replace(program, row_lower=program.row_lower - 1.5e-7, row_upper=program.row_upper + 1.5e-7)
        yield clarabel_point(loose, scale, seconds_until(deadline))
        yield _with_unit_curvature(program, seconds_until(deadline))

    def _checked(self, point: Point) -> _Answer:
        """A point's cost and dual value, and the largest relative error in its conditions of optimality."""
        program, (values, duals) = self._program, point
        if not np.abs(np.concatenate(point)).max(initial=0.0) < 1e30:
            return _Answer(values, duals, math.inf, -math.inf, math.inf)
        values = np.minimum(np.maximum(values, program.lower), program.upper)
        activity, magnitude = program.matrix @ values, np.abs(values)
        excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
        primal = excess.max(initial=0.0)
        if primal > ACCURATE:
            primal = (excess / (1 + 1e-3 * (self._sizes @ magnitude))).max()

        sides = np.where(duals > 0, program.row_lower, program.row_upper)
        held = np.isfinite(sides)
        duals = duals * held
        curve = np.zeros_like(values) if program.hessian is None else program.hessian @ values
        reduced = program.cost + curve - self._transposed @ duals
        ends = np.where(reduced > 0, program.lower, program.upper)
        # Rounding in a reduced cost must not be multiplied by a bound so far off that it stands for infinity.
        stray = np.abs(ends - values) > 1e4 * (1 + magnitude.max(initial=0.0))
        unit = max(_TYPICAL / self._scale, np.abs(curve).max(initial=0.0), 1e-3 * np.abs(program.cost).max(initial=0.0))
        dual = np.abs(reduced[stray]).max(initial=0.0) / unit
        if unit > 1 and dual * unit > ACCURATE:
            # Beside a huge penalty, a column's whole cost could pass for rounding.
            own = np.maximum(100 * (np.abs(program.cost) + np.abs(duals) @ self._sizes), 1.0)
            flat = True if program.hessian is None else program.hessian.diagonal() == 0
            dual = (np.abs(reduced) / own).max(where=stray & flat & (program.cost != 0), initial=dual)

        linear, quadratic = float(program.cost @ values), float(values @ curve) / 2
        objective = program.offset + linear + quadratic
        gap = float(reduced @ np.where(stray, 0.0, values - ends) + duals @ np.where(held, activity - sides, 0.0))
        size = max(abs(linear + quadratic), 1e-2 * quadratic, min(1.0, _TYPICAL / self._scale))
        error = max(max(primal, gap / size) / self._leeway, dual / min(self._leeway, 10), -0.1 * gap / size)
        return _Answer(values, duals, objective, objective - max(gap, 0.0), error)


def approximate(program: Program) -> Floats | None:
    if crossed(program):
        return None
    piqp = Piqp(program, _scale(program), _APPROXIMATE)
    values, _ = piqp.solve()
    return values if piqp.converged else None


def _scale(program: Program) -> float:
    """The power of two that brings the typical cost near ``_TYPICAL``."""
    sizes = np.abs(program.cost)
    if not sizes.any() and program.hessian is not None:
        sizes = np.abs(program.hessian.data)
    if not sizes.any():
        return 1.0
    typical = np.median(sizes[sizes > 1e-9 * sizes.max()])
    return float(_TYPICAL * 2.0 ** -np.round(np.log2(max(typical, 1e-4 * sizes.max()))))


def _with_unit_curvature(program: Program, time_limit: float) -> Point:
    """Solve in the units that make the Hessian's diagonal 1, which the solvers' own scaling stops short of."""
    diagonal = np.zeros(len(program.cost)) if program.hessian is None else program.hessian.diagonal()
    units = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    change = csr_array(diags_array(units))
    scaled = replace(
        program,
        cost=program.cost * units,
        lower=program.lower / units,
        upper=program.upper / units,
        matrix=program.matrix @ change,
        hessian=None if program.hessian is None else change @ program.hessian @ change,
    )
    values, duals = clarabel_point(scaled, 1.0, time_limit)
    return values * units, duals
