"""Convex mixed-integer quadratic programs by outer approximation (Duran and Grossmann, 1986).

The quadratic cost is written as a sum of squares, x H x / 2 = sum_k (F_k x)^2 / 2. A MILP, in which each square is
replaced by some of its tangents, gives a bound and integer values. The quadratic program with those values fixed gives
an incumbent and more tangents, after which the MILP cannot underrate the same values again.
"""

import math
from dataclasses import replace
from time import monotonic

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack
from scipy.sparse.csgraph import connected_components

from ..errors import SolverError
from ..model import Floats, Program, beside
from .backends import backend
from .dump import dumped
from .interface import Label, Outcome, Settings, Solver, cost_scale, seconds_until
from .quadratic import QuadraticSolver

#: How many points of tangency are carried from one solve to the next.
_REMEMBERED = 8
#: Rounds in a row that may bring neither new integer values nor a better bound.
_PATIENCE = 5


class OuterApproximation(Solver):
    """Solves to the gap of its settings. There are no duals."""

    def __init__(self, program: Program, settings: Settings | None = None, label: Label | None = None) -> None:
        super().__init__(program, settings, label)
        self._factor = _factor(program)
        self._points: list[Floats] = []

    def solve(self, time_limit: float = math.inf) -> Outcome:
        deadline, program = monotonic() + time_limit, self._program
        if "hessian" in self._changed:
            self._factor, self._points = _factor(program), []
        self._changed.clear()
        self._objective, self._bound = math.inf, -math.inf
        continuous = QuadraticSolver(program, label=self.label)
        outcome = continuous.solve(time_limit)
        if outcome is Outcome.OPTIMAL:
            self._bound = continuous.bound()
            outcome = self._search(continuous, deadline)
        elif outcome is Outcome.UNBOUNDED:
            probe = backend()(program.costless(), label=self.label)
            found = probe.solve(seconds_until(deadline))
            outcome = Outcome.UNBOUNDED if found is Outcome.OPTIMAL else found
        return self._unsolved(outcome) if outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED) else outcome

    def _search(self, continuous: QuadraticSolver, deadline: float) -> Outcome:
        program, factor = self._program, self._factor
        width, whole = len(program.cost), np.flatnonzero(program.integer)
        master, centre = self._master(), factor @ continuous.values()
        # Tangents on both sides of the relaxation's optimum keep the MILP bounded despite rounding.
        reach = 0.1 * np.abs(centre) + 0.5 * np.sqrt(factor.power(2).sum(axis=1))
        for point in (centre, centre - reach, centre + reach, *self._points):
            self._touch(master, point)
        seen: set[bytes] = set()
        idle = 0
        while idle < _PATIENCE:
            outcome = master.solve(seconds_until(deadline))
            if outcome is Outcome.UNBOUNDED or (outcome is Outcome.INFEASIBLE and seen):
                break
            if outcome is Outcome.INFEASIBLE:
                return outcome
            idle = 0 if master.bound() > self._bound + 1e-10 * max(1.0, abs(self._bound)) else idle + 1
            self._bound = max(self._bound, master.bound())
            if math.isfinite(master.objective()) and not self._within(self.settings.gap):
                values = master.values()[:width]
                self._touch(master, factor @ values)
                if (key := values[whole].tobytes()) not in seen:
                    seen.add(key)
                    idle = 0
                    continuous.set_bounds(whole, values[whole], values[whole])
                    if continuous.solve() is Outcome.OPTIMAL:
                        values = continuous.values()
                        self._points = [*self._points[1 - _REMEMBERED :], factor @ values]
                        self._touch(master, self._points[-1])
                    if (cost := program.value(values)) < self._objective:
                        self._objective, self._x = cost, values
                best = factor @ self._x
                master.suggest(np.concatenate((self._x, best, best**2 / 2)))
            if self._within(self.settings.gap):
                return Outcome.OPTIMAL
            if outcome is Outcome.LIMIT:
                return outcome
        if self._within(max(self.settings.gap, 1e-5)):  # the rest is the MILP's tolerance on the tangents
            return Outcome.OPTIMAL
        raise SolverError(
            f"Outer approximation stalled on {self.label()} between {self._bound:.9g} and {self._objective:.9g}. "
            f"{dumped(master.program())} The usual cause is coefficients of very different sizes: try other units."
        )

    def _within(self, gap: float) -> bool:
        allowed = max(max(gap, 1e-9) * max(1.0, abs(self._objective)), self.settings.absolute_gap)
        return self._objective < math.inf and self._objective - self._bound <= allowed

    def _master(self) -> Solver:
        """The columns are ``x``, then ``u = F x``, then the estimates of ``u^2 / 2``."""
        count = self._factor.shape[0]
        cost, lower = np.repeat([0.0, 1.0], count), np.repeat([-np.inf, 0.0], count)
        linear = replace(self._program, hessian=None).with_columns(cost, lower, np.inf)
        linear = linear.with_rows(beside(self._factor, csr_array(-eye_array(count, 2 * count))), 0.0, 0.0)
        settings = replace(self.settings, gap=self.settings.gap / 2, absolute_gap=self.settings.absolute_gap / 2)
        return backend()(linear, replace(settings, integrality=1e-7, scale=cost_scale(self._program.cost)), self.label)

    def _touch(self, master: Solver, point: Floats) -> None:
        """Add each square's tangent at ``u = point``, scaled up so that the MILP's tolerance costs less."""
        width, count = len(self._program.cost), len(point)
        which = np.flatnonzero(np.abs(point) > 1e-7)
        weight = np.clip(100 / np.abs(point[which]), 1.0, 100.0)
        columns = np.column_stack((width + which, width + count + which)).ravel()
        entries = np.column_stack((-point[which] * weight, weight)).ravel()
        rows = csr_array((entries, columns, 2 * np.arange(len(which) + 1)), shape=(len(which), width + 2 * count))
        master.add_rows(rows, -weight * point[which] ** 2 / 2, np.full(len(which), np.inf))

    def row_duals(self) -> Floats:
        raise TypeError("a mixed-integer program has no duals")


def _factor(program: Program) -> csr_array:
    """A matrix ``F`` with ``F' F`` the Hessian, from the eigenvectors of each of its diagonal blocks."""
    hessian, width = program.hessian, len(program.cost)
    if hessian is None:
        return csr_array((0, width))
    hessian = hessian.copy()
    hessian.eliminate_zeros()
    _, block = connected_components(hessian, directed=False)
    sizes, diagonal = np.bincount(block), hessian.diagonal()
    alone = np.flatnonzero((sizes[block] == 1) & (diagonal > 0))
    parts = [csr_array((np.sqrt(diagonal[alone]), alone, np.arange(len(alone) + 1)), shape=(len(alone), width))]
    for number in np.flatnonzero(sizes > 1):
        columns = np.flatnonzero(block == number)
        strengths, vectors = np.linalg.eigh(hessian[columns][:, columns].toarray())
        kept = strengths > 1e-12 * strengths[-1]
        dense = csr_array((vectors[:, kept] * np.sqrt(strengths[kept])).T)
        parts.append(csr_array((dense.data, columns[dense.indices], dense.indptr), shape=(int(kept.sum()), width)))
    return csr_array(vstack(parts, format="csr"))
