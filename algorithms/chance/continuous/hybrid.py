"""Supporting hyperplanes and cutting planes for a log-concave reliability P.

    minimise  c x   subject to   x in X,   h(lhs x) = log P(lhs x) / abs(log p) >= -1

From a Slater point, where h > -1, search towards the optimum of the outer approximation for the boundary, and cut
there (Veinott 1967; Szantai 1988; Unuvar 2012, section 4.4.2). The boundary point is feasible and the outer optimum
is a lower bound. A smooth P is also cut at the points that quasi-Newton steps propose (``Newton``).
"""

import math
from dataclasses import dataclass
from time import monotonic

import numpy as np

from ....engine.errors import InputError
from ....engine.model import Floats, Status
from ....engine.run.method import Context, Progress, State
from ....engine.solvers import Outcome
from ..linear import Covering
from ..problem import ChanceProblem
from ..randomness import Reliability, reachable
from ..search import CONTRADICTORY, DIAGNOSIS_SECONDS, UNBOUNDED, ChanceSearch, Steps
from .masters import Newton, Outer, Tangent, starting_points
from .search import OracleMethod, OracleSearch

#: Iterations without progress after which a search gives up.
PATIENCE = 100
#: The logarithm that stands for a probability of 0.
LOG_ZERO = -700.0


@dataclass(frozen=True, kw_only=True)
class Hybrid(OracleMethod):
    """For continuous log-concave distributions. ``points`` is how many quasi-random points estimate a probability."""

    name = "hybrid"

    def _search(self, problem: ChanceProblem, context: Context) -> ChanceSearch:
        return _HybridSearch(problem, context, self.points)


