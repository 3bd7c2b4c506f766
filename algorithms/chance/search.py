"""What the searches for all kinds of chance constraint share: the incumbent, its reliability, and the endings."""

import math
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator
from copy import copy
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ...engine.arrays import Floats
from ...engine.decomposition.programs import CheckedPrograms, ProgramSearch
from ...engine.decomposition.scaling import proven_scaling
from ...engine.decomposition.tolerances import Tolerances
from ...engine.errors import InputError
from ...engine.model import Problem, Program, Status
from ...engine.parallel.communicator import on_first_rank
from ...engine.run.method import Context, Method, Progress, Search, Solution, State
from .linear import Design, Linear
from .problem import ChanceProblem
from .randomness import Reliability, reachable

T = TypeVar("T")
#: Iterations, and then the ending, if there is more to say than the last of them did.
Steps: TypeAlias = Generator[Progress, None, Progress | None]

#: How long to look for the highest level that an infeasible problem can reach.
DIAGNOSIS_SECONDS = 20.0

UNBOUNDED = Progress(status=Status.UNBOUNDED, note="The objective can be improved without limit.")
CONTRADICTORY = Progress(
    status=Status.INFEASIBLE, note="The constraints and bounds cannot all hold, even without the chance constraint."
)


class ChanceMethod(Method):
    def start(self, problem: Problem, context: Context) -> Search:
        if not isinstance(problem, ChanceProblem):
            raise InputError(
                f"The method {self.name!r} takes chance constraints, and {problem.name} has none. Use 'auto'."
            )
        # A sample of a network's demands is solved over rows of its own, which come and go.
        apart = self.name == "sampled" and not problem.literal
        linear, greatest = (problem.requirement().linear, None) if apart else (problem.linear, problem.xi.greatest)
        share, sides = linear.as_share(greatest)

        def search(scaled: list[Program] | None) -> ChanceSearch:
            seen = copy(problem)
            seen.linear = problem.linear if scaled is None else linear.rescaled(scaled[0])
            found = self._search(seen, context)
            found.original = linear, np.inf if greatest is None else greatest
            return found

        return CheckedPrograms(share, None if apart else proven_scaling(share, sides), search)

    @abstractmethod
    def _search(self, problem: ChanceProblem, context: Context) -> "ChanceSearch": ...


class ChanceSearch(ProgramSearch):
    #: The user's model that the incumbent is checked against, and the most that its left-hand sides need to cover.
    original: tuple[Linear, Floats | float]
    #: Whether the cost and the bound rest on a sample.
    estimate = False

    def __init__(self, problem: ChanceProblem, context: Context, gap: float = 1e-6) -> None:
        self.problem, self.context, self.comm = problem, context, context.comm
        self.tolerances = Tolerances.of(context.gap, gap)
        self.gap, self.linear, self.maximize = self.tolerances.gap, problem.linear, problem.linear.maximize
        self.best = Design()
        self.bound = -math.inf
        self.relaxation: float | None = None
        #: What the result reports beyond the problem's own details.
        self.details: dict[str, Any] = {}
        context.say(problem.summary())

    def steps(self) -> Iterator[Progress]:
        if self.best.exists and not self.rejected():
            yield self.progress("restored")
        if (ending := (yield from self.iterations())) is not None:
            yield ending

    @abstractmethod
    def iterations(self) -> Steps: ...

    def incumbent(self) -> list[Floats]:
        linear, greatest = self.original
        return [np.append(self.best.values, np.minimum(linear.sides(self.best.values), greatest))]

    def rejected(self) -> bool:
        """Collectively, whether the incumbent fails a further test. It is then dropped."""
        return False

    def progress(self, note: str = "") -> Progress:
        return Progress(self.best.cost, min(self.bound, self.best.cost), note=note)

    def stalled(self, reason: str) -> Progress:
        return replace(self.progress(), status=Status.LIMIT, note=reason)

    def offer(self, design: Design) -> None:
        if design.cost < self.best.cost:
            self.best = design

    def on_first_rank(self, work: Callable[[], T]) -> T:
        return on_first_rank(self.comm, work)

    def out_of_reach(self, highest: float, proven: bool = True, remark: str = "") -> Progress:
        self.details["highest_level"] = highest
        which = "The highest level that can be reached is" if proven else "The highest level found is"
        note = f"No decision within the constraints and bounds reaches the level {self.problem.level:.10g}."
        return Progress(status=Status.INFEASIBLE, note=f"{note} {which} {reachable(highest)}.{remark}")

    def assessed(self) -> Reliability:
        """Collectively, the incumbent's true reliability."""
        return self.problem.assess(self.best.values, self.comm, self.context.seed, solved=True)

    def remarks(self, reliability: Reliability) -> list[str]:
        """Sentences for the result's message."""
        return [] if reliability.interval is None else [f"The reliability is simulated: {reliability}."]

    def solution(self) -> Solution:
        details = self.problem.details(self.best.values if self.best.exists else None) | self.details
        if not self.best.exists:
            return Solution(relaxation=self.relaxation, details=details)
        with self.comm.clock.phase("subproblems"):
            reliability = self.assessed()
        if reliability.interval is not None:
            details |= {"reliability_interval": list(reliability.interval), "reliability_paths": reliability.paths}
        return Solution(
            first_stage={name: float(self.best.values[column]) for name, column in self.linear.columns.items()},
            reliability=reliability.value,
            relaxation=self.relaxation,
            estimate=self.estimate,
            interval=reliability.interval if self.estimate else None,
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
