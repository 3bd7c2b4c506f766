"""The true chance constraint on a sample, tightened until a fresh sample confirms the level.

    minimise  c x   subject to   x in X,   x fails in at most k of the N sampled outcomes

is solved in the extended formulation (Luedtke and Ahmed, SIAM Journal on Optimization 19, 2008). A solution
fits its own sample too well, so k falls until the one-sided Clopper-Pearson bound from fresh outcomes reaches the
level. Check r may err with probability 0.05 / (r (r + 1)), so that all checks together keep a confidence of 95%.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...engine.arrays import Bools, Floats
from ...engine.errors import InputError, whole_number
from ...engine.run.method import Context, Progress, Solution, State
from ...engine.solvers import Outcome
from .discrete.formulation import ExtendedFormulation, Found
from .discrete.hull import infeasible
from .discrete.scenarios import ScenarioGrid, Scenarios
from .grid import Discrete
from .linear import Covering, Design
from .problem import ChanceProblem, Requirement
from .randomness import MAX_PATHS, Reliability, row_tolerance
from .search import CONTRADICTORY, DIAGNOSIS_SECONDS, UNBOUNDED, ChanceMethod, ChanceSearch, Steps

#: The greedy choice of outcomes is made again, with the rows that it turned up, at most this many times.
PASSES = 6
MAX_NUMBERS = 50_000_000
MAX_CHECKS = 30


class SampleProblem:
    """One sample with so many failures allowed: a greedy design, and branch and cut. Both generate rows as needed."""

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
        formulation = ExtendedFormulation(self._rows.linear, grid, grid.window)
        design = formulation.most_reliable(DIAGNOSIS_SECONDS, self._context).design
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


@dataclass(frozen=True, kw_only=True)
class Sampled(ChanceMethod):
    """Solve on ``size`` outcomes and check on ``paths`` fresh ones. The answer is an estimate; the gap defaults to 1%.

    By default the sample has about 100 failures and a check about 5,000; a model with many rows gets fewer.
    """

    name = "sampled"
    size: int | None = None
    paths: int | None = None

    def __post_init__(self) -> None:
        for count, name in ((self.size, "The size of the sample"), (self.paths, "The number of paths")):
            if count is not None:
                whole_number(count, name, 1, bools=False)

    def _search(self, problem: ChanceProblem, context: Context) -> ChanceSearch:
        risk, rows = 1 - problem.level, len(problem.linear.constant)
        problem.xi.draw(np.random.default_rng(0), 1)
        if risk < 1e-6:
            raise InputError(
                f"No sample can confirm the level {problem.level:.10g}. Ask for 0.999999 at most, or use 'auto'."
            )
        size = self.size or math.ceil(100 / min(risk, 0.25) - 1e-6)
        paths = self.paths or math.ceil(np.clip(200_000 / rows, 500, 5000) / min(risk, 0.25) - 1e-6)
        if size * rows > MAX_NUMBERS or paths > MAX_PATHS:
            raise InputError(
                f"A sample of {size:,} outcomes of {rows:,} numbers, checked on {paths:,} paths, is past the limit of "
                f"{MAX_NUMBERS:,} numbers and {MAX_PATHS:,} paths. Give Sampled a smaller size, or use 'auto'."
            )
        if problem.level**paths > 0.05 / 2:
            needed = math.ceil(math.log(0.025) / math.log(problem.level))
            raise InputError(
                f"{paths:,} paths cannot confirm the level {problem.level:.10g}. Use far more than {needed:,}."
            )
        return _SampledSearch(problem, context, size, paths)


class _SampledSearch(ChanceSearch):
    estimate = True

    def __init__(self, problem: ChanceProblem, context: Context, size: int, paths: int) -> None:
        super().__init__(problem, context, gap=1e-2)
        self.scenarios, self._paths = size, paths
        self._rows = problem.requirement()
        #: The sample is this many draws of ``size`` outcomes; it grows only once it may have no failure.
        self._size, self._draws = size, 1
        self._allowed = math.floor(size * (1 - problem.level) + 1e-9)
        self._checks = self._successes = 0
        self._guessing = True

    def iterations(self) -> Steps:
        while self._checks < MAX_CHECKS:
            found, added = self.on_first_rank(self._solve)
            self._rows.use(added)
            if found.outcome is Outcome.UNBOUNDED:
                return UNBOUNDED
            if found.outcome is Outcome.INFEASIBLE and not self.best.exists:
                return self._infeasible_sample()
            self.bound = max(self.bound, min(found.bound, self.best.cost))
            # Greedy designs find the number of failures cheaply; branch and cut starts once one is confirmed.
            self._guessing = self._guessing and found.design.exists
            note = self._check(found.design) if found.design.cost < self.best.cost else ""
            self._guessing = self._guessing and not self.best.exists
            yield self.progress(note)
            if found.outcome is not Outcome.LIMIT and found.design.cost >= self.best.cost:
                return self.stalled("The sample was solved, but not to the gap.")
        return self.stalled(f"The limit of {MAX_CHECKS} checks was reached. Give Sampled a larger size, or more paths.")

    def _sample(self) -> Floats:
        streams = (np.random.default_rng([self.context.seed, 1, draw]) for draw in range(self._draws))
        return np.vstack([self.problem.xi.draw(stream, self._size) for stream in streams])

    def _solve(self) -> tuple[Found, Bools]:
        sample, gap = SampleProblem(self._rows, self._sample(), self._allowed, self.context), self.gap * 0.95
        return sample.guess(gap) if self._guessing else sample.solve(gap, self.best), self._rows.added

    def _check(self, design: Design) -> str:
        """Accept a design or tighten the sample, and say which."""
        level, allowed = self.problem.level, self._allowed
        self._checks += 1
        with self.comm.clock.phase("subproblems"):
            seed = self.context.seed, 2, self._checks
            successes = self.problem.simulate(design.values, self._paths, seed, self.comm)
        seen = Reliability.counted(successes, self._paths, 0.05 / (self._checks * (self._checks + 1)))
        assert seen.interval is not None
        note = f"{allowed} failures in {self._size * self._draws} give {seen.value:.4f}"
        if seen.interval[0] >= level and (self._exact(design) or 1.0) >= level:
            self.best, self._successes = design, successes
        elif allowed:
            excess = math.ceil((level - seen.interval[0]) * self._size * self._draws)
            self._allowed = max(allowed // 3, allowed - max(excess, 1))
        elif 2 * self._draws * self._size * len(self.linear.constant) <= MAX_NUMBERS:
            self._draws *= 2
        return note

    def _exact(self, design: Design) -> float | None:
        return self.on_first_rank(lambda: self.problem.exact_reliability(design.values))

    def _infeasible_sample(self) -> Progress:
        """The sample is infeasible, which proves nothing of the problem itself."""
        problem = self.problem
        if not self.on_first_rank(lambda: self._rows.linear.feasible(self.context)):
            return CONTRADICTORY
        if problem.literal and isinstance(problem.xi, Discrete):
            ending = infeasible(self)
            if self.details.get("highest_level", 0.0) < problem.level:
                return ending
            del self.details["highest_level"]
        highest = problem.highest_reliability(self.comm, self.context.seed)
        if highest is not None and (highest.interval[1] if highest.interval else highest.value) < problem.level:
            return self.out_of_reach(highest.value, proven=highest.interval is None)
        reached = self.on_first_rank(lambda: SampleProblem(self._rows, self._sample(), 0, self.context).most_served())
        return self.stalled(
            f"No decision was found that can be confirmed at the level {problem.level:.10g}: the most reliable one "
            f"found serves {reached:.4g} of the sample, which flatters it. Ask for a lower level, widen the bounds, "
            "or give Sampled a larger size."
        )

    def assessed(self) -> Reliability:
        seen = Reliability.counted(self._successes, self._paths)
        exact = self._exact(self.best)
        self.details["simulated_reliability"] = seen.value
        return seen if exact is None else seen._replace(value=exact)

    def remarks(self, reliability: Reliability) -> list[str]:
        return [
            f"An estimate: the bound is for a sample of {self._size * self._draws:,} outcomes with at most "
            f"{self._allowed} failures, solved to a gap of {100 * self.gap:.3g}%. "
            f"{self._paths:,} fresh outcomes confirm the level with 95% confidence; "
            "the interval is theirs, for the reliability."
        ]

    def solution(self) -> Solution:
        self.scenarios = self._size * self._draws
        self.details |= {"failures_allowed": self._allowed, "checks": self._checks}
        return super().solution()

    def save(self) -> State:
        counts = np.array([self._draws, self._allowed, self._checks, self._successes, self._guessing])
        return {**super().save(), "counts": counts, "rows": self._rows.added}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._draws, self._allowed, self._checks, self._successes, guessing = map(int, state["counts"])
        self._guessing = bool(guessing)
        self._rows.use(np.array(state["rows"], dtype=bool))