class _HybridSearch(OracleSearch):
    """Every rank keeps the outer approximation, and takes rank 0's answers from it."""

    def __init__(self, problem: ChanceProblem, context: Context, points: int | None) -> None:
        super().__init__(problem, context, Hybrid.name, points)
        if problem.level == 1:
            raise InputError(
                "The method 'hybrid' needs a Slater point, which is more reliable than the level, and at level 1 "
                "there is none. Ask for a level below 1."
            )
        self.oracle.check_concave(problem.level)
        self._unit = -math.log(problem.level)
        floor = self.oracle.quantiles(problem.level)
        floor = np.full(len(self.linear.constant), -np.inf) if floor is None else floor
        self._outer = Outer(self.linear, floor, self.gap, context)
        self._newton = Newton(self.linear, floor, self.oracle, context)
        self._slater, self._slater_height = np.zeros(0), -math.inf
        self._radius = 0.0
        #: Whether cuts are sure to leave every reliable decision, and whether one is known not to have.
        self._cuts_valid = len(floor) == 1 or self.xi.log_concave
        self._cut_off = False

    @property
    def _level(self) -> float:
        return math.log(self.target) / self._unit

    def iterations(self) -> Steps:
        if not self.on_first_rank(lambda: self.linear.feasible(self.context)):
            return CONTRADICTORY
        idle, gaps, searching, first = 0, [math.inf] * 2, True, True
        while idle < PATIENCE:
            if not self.best.exists and (ending := (yield from self._find_slater())) is not None:
                return ending
            before = self.best.cost, self.bound
            if (ending := self._iterate(searching)) is not None:
                return ending
            if self._cut_off and self._cuts_valid:
                return self._not_concave()
            if first and self.best.exists and self.widened(self.linear.sides(self.best.values)):
                first = False
                continue
            note = "rejected on further points" if self.rejected() else f"cuts: {len(self._outer.cuts)}"
            yield self.progress(note)
            gaps.append(self.tolerances.relative_gap(self.best.cost, self.bound))
            searching, first = not gaps[-1] < 0.7 * gaps[-3] or not self.oracle.smooth, False
            idle = 0 if (self.best.cost, self.bound) != before else idle + 1
        return self.stalled("The cuts no longer raise the bound. Ask for a larger gap.")

    def _iterate(self, searching: bool) -> Progress | None:
        """Solve the outer approximation, and cut it. Returns an ending if there is one."""
        outcome, bound, values = self.on_first_rank(lambda: self._outer.cheapest(self._level))
        if outcome is Outcome.UNBOUNDED:  # for want of cuts, perhaps: look within a growing box
            self._radius = self._radius or 2 * np.abs(self._slater).max(initial=1.0)
            box = self._slater, self._radius
            outcome, _, values = self.on_first_rank(lambda: self._outer.cheapest(self._level, box))
            searching = True
        elif outcome is Outcome.INFEASIBLE and not self.best.exists:
            return self._no_integer_decision() if self.linear.integer else self._not_concave()
        crossing = max(self.gap, self.tolerances.crossing) * self.tolerances.size(self.best.cost)
        if self.oracle.exact and bound > self.best.cost + crossing:
            return self._not_concave()
        self.bound = max(self.bound, min(bound, self.best.cost))
        if self.closed() or not len(values):
            return None
        if searching or self.linear.integer:
            inside, (start, end) = self._search(values), map(self.linear.program.value, (self._slater, values))
            if bound == -math.inf and (inside or self.best.cost - end <= 0.1 * (start - end)):  # the box is used up
                if self._radius > 1e9 * np.abs(self._slater).max(initial=1.0):
                    return UNBOUNDED
                self._radius *= 10
        for _ in range((6 if self.linear.integer else 1) if self.oracle.smooth and not self.closed() else 0):
            # Aim just inside, so that the steps become feasible as they converge.
            margin = min(0.1 * self.tolerances.allowed(bound) / (self._newton.price or math.inf), 1e-4)
            proposal, self._newton.price = self.on_first_rank(
                lambda: (self._newton.step(self._level + margin, values), self._newton.price)  # noqa: B023
            )
            if proposal is None:
                self._search(values)
                break
            self._cut(proposal)
        return None

    def _height(self, values: Floats) -> float:
        return self._scaled(self.value(self.linear.sides(values)))

    def _scaled(self, probability: float) -> float:
        return max(math.log(probability) if probability > 0 else LOG_ZERO, LOG_ZERO) / self._unit

    def _cut(self, values: Floats) -> float:
        """Cut at a decision, offer it if it is feasible, and return its height."""
        sides = self.linear.sides(values)
        with self.comm.clock.phase("subproblems"):
            probability, slopes = self.oracle.gradient(sides)
        height = self._scaled(probability)
        if height * self._unit > LOG_ZERO:
            tangent = Tangent(values, sides, height, slopes / (probability * self._unit))
            self._outer.add(np.append(tangent.slopes, height - tangent.slopes @ sides)[None])
            if len(self._slater) and self._slater_height > self._level:
                self._newton.observe(tangent, self._level)
        self._consider(values, height)
        return height

    def _consider(self, values: Floats, height: float) -> None:
        if self.oracle.exact and height > self._level + 0.01:  # a cut that binds well inside removes what lies near
            allowed = self._outer.height(self.linear.sides(values))
            self._cut_off |= allowed < self._level + 0.1 * (height - self._level)
        whole = np.where(self.linear.program.integer, values.round(), values)
        if height >= self._level and np.allclose(values, whole, rtol=0, atol=1e-9):
            self.offer(self.linear.design(whole))

    def _search(self, outside: Floats) -> bool:
        """Cut where the line from the Slater point to a decision leaves the constraint; True if it never does."""
        level, direction = self._level, outside - self._slater
        if (height := self._height(outside)) >= level:
            self._consider(outside, height)
            return True
        span = abs(float(self.linear.program.cost @ direction))
        start, end = map(self.linear.program.value, (self._slater, outside))
        enough = max(0.25 * self.tolerances.allowed(end), 0.02 * (min(self.best.cost, start) - end))
        # Regula falsi with the Illinois rule on log(-h), which is nearly linear where a tail decays.
        ends, excess, last = [0.0, 1.0], [_excess(self._slater_height, level), _excess(height, level)], -1
        inner = self._slater_height
        for count in range(80):
            width = ends[1] - ends[0]
            near = width * span <= enough and width <= 0.2 * (1 - ends[0]) and inner < 0.9 * level
            if near or width < (1e-12 if self.oracle.smooth else 1e-7):
                break
            part = excess[0] / (excess[0] - excess[1]) if count % 4 != 3 and excess[1] > excess[0] else 0.5
            edge = min(max(0.5 * min(enough / max(span, 1e-300), 0.1 * (1 - ends[0])) / width, 1e-3), 0.5)
            edge = edge if inner < 0.9 * level else 0.02
            position = ends[0] + width * min(max(part, edge), 1 - edge)  # never so near an end as to learn nothing
            height = self._height(self._slater + position * direction)
            side = int(height < level)
            ends[side], excess[side] = position, _excess(height, level)
            excess[1 - side] *= 0.5 if side == last else 1.0
            last, inner = side, inner if side else height
            if not side and self.oracle.smooth and self._newton.iterate is None and height - level < 0.05:
                break  # near enough to start the Newton steps from
        boundary = self._slater + ends[0] * direction
        # A step function is cut just outside, where its value rules out what lies beyond.
        self._consider(boundary, level)
        self._cut(boundary if self.oracle.smooth else self._slater + ends[1] * direction)
        if self.linear.integer:
            sides = self.linear.sides(boundary)
            design = self.on_first_rank(lambda: Covering(self.linear, self.gap / 4, self.context).solve(sides)[1])
            if design.cost < self.best.cost:
                self._consider(design.values, self._height(design.values))
        return False

    def _find_slater(self) -> Steps:
        """Raise h by cutting planes until it is well above the level; or else return the ending."""
        level = self._level
        if len(self._slater):
            self._slater_height = self._height(self._slater)
        else:
            for start in self.on_first_rank(lambda: list(starting_points(self.linear, self.oracle, self.target))):
                if (height := self._height(start)) > self._slater_height:
                    self._slater, self._slater_height = start, height
                if self._slater_height > level / 2:
                    break
        if self._slater_height * self._unit <= LOG_ZERO:
            if self.on_first_rank(lambda: self._outer.highest(True))[0] is Outcome.INFEASIBLE:
                return self.out_of_reach(0.0, False, _NO_SLATER)  # some row cannot reach the level even by itself
            return self.stalled(
                "No Slater point was found: the reliability is 0 at every decision tried. Give the variables "
                "bounds, near whose upper ends or middle it is positive."
            )
        trial, floored, ceiling = self._slater, True, 0.0
        for count in range(3 * PATIENCE):
            if self._slater_height > level + max((ceiling - level) / 4, 1e-9):
                self._consider(self._slater, self._slater_height)
                return None
            while (height := self._cut(trial)) < 3 * self._slater_height - 3:  # too far out for a cut of any use
                trial = (trial + self._slater) / 2
            if height > self._slater_height:
                self._slater, self._slater_height = trial, height
            outcome, ceiling, values = self.on_first_rank(lambda: self._outer.highest(floored))  # noqa: B023
            if floored and outcome is not Outcome.LIMIT and ceiling < level:  # out of reach, then; but what is not?
                floored = False
                outcome, ceiling, values = self.on_first_rank(lambda: self._outer.highest(False))
            if outcome is not Outcome.OPTIMAL:
                yield self.progress()
                continue
            near = 1e-6 if ceiling < level else 1e-9
            if (ceiling - self._slater_height) * self._unit <= near and self._slater_height <= level + 1e-9:
                break
            trial = values if count % 3 == 0 else self._slater + 0.3 * (values - self._slater)
            yield self.progress(f"reliability {math.exp(self._slater_height * self._unit):.6g} so far")
        highest = math.exp(self._slater_height * self._unit)
        if not floored and highest < self.problem.level * (1 - 1e-9):
            return self.out_of_reach(highest, (ceiling - self._slater_height) * self._unit <= 1e-4, _NO_SLATER)
        return self.stalled(
            f"There is no Slater point: the most reliable decision found reaches {highest:.9g}, which leaves no room "
            f"above the level {self.problem.level:.10g}. Ask for a slightly lower level, or widen the bounds."
        )

    def _no_integer_decision(self) -> Progress:
        """Raise h over the whole decisions by cutting planes, to say which level they can reach."""
        best, ceiling, until = -math.inf, 0.0, monotonic() + DIAGNOSIS_SECONDS
        for _ in range(PATIENCE):
            outcome, ceiling, values = self.on_first_rank(lambda: self._outer.highest(False, True, until - monotonic()))
            if outcome is not Outcome.OPTIMAL:
                ceiling = 0.0
                break
            best = max(best, height := self._cut(values))
            if (ceiling - best) * self._unit <= 1e-6 or height * self._unit <= LOG_ZERO:
                break
        return self.out_of_reach(math.exp(best * self._unit), (ceiling - best) * self._unit <= 1e-4)

    def _not_concave(self) -> Progress:
        note = "A cut removed a reliable decision, so the reliability is not log-concave and no bound can be trusted."
        return Progress(self.best.cost, status=Status.FAILED if self._cuts_valid else Status.LIMIT, note=note)

    def progress(self, note: str = "") -> Progress:
        if self._cuts_valid or not self.oracle.exact:
            return super().progress(note)
        if self.closed():
            return Progress(self.best.cost, status=Status.LIMIT, note="The decision is reliable; no bound is proven.")
        return Progress(self.best.cost, note=note)

    def out_of_reach(self, highest: float, proven: bool = True, remark: str = "") -> Progress:
        if self._cuts_valid:
            return super().out_of_reach(highest, proven, remark)
        return self.stalled(
            f"No reliable decision was found: the highest level found is {reachable(highest)}. {_LOCAL}"
        )

    def remarks(self, reliability: Reliability) -> list[str]:
        return super().remarks(reliability) + [_LOCAL] * (not self._cuts_valid)

    def save(self) -> State:
        return {**super().save(), "cuts": self._outer.cuts, "slater": self._slater}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._outer.add(state["cuts"])
        self._slater = np.array(state["slater"])
        if len(self._slater):
            self._slater_height = self._height(self._slater)


def _excess(height: float, level: float) -> float:
    return math.log(max(height / level, 1e-4))


_NO_SLATER = " So there is no Slater point; ask for less, or widen the bounds."
_LOCAL = "A reliability over periods need not be log-concave, so a quite different decision may be better."
