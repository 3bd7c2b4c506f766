"""Bisection for a reliability that rises with one left-hand side, such as a capacity.

The constraint is then ``lhs x >= y`` for the least reliable y. With y between a value that fails and one that holds,
the model at the first gives the bound and at the second the decision (Unuvar 2012, section 3.4.5).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ....engine.errors import InputError
from ....engine.model import Status
from ....engine.run.method import Context, Progress, Solution, State
from ....engine.solvers import Outcome
from ..continuous.search import OracleMethod, OracleSearch
from ..linear import Covering, Design
from ..problem import ChanceProblem
from ..randomness import Reliability
from ..search import CONTRADICTORY, UNBOUNDED, ChanceSearch, Steps

#: Halvings between two solves of the model.
HALVINGS = 6
#: A left-hand side without a bound is followed this far.
FAR = 1e12


@dataclass(frozen=True, kw_only=True)
class Bisection(OracleMethod):
    """For one left-hand side. ``points`` is how many quasi-random points estimate a simulated reliability."""

    name = "bisection"

    def _search(self, problem: ChanceProblem, context: Context) -> ChanceSearch:
        if (rows := len(problem.linear.constant)) != 1:
            raise InputError(f"The method 'bisection' takes one left-hand side; {problem.name} has {rows}. Use 'auto'.")
        return _BisectionSearch(problem, context, self.points)


def bisected(holds: Callable[[float], bool], low: float, high: float, steps: int) -> tuple[float, float]:
    """Halve a range at whose top ``holds`` is true. An infinite end is approached by growing steps."""
    for _ in range(steps):
        if math.isinf(low):
            middle = high - 4 * max(1.0, abs(high))
        elif math.isinf(high):
            middle = low + 4 * max(1.0, abs(low))
        else:
            middle = (low + high) / 2
        if not (low < middle < high and (abs(middle) < FAR or math.isfinite(high - low))):
            break
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high


class _BisectionSearch(OracleSearch):
    """No value below ``_low`` is reliable, and ``_high`` is."""

    def __init__(self, problem: ChanceProblem, context: Context, points: int | None) -> None:
        super().__init__(problem, context, Bisection.name, points)
        self._low, self._high = -math.inf, math.inf
        self._falls = False
        self._seen: dict[float, float] = {}

    @cached_property
    def _range(self) -> tuple[float, float]:
        """Collectively, that of the left-hand side."""
        least, greatest = self.on_first_rank(self.linear.side_ranges)
        return float(least[0]), float(greatest[0])

    def iterations(self) -> Steps:
        if not self.on_first_rank(lambda: self.linear.feasible(self.context)):
            return CONTRADICTORY
        covering = Covering(self.linear, self.gap / 4, self.context)
        while True:
            if not self.best.exists and (ending := self._find_bracket()) is not None:
                return ending
            before = self._low, self._high
            self._low, self._high = bisected(self._holds, *before, HALVINGS)
            outcome, design, bound = self.on_first_rank(lambda: self._solve(covering))
            if self._falls:
                return Progress(status=Status.FAILED, note=_FALLS)
            if outcome is Outcome.UNBOUNDED or (before == (self._low, self._high) and bound == -math.inf):
                return UNBOUNDED if not self.comm.any(self.context.expired()) else self.progress()
            if design.exists and not self._reliable(design):  # the solver's tolerance let it fall short of a jump
                above = np.array([self._high + 1e-6])
                design = self.on_first_rank(lambda: covering.solve(above)[1])  # noqa: B023
            if design.exists and self._reliable(design):
                self.offer(design)
            self.bound = max(self.bound, bound)
            note = f"from {self._low:.8g} to {self._high:.8g}"
            yield self.progress("rejected on further points" if self.rejected() else note)
            if before == (self._low, self._high):
                return None

    def rejected(self) -> bool:
        rejected = super().rejected()
        if rejected:
            self._seen, self._high = {}, math.inf
        return rejected

    def _find_bracket(self) -> Progress | None:
        """Find a reliable value, or else the ending."""
        least, greatest = self._range
        self._low = max(self._low, least)
        if self._high < math.inf:
            return None
        if greatest < math.inf:
            self._high = greatest if self._holds(greatest) else math.inf
        else:
            start = self._low if self._low > -math.inf else 0.0
            trials = (start + 4.0**power - 1 for power in range(20))
            self._high = next(filter(self._holds, trials), math.inf)
        if self._high == math.inf:
            return self.out_of_reach(max(self._seen.values()))
        if self._low > -math.inf and self._holds(self._low):
            self._high = self._low
        return None

    def _holds(self, side: float) -> bool:
        value = self._seen[side] = self.value(np.array([side]))
        if self.oracle.exact:
            self._falls |= any(
                (side - other) * (value - known) < 0 and abs(value - known) > 1e-6
                for other, known in self._seen.items()
            )
        return value >= self.target * (1 - 1e-13 * (self.target < 1))  # a tie must not be lost to rounding

    def _reliable(self, design: Design) -> bool:
        side = float(self.linear.sides(design.values)[0])
        return side >= self._high or self._holds(side)

    def _solve(self, covering: Covering) -> tuple[Outcome, Design, float]:
        outcome, design = covering.solve(np.array([self._high]))
        covering.solve(np.array([self._low]))
        return outcome, design, covering.solver.bound()

    def solution(self) -> Solution:
        if self.best.exists:
            ends = self._low, self._high
            self.details |= self.on_first_rank(partial(self.xi.brackets, self.problem.level, ends, self._range))
        return super().solution()

    def remarks(self, reliability: Reliability) -> list[str]:
        low, high = self.details.get("bracket", (None, None))
        if low is None or high is None:
            return super().remarks(reliability)
        return [*super().remarks(reliability), f"Bounds alone place the least capacity in [{low:.3f}, {high:.3f}]."]

    def save(self) -> State:
        return {**super().save(), "ends": np.array([self._low, self._high])}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._low, self._high = state["ends"].tolist()


_FALLS = "The reliability falls as the left-hand side rises, so bisection cannot be trusted. Use the method 'hybrid'."
