"""Solve from the list of all p-efficient points (Prekopa, Vizvari and Badics, 1998).

    minimise over the points z^k of   min { c x : x in X, lhs x >= z^k }

The convex hull of the list gives the relaxation. Points are then tried in the order of their lower bounds, which the
duals of every solve raise for all the others, so that most are never solved.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ....engine.arrays import Floats
from ....engine.model.problem import Problem
from ....engine.run.method import Context, Method, Progress, Search, State
from ....engine.solvers import Outcome
from ..linear import Covering, Design
from ..problem import ChanceProblem, chance_problem
from ..randomness import checked_count
from ..search import UNBOUNDED
from .dpr import BATCH, HullSearch
from .efficient import MAX_POINTS, efficient_choices
from .grid import Priced, Window


@dataclass(frozen=True, kw_only=True)
class Enumeration(Method):
    """For discrete distributions with at most ``limit`` p-efficient points."""

    name: ClassVar[str] = "enumeration"
    limit: int = MAX_POINTS

    def __post_init__(self) -> None:
        checked_count(self.limit, "The limit")

    def start(self, problem: Problem, context: Context) -> Search:
        return _EnumerationSearch(chance_problem(problem, self.name), context, self.limit)


class _Tried(NamedTuple):
    outcome: Outcome
    bound: float
    design: Design
    duals: Floats | None


class _EnumerationSearch(HullSearch):
    def __init__(self, problem: ChanceProblem, context: Context, limit: int) -> None:
        super().__init__(problem, context, Enumeration.name)
        with self.comm.clock.phase("build"):
            self._listed = efficient_choices(self.grid, limit, self.comm)
        self._points = self.grid.values[self.grid.rows, self._listed]
        self._bounds = np.full(len(self._points), -np.inf)
        self._tried = np.zeros(len(self._points), dtype=bool)
        context.say(f"There are {len(self._points):,} p-efficient points.")

    def steps(self) -> Iterator[Progress]:
        self.details["efficient_points"] = len(self._points)
        if self.best.exists:
            yield self.progress("restored")
        if not self._tried.any():
            yield from self.hull(self._cheapest)
            if self.outcome is Outcome.INFEASIBLE:
                self._bounds[:] = np.inf
            self._bounds = np.maximum(self._bounds, self.prices.base + self._points @ self.prices.weights)
        while len(waiting := np.flatnonzero(~self._tried & (self._bounds < self.best.cost))):
            batch = waiting[self._bounds[waiting].argsort(kind="stable")[:BATCH]]
            with self.comm.clock.phase("subproblems"):
                parts = self.comm.collect([self._try(self._points[k]) for k in batch[self.comm.portion(len(batch))]])
            for position, tried in zip(batch, (tried for part in parts for tried in part), strict=True):
                if tried.outcome is Outcome.UNBOUNDED:
                    yield UNBOUNDED
                    return
                self.offer(tried.design)
                self._tried[position] = tried.outcome is not Outcome.LIMIT
                self._bounds[position] = max(self._bounds[position], tried.bound)
                if tried.duals is not None:
                    rise = self._points @ tried.duals - self._points[position] @ tried.duals
                    self._bounds = np.maximum(self._bounds, tried.bound + rise)
            if self._bounds.min() < math.inf:
                self.bound = max(self.bound, float(self._bounds.min()))
                yield self.progress(f"points solved: {self._tried.sum()}")
        if not self.best.exists:
            yield self.infeasible(self.xi)
            return
        self.bound = max(self.bound, float(self._bounds.min()))
        yield self.progress()

    def _cheapest(self, weights: Floats, window: Window, tolerance: float, context: Context) -> Priced:
        if not len(self._points):
            return Priced(None, math.inf)
        costs = self._points @ weights
        return Priced(self._listed[costs.argmin()], float(costs.min()))

    def _try(self, point: Floats) -> _Tried:
        """In a new solver, so that the answer does not depend on what this rank solved before."""
        linear = self.problem.linear
        covering = Covering(linear, self.gap * 0.9, self.context)
        outcome, design = covering.solve(point)
        priced = outcome is Outcome.OPTIMAL and not linear.integer
        return _Tried(
            outcome, covering.solver.bound(), design, covering.solver.row_duals()[linear.height :] if priced else None
        )

    def save(self) -> State:
        return {**super().save(), "point_bounds": self._bounds, "tried": self._tried}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._bounds, self._tried = np.array(state["point_bounds"]), np.array(state["tried"], dtype=bool)
