"""One sample with a number of failures allowed: a greedy design, and branch and cut. Both generate rows as needed."""

import math

import numpy as np

from ...engine.arrays import Bools, Floats
from ...engine.run.method import Context
from ...engine.solvers import Outcome
from .discrete.formulation import ExtendedFormulation, Found
from .discrete.scenarios import ScenarioGrid, Scenarios
from .linear import Covering, Design
from .problem import Requirement
from .randomness import row_tolerance
from .search import DIAGNOSIS_SECONDS

#: The greedy choice of outcomes is made again, with the rows that it turned up, at most this many times.
PASSES = 6


class SampleProblem:
    def __init__(self, rows: Requirement, outcomes: Floats, allowed: int, context: Context) -> None:
        self._rows, self._outcomes, self._allowed, self._context = rows, outcomes, allowed, context
        self._sides = rows.sides(outcomes)

    def guess(self, gap: float) -> Found:
        """A good design quickly, if one is found, and the bound from each row's own quantile."""
        best, kept = Design(), np.ones(len(self._outcomes), dtype=bool)
        for _ in range(PASSES):
            known, covered = len(self._rows.added), self._greedy()
            if (design := self._serving(covered, gap)).cost < best.cost:
                best, kept = design, covered
            if len(self._rows.added) == known:
                break
        grid = self._grid(self._allowed)
        outcome, cheapest = Covering(self._rows.linear.relaxed(), gap, self._context).solve(grid.values[:, 0])
        if best.exists:  # rows that do not bind would slow the search, and come back if they matter
            needed, given = self._sides[kept].max(axis=0), self._rows.linear.sides(best.values)
            binding = given <= needed + row_tolerance(np.abs(needed))
            self._use(self._rows.added[binding[len(binding) - len(self._rows.added) :]])
        return Found(Outcome.LIMIT, cheapest.cost if outcome is Outcome.OPTIMAL else -math.inf, best)

    def solve(self, gap: float, start: Design) -> Found:
        """Branch and cut over the rows so far. The outcome is a limit if the answer turned up further rows."""
        grid = self._grid(self._allowed)
        found = ExtendedFormulation(self._rows.linear, grid, grid.window).solve(gap, self._context, start)
        if found.choice is None:
            return found
        covered = np.asarray((self._sides <= grid.point(found.choice)).all(axis=1))
        if not self._extend(found.design, covered):
            return found
        return Found(Outcome.LIMIT, found.bound, self._serving(covered, gap))

    def most_served(self) -> float:
        """The greatest share of the sample that a decision is found to serve."""
        grid = self._grid(len(self._outcomes))
        design = (
            ExtendedFormulation(self._rows.linear, grid, grid.window)
            .most_reliable(DIAGNOSIS_SECONDS, self._context)
            .design
        )
        return float(self._rows.served(design.values, self._outcomes).mean()) if design.exists else 0.0

    def _grid(self, allowed: int) -> ScenarioGrid:
        count = len(self._outcomes)
        return Scenarios(self._sides, np.full(count, 1 / count)).grid(1 - (allowed + 0.25) / count)

    def _use(self, added: Bools) -> None:
        self._rows.use(added)
        self._sides = self._rows.sides(self._outcomes)

    def _extend(self, design: Design, covered: Bools) -> bool:
        """Add rows that a design breaks in outcomes which it was meant to serve, if there are any."""
        missing = self._rows.missing(design.values, self._outcomes[covered])
        if len(missing):
            self._use(np.vstack((self._rows.added, missing)))
        return bool(len(missing))

    def _serving(self, covered: Bools, gap: float) -> Design:
        """The cheapest design that serves these outcomes."""
        while not self._context.expired():
            design = Covering(self._rows.linear, gap / 4, self._context).solve(self._sides[covered].max(axis=0))[1]
            if not design.exists or not self._extend(design, covered):
                return design
        return Design()

    def _greedy(self) -> Bools:
        """The outcomes to serve. Others are given up a few at a time: those that by the duals save most for each."""
        covered, linear = np.ones(len(self._outcomes), dtype=bool), self._rows.linear
        covering = Covering(linear.relaxed(), 0.0, self._context)
        while (left := self._allowed - np.count_nonzero(~covered)) and not self._context.expired():
            sides = self._sides[covered]
            outcome = covering.solve(sides.max(axis=0))[0]
            duals = covering.solver.row_duals() if outcome is Outcome.OPTIMAL else covering.solver.dual_ray()
            if duals is None or not len(priced := np.flatnonzero(duals[linear.height :] > 1e-9)):
                break
            ranked = np.argsort(-sides[:, priced], axis=0, kind="stable")[: left + 1]
            tops = np.take_along_axis(sides[:, priced], ranked, axis=0)
            savings = duals[linear.height + priced] * (tops[0] - tops[1:]) / np.arange(1, len(tops))[:, None]
            count, row = np.unravel_index(savings.argmax(), savings.shape)
            if savings[count, row] <= 0:
                break
            covered[np.flatnonzero(covered)[ranked[: count + 1, row]]] = False
        return covered
