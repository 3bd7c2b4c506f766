"""What the searches for all kinds of chance constraint share: the incumbent, its reliability, and the endings."""

import math
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...engine.arrays import Ints
from ...engine.errors import HedgerowWarning
from ...engine.model.result import Status
from ...engine.run.method import Context, Progress, Search, Solution, State
from ...engine.solvers import Outcome
from .discrete.formulation import Ladder
from .discrete.grid import Discrete
from .linear import Design
from .problem import ChanceProblem
from .randomness import Reliability, reachable

T = TypeVar("T")

#: How long to look for the highest level that an infeasible problem can reach.
DIAGNOSIS_SECONDS = 20.0

UNBOUNDED = Progress(status=Status.UNBOUNDED, note="The objective can be improved without limit.")
CONTRADICTORY = Progress(
    status=Status.INFEASIBLE, note="The constraints and bounds cannot all hold, even without the chance constraint."
)


class ChanceSearch(Search):
    def __init__(self, problem: ChanceProblem, context: Context, gap: float = 1e-6) -> None:
        self.problem, self.context, self.comm = problem, context, context.comm
        self.gap = gap if context.gap is None else max(context.gap, 1e-12)  # rounding alone leaves more than 0
        self.maximize = problem.linear.maximize
        self.best = Design()
        self.bound = -math.inf
        self.relaxation: float | None = None
        #: What the result reports beyond the problem's own details.
        self.details: dict[str, Any] = {}
        context.say(problem.summary())

    def progress(self, note: str = "") -> Progress:
        return Progress(self.best.cost, min(self.bound, self.best.cost), note=note)

    def stuck(self, reason: str) -> Progress:
        return Progress(self.best.cost, min(self.bound, self.best.cost), Status.LIMIT, reason)

    def offer(self, design: Design) -> bool:
        better = design.cost < self.best.cost
        if better:
            self.best = design
        return better

    def on_first_rank(self, work: Callable[[], T]) -> T:
        """Collectively, the result of work that only rank 0 does."""
        done: Any = None
        if self.comm.rank == 0:
            with self.comm.clock.phase("master"):
                done = work()
        result: T = self.comm.announce(done)
        return result

    def out_of_reach(self, highest: float, proven: bool = True, remark: str = "") -> Progress:
        self.details["highest_level"] = highest
        which = "The highest level that can be reached is" if proven else "The highest level found is"
        note = f"No decision within the constraints and bounds reaches the level {self.problem.level:.10g}."
        return Progress(status=Status.INFEASIBLE, note=f"{note} {which} {reachable(highest)}.{remark}")

    def infeasible(self, xi: Discrete) -> Progress:
        """Collectively, the ending of a problem that no p-efficient point makes feasible."""

        def highest() -> tuple[float, bool] | None:
            grid, linear = xi.grid(0.0), self.problem.linear
            found = Ladder(linear, grid, grid.window).most_reliable(DIAGNOSIS_SECONDS, self.context)
            if found.choice is not None:
                return grid.probability(found.choice), found.outcome is Outcome.OPTIMAL
            if found.outcome is Outcome.LIMIT:
                return 0.0, False
            return (0.0, True) if self.problem.requirement().linear.feasible(self.context) else None

        answer = self.on_first_rank(highest)
        if answer is None:
            return CONTRADICTORY
        remark = " That is by p-efficient points, which are on the safe side: the method 'sampled' may reach more."
        return self.out_of_reach(*answer, "" if self.problem.literal else remark)

    def assessed(self) -> Reliability:
        """Collectively, the incumbent's true reliability."""
        return self.problem.assess(self.best.values, self.comm, self.context.seed, solved=True)

    def remarks(self, reliability: Reliability) -> list[str]:
        """Sentences for the result's message."""
        return [] if reliability.interval is None else [f"The reliability is simulated: {reliability}."]

    def estimate(self) -> bool:
        return False

    def solution(self) -> Solution:
        details = self.problem.details(self.best.values if self.best.exists else None) | self.details
        if not self.best.exists:
            return Solution(relaxation=self.relaxation, details=details)
        with self.comm.clock.phase("subproblems"):
            reliability = self.assessed()
        if reliability.interval is not None:
            details |= {"reliability_interval": list(reliability.interval), "reliability_paths": reliability.paths}
        return Solution(
            first_stage=self.problem.linear.named(self.best),
            reliability=reliability.value,
            relaxation=self.relaxation,
            estimate=self.estimate(),
            interval=reliability.interval if self.estimate() else None,
            message=" ".join(self.remarks(reliability)),
            details=details,
        )

    def save(self) -> State:
        relaxation = math.nan if self.relaxation is None else self.relaxation
        return {"incumbent": self.best.values, "costs": np.array([self.best.cost, self.bound, relaxation])}

    def restore(self, state: State) -> None:
        cost, self.bound, relaxation = state["costs"].tolist()
        self.best = Design(cost, np.array(state["incumbent"]))
        self.relaxation = None if math.isnan(relaxation) else relaxation


class PointSearch(ChanceSearch):
    """A search over p-efficient points."""

    def __init__(self, problem: ChanceProblem, context: Context, method: str) -> None:
        self.xi = problem.discrete(f"The method {method!r}")
        self.grid = self.xi.grid(problem.level)
        if 0 < (size := np.abs(self.grid.values).max()) < 1e-3:
            message = (
                f"The random values are at most {size:.3g}, near the solver's tolerance of 1e-7. Use smaller units."
            )
            warnings.warn(message, HedgerowWarning, stacklevel=2)
        super().__init__(problem, context)

    def choice(self) -> Ints:
        """What the incumbent covers."""
        return self.grid.floor(self.problem.linear.sides(self.best.values))

    def remarks(self, reliability: Reliability) -> list[str]:
        safe = (
            "The cost and the bound are for designs that serve a p-efficient demand, which is on the safe side; "
            "the method 'sampled' may find a cheaper design."
        )
        return super().remarks(reliability) + ([] if self.problem.literal else [safe])
