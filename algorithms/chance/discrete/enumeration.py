"""Solve from the list of all p-efficient points (Prekopa, Vizvari and Badics, 1998).

    minimise over the points z^k of   min { c x : x in X, lhs x >= z^k }

The convex hull of the list gives the relaxation. Points are then tried in the order of their lower bounds, which the
duals of every solve raise for all the others, so that most are never solved.
"""

import math
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ....engine.arrays import Floats
from ....engine.errors import whole_number
from ....engine.run.method import Context, State
from ....engine.solvers import Outcome
from ..grid import MAX_POINTS, Priced, Window, efficient_choices
from ..linear import Covering, Design
from ..problem import ChanceProblem
from ..search import UNBOUNDED, ChanceMethod, ChanceSearch, Steps
from .hull import BATCH, HullSearch, infeasible


@dataclass(frozen=True, kw_only=True)
class Enumeration(ChanceMethod):
    """For discrete distributions with at most ``limit`` p-efficient points."""

    name = "enumeration"
    limit: int = MAX_POINTS

    def __post_init__(self) -> None:
        whole_number(self.limit, "The limit", 1, bools=False)

    def _search(self, problem: ChanceProblem, context: Context) -> ChanceSearch:
        return _EnumerationSearch(problem, context, self.limit)


class _EnumerationSearch(HullSearch):
    def __init__(self, problem: ChanceProblem, context: Context, limit: int) -> None:
        super().__init__(problem, context, Enumeration.name)
        with self.comm.clock.phase("build"):
            self._listed = efficient_choices(self.grid, limit, self.comm)
        self._points = self.grid.point(self._listed)
        self._bounds = np.full(len(self._points), -np.inf)
        self._tried = np.zeros(len(self._points), dtype=bool)
        context.say(f"There are {len(self._points):,} p-efficient points.")
        self.details["efficient_points"] = len(self._points)

    def iterations(self) -> Steps:
        if not self._tried.any():
            if (yield from self.hull(self._cheapest)) is Outcome.INFEASIBLE:
                self._bounds[:] = np.inf
            self._bounds = np.maximum(self._bounds, self.prices.base + self._points @ self.prices.weights)
        while len(waiting := np.flatnonzero(~self._tried & (self._bounds < self.best.cost))):
            batch = waiting[self._bounds[waiting].argsort(kind="stable")[:BATCH]]
            with self.comm.clock.phase("subproblems"):
                parts = self.comm.collect([self._try(self._points[k]) for k in batch[self.comm.portion(len(batch))]])
            for position, (outcome, design, bound, duals) in zip(batch, chain(*parts), strict=True):
                if outcome is Outcome.UNBOUNDED:
                    return UNBOUNDED
                self.offer(design)
                self._tried[position] = outcome is not Outcome.LIMIT
                self._bounds[position] = max(self._bounds[position], bound)
                if duals is not None:
                    rise = self._points @ duals - self._points[position] @ duals
                    self._bounds = np.maximum(self._bounds, bound + rise)
            if self._bounds.min() < math.inf:
                self.bound = max(self.bound, float(self._bounds.min()))
                yield self.progress(f"points solved: {self._tried.sum()}")
        if not self.best.exists:
            return infeasible(self)
        self.bound = max(self.bound, float(self._bounds.min()))
        return self.progress()

    def _cheapest(self, weights: Floats, window: Window, tolerance: float, context: Context) -> Priced:
        if not len(self._points):
            return Priced(None, math.inf)
        costs = self._points @ weights
        return Priced(self._listed[costs.argmin()], float(costs.min()))

    def _try(self, point: Floats) -> tuple[Outcome, Design, float, Floats | None]:
        """With the bound and the duals. The solver is new, so that nothing depends on what this rank solved before."""
        covering = Covering(self.linear, self.gap * 0.9, self.context)
        outcome, design = covering.solve(point)
        priced = outcome is Outcome.OPTIMAL and not self.linear.integer
        duals = covering.solver.row_duals()[self.linear.height :] if priced else None
        return outcome, design, covering.solver.bound(), duals

    def save(self) -> State:
        return {**super().save(), "point_bounds": self._bounds, "tried": self._tried}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._bounds, self._tried = np.array(state["point_bounds"]), np.array(state["tried"], dtype=bool)
