"""What the searches over p-efficient points share: they begin with the convex hull of those points."""

import math
import warnings
from collections.abc import Generator, Iterator
from itertools import chain
from typing import cast

import numpy as np

from ....engine.arrays import Ints
from ....engine.decomposition.tolerances import Tolerances
from ....engine.errors import HedgerowWarning
from ....engine.run.method import Context, Progress, State
from ....engine.solvers import Outcome
from ..linear import Design
from ..problem import ChanceProblem
from ..randomness import Reliability
from ..search import CONTRADICTORY, DIAGNOSIS_SECONDS, ChanceSearch
from .distribution import Discrete
from .formulation import ExtendedFormulation
from .master import Master, Prices, Pricing

#: Nodes or points solved at a time. It is fixed, so that a search is the same on any number of ranks.
BATCH = 16
#: A master this close to its bound is reported as the relaxation, should the run end there.
CLOSE = Tolerances(1e-6)


class HullSearch(ChanceSearch):
    def __init__(self, problem: ChanceProblem, context: Context, method: str) -> None:
        problem.require_discrete(f"The method {method!r}")
        self.grid = cast(Discrete, problem.xi).grid(problem.level)
        if 0 < (size := np.abs(self.grid.values).max()) < 1e-3:
            message = (
                f"The random values are at most {size:.3g}, near the solver's tolerance of 1e-7. Use smaller units."
            )
            warnings.warn(message, HedgerowWarning, stacklevel=2)
        super().__init__(problem, context)
        self.choices = np.zeros((0, len(self.grid.rows)), dtype=np.int64)
        self.prices = Prices(np.zeros(len(self.grid.rows)), -math.inf, -math.inf)
        #: Rank 0's, while it has one.
        self.master: Master | None = None

    def hull(self, pricing: Pricing) -> Generator[Progress, None, Outcome]:
        """Collectively solve the relaxation on rank 0, and return how that ended."""
        rounds = self._rounds(pricing)
        while True:
            outcome, added, prices, design, value = self.on_first_rank(lambda: next(rounds))
            self.choices = np.vstack((self.choices, added))
            self.prices = max(self.prices, prices, key=lambda known: known.bound)
            self.bound = max(self.bound, prices.bound)
            self.offer(design)
            if outcome is Outcome.OPTIMAL or CLOSE.met(value, self.bound):
                self.relaxation = value
            self.details["points"] = len(self.choices)
            if outcome is not None:
                return outcome
            yield self.progress(f"points: {len(self.choices)}")

    def _rounds(self, pricing: Pricing) -> Iterator[tuple[Outcome | None, Ints, Prices, Design, float]]:
        master = self.master = Master(self.linear, self.grid, self.choices, self.context)
        for ended in chain(master.generate(pricing, self.grid.window), [True]):
            design = Design() if self.linear.integer else master.design()
            value = master.value if len(master.values) else math.inf
            yield master.outcome if ended else None, master.choices[len(self.choices) :], master.prices, design, value

    def remarks(self, reliability: Reliability) -> list[str]:
        safe = (
            "The cost and the bound are for designs that serve a p-efficient demand, which is on the safe side; "
            "the method 'sampled' may find a cheaper design."
        )
        return super().remarks(reliability) + ([] if self.problem.literal else [safe])

    def save(self) -> State:
        prices = np.append(self.prices.weights, self.prices[1:])
        return {**super().save(), "choices": self.choices, "prices": prices}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.choices = np.array(state["choices"])
        self.prices = Prices(state["prices"][:-2], *state["prices"][-2:].tolist())


def infeasible(search: ChanceSearch) -> Progress:
    """Collectively, the ending of a discrete problem that no p-efficient point makes feasible."""
    problem, context = search.problem, search.context

    def highest() -> tuple[float, bool] | None:
        grid = cast(Discrete, problem.xi).grid(0.0)
        found = ExtendedFormulation(problem.linear, grid, grid.window).most_reliable(DIAGNOSIS_SECONDS, context)
        if found.choice is not None:
            return grid.probability(found.choice), found.outcome is Outcome.OPTIMAL
        if found.outcome is Outcome.LIMIT:
            return 0.0, False
        return (0.0, True) if problem.requirement().linear.feasible(context) else None

    if (answer := search.on_first_rank(highest)) is None:
        return CONTRADICTORY
    remark = " That is by p-efficient points, which are on the safe side: the method 'sampled' may reach more."
    return search.out_of_reach(*answer, "" if problem.literal else remark)
