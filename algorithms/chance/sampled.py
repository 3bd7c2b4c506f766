"""The true chance constraint on a sample, tightened until a fresh sample confirms the level.

    minimise  c x   subject to   x in X,   x fails in at most k of the N sampled outcomes

is solved in the extended formulation (Luedtke and Ahmed, SIAM Journal on Optimization 19, 2008). A solution
fits its own sample too well, so k falls until the one-sided Clopper-Pearson bound from fresh outcomes reaches the
level. Check r may err with probability 0.05 / (r (r + 1)), so that all checks together keep a confidence of 95%.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...engine.arrays import Bools, Floats
from ...engine.errors import InputError
from ...engine.run.method import Context, Progress, Solution, State
from ...engine.solvers import Outcome
from .discrete.formulation import Found
from .discrete.search import infeasible
from .linear import Design
from .problem import ChanceProblem
from .randomness import MAX_PATHS, Reliability, checked_count
from .sample import SampleProblem
from .search import CONTRADICTORY, UNBOUNDED, ChanceMethod, ChanceSearch, Steps

MAX_NUMBERS = 50_000_000
MAX_CHECKS = 30


@dataclass(frozen=True, kw_only=True)
class Sampled(ChanceMethod):
    """Solve on ``size`` outcomes and check on ``paths`` fresh ones. The answer is an estimate; the gap defaults to 1%.

    By default the sample has about 100 failures and a check about 5,000; a model with many rows gets fewer.
    """

    name: ClassVar[str] = "sampled"
    size: int | None = None
    paths: int | None = None

    def __post_init__(self) -> None:
        for count, name in ((self.size, "The size of the sample"), (self.paths, "The number of paths")):
            if count is not None:
                checked_count(count, name)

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
                return self._beyond_the_sample()
            self.bound = max(self.bound, min(found.bound, self.best.cost))
            # Greedy designs find the number of failures cheaply; branch and cut starts once one is confirmed.
            self._guessing = self._guessing and found.design.exists
            note = self._check(found.design) if found.design.cost < self.best.cost else ""
            self._guessing = self._guessing and not self.best.exists
            yield self.progress(note)
            if found.outcome is not Outcome.LIMIT and found.design.cost >= self.best.cost:
                return self.stuck("The sample was solved, but not to the gap.")
        return self.stuck(f"The limit of {MAX_CHECKS} checks was reached. Give Sampled a larger size, or more paths.")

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

    def _beyond_the_sample(self) -> Progress:
        """The sample is infeasible, which proves nothing of the problem itself."""
        problem = self.problem
        if not self.on_first_rank(lambda: self._rows.linear.feasible(self.context)):
            return CONTRADICTORY
        if problem.literal and problem.xi.discrete:
            ending = infeasible(self)
            if self.details.get("highest_level", 0.0) < problem.level:
                return ending
            del self.details["highest_level"]
        highest = problem.highest_reliability(self.comm, self.context.seed)
        if highest is not None and (highest.interval[1] if highest.interval else highest.value) < problem.level:
            return self.out_of_reach(highest.value, proven=highest.interval is None)
        reached = self.on_first_rank(lambda: SampleProblem(self._rows, self._sample(), 0, self.context).most_served())
        return self.stuck(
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
