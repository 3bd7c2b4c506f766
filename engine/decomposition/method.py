"""A method between scaling and the final check, run again with more care for as long as that check fails."""

import math
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from ..errors import SolverError
from ..model import Decisions, Problem, Status, Structure, relative_gap, saved_values, scenario_problem_for
from ..run.method import STALLED, Context, Method, Progress, Search, Solution, State, prefixed, unprefixed
from ..solvers.dump import undumped
from .attempt import Attempt
from .check import Verdict, check
from .scaling import Effort, is_plain
from .search import Instance, ScenarioSearch
from .tolerances import Tolerances

#: A run that must stop gives its check this long, or this part of its own time if that is more.
GRACE_SECONDS, GRACE_SHARE = 2.0, 0.05
#: Where the method's costs are not the user's, a new incumbent is checked when this many times a check has passed.
SPACING = 30
REMEDY = "Give its variables bounds, and choose units and big Ms that keep its coefficients near each other."


@dataclass(frozen=True)
class ScenarioMethod(Method):
    """The options of a method on the kernel."""

    def start(self, problem: Problem, context: Context) -> Search:
        return CheckedSearch(self.instance(problem, context))

    def instance(self, problem: Problem, context: Context) -> Instance:
        """Collectively, the problem as the user wrote it, for this method."""
        source = scenario_problem_for(problem, self.name)
        share = source.load(context.comm)
        structure = Structure.of(share, context.comm)
        tolerances = Tolerances.of(context.gap, self.default_gap(structure))
        return Instance(source, share, structure, context, tolerances, self.search)

    def default_gap(self, structure: Structure) -> float:
        return structure.default_gap

    @abstractmethod
    def search(self, instance: Instance) -> ScenarioSearch:
        """Collectively set up a search, or raise ``InputError`` naming a method that takes this problem."""


class CheckedSearch(Search):
    """Progress is in the user's units. It is provisional until a decision has passed the check."""

    def __init__(self, given: Instance) -> None:
        self.gap, self.maximize, self.scenarios = (
            given.tolerances.gap,
            given.share.maximize,
            given.share.tree.scenario_count,
        )
        self._given, self._context, self._comm, self._began = given, given.context, given.context.comm, monotonic()
        #: The best decision that has passed, and what the method has to report.
        self._best: Verdict | None = None
        self._report = Solution()
        #: What another method had proven when this one took over from it; None if there was none.
        self._earlier_bound: float | None = None
        self._begin(None if is_plain(given.share, self._comm) else Effort())

    def continue_with(self, start: Callable[[Instance], ScenarioSearch], bound: float) -> None:
        """Have the next ``steps`` run another method, which keeps the best checked decision and this ``bound``."""
        self._given, self._earlier_bound = replace(self._given, start=start), bound
        self._begin(None if is_plain(self._given.share, self._comm) else Effort())

    def _begin(self, effort: Effort | None) -> None:
        with self._comm.clock.phase("build"):
            self._attempt = Attempt(self._given, effort)
        #: The last verdict, with the cost that the method had claimed.
        self._last: tuple[float, Verdict] | None = None
        self._next_check = monotonic() + 1.0

    def steps(self) -> Iterator[Progress]:
        while True:
            try:
                final, effort = self._judged((yield from self._run()))
            except SolverError as error:
                effort = self._attempt.more_careful()
                if self._best is None and effort is None:
                    raise
                final = self._proven(str(error), Status.FAILED)
            if effort is None or self._comm.any(self._context.expired()):
                # While another run is owed, what this one says of the whole problem is not proven.
                doubtful = effort is not None and final.status in (Status.INFEASIBLE, Status.UNBOUNDED)
                yield Progress(self._cost, status=Status.LIMIT) if doubtful else final
                return
            self._context.say(f"{final.note.removesuffix(REMEDY).strip()} Solving again, with more care.")
            self._begin(effort)

    def conclude(self, progress: Progress) -> Progress:
        return self._judged(Progress(note=progress.note))[0]

    def _run(self) -> Generator[Progress, None, Progress]:
        attempt = self._attempt
        while True:
            with self._guarded():
                progress = attempt.step()
            if progress.status is not None or attempt.converged:
                return progress
            if attempt.relaxed and self._comm.any(monotonic() >= self._next_check):
                self._check(self._context.expired)
            claimed = math.inf if attempt.relaxed else attempt.tolerances.outside(attempt.objective)
            yield replace(self._proven(progress.note), objective=min(claimed, self._cost), provisional=True)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """A solve that fails does so on all ranks, and leaves its program in a file only if it is the last to try."""
        with self._comm.guard(), undumped(self._attempt.more_careful() is not None):
            yield

    @property
    def _cost(self) -> float:
        return math.inf if self._best is None else self._best.cost

    def _proven(self, note: str = "", status: Status | None = None) -> Progress:
        attempt = self._attempt
        bound = -math.inf if attempt.restricted else attempt.tolerances.outside(attempt.bound)
        if self._earlier_bound is not None and not self._given.tolerances.crossed(self._cost, self._earlier_bound):
            bound = max(bound, min(self._earlier_bound, self._cost))
        return Progress(self._cost, bound, status, note)

    def _check(self, expired: Callable[[], bool]) -> Verdict | None:
        """The verdict on the method's incumbent, if it has one."""
        attempt, began = self._attempt, monotonic()
        if self._last is not None and self._last[0] == attempt.objective and not math.isnan(self._last[1].cost):
            return self._last[1]
        found = attempt.search.solution()
        self._report = found if found.nodes is not None or self._best is None else self._report
        if found.nodes is None or not math.isfinite(attempt.objective) or attempt.coarse(attempt.objective):
            return None
        with self._comm.clock.phase("check"), self._guarded():
            verdict = check(self._given.share, *attempt.answer(found.nodes), self._comm, expired)
        self._last = attempt.objective, verdict
        self._next_check = monotonic() + max(SPACING * (monotonic() - began), 1.0)
        if not verdict.fault and verdict.cost < self._cost:
            self._best = verdict
        return verdict

    def _judged(self, ending: Progress) -> tuple[Progress, Effort | None]:
        """What can be said when the method has stopped, and how to try again if that might say more."""
        attempt = self._attempt
        if ending.status is Status.UNBOUNDED:
            return ending, attempt.less_relaxed()
        if ending.status is Status.INFEASIBLE and self._best is None:
            return ending, attempt.unrestricted(math.inf)
        if ending.status is Status.INFEASIBLE:
            return Progress(self._cost, status=Status.FAILED, note="The solves disagree."), attempt.more_careful()
        grace = monotonic() + max(GRACE_SECONDS, GRACE_SHARE * (monotonic() - self._began))
        verdict = self._check(lambda: self._context.expired() and monotonic() > grace)
        if verdict is not None and math.isnan(verdict.cost):
            return self._unchecked(verdict), None
        if attempt.restricted:
            note = "A big M was shrunk, or small costs were neglected, to find a first decision."
            return self._proven(note, Status.LIMIT), attempt.unrestricted(self._cost)
        final, again = self._compared(ending, verdict)
        # The loop's own measure of the gap would let a large constant, or tiny costs, pass a poor decision.
        short = attempt.tolerances.relative_gap(attempt.tolerances.inside(self._cost), attempt.bound)
        final = replace(final, provisional=short > max(self.gap, 10 * Tolerances.crossing))
        return final, attempt.more_careful(verdict) if again else None

    def _compared(self, ending: Progress, verdict: Verdict | None) -> tuple[Progress, bool]:
        """Hold the method's claims against the verdict. Also says whether rounding may be to blame for a shortfall."""
        attempt, tolerances, final = self._attempt, self._attempt.tolerances, self._proven(ending.note, ending.status)
        cost = tolerances.inside(self._cost)
        if tolerances.crossed(cost, attempt.bound):
            note = f"The bound passed the cost of a feasible decision by {final.bound - self._cost:.3g}. {REMEDY}"
            return Progress(self._cost, status=Status.FAILED, note=note), True
        if tolerances.met(cost, attempt.bound):
            return Progress(self._cost, min(final.bound, self._cost), note="" if ending.status else ending.note), False
        if verdict is not None and verdict.fault:
            return self._proven(f"{verdict.fault} {REMEDY}", Status.FAILED), True
        if verdict is not None and not tolerances.met(tolerances.inside(verdict.cost), attempt.objective):
            more = verdict.cost - tolerances.outside(attempt.objective)
            return self._proven(f"The decision found costs {more:.3g} more than it seemed to.", Status.LIMIT), True
        if ending.note != STALLED and not attempt.converged:
            return final, False
        note = "No feasible decision was found within the solvers' tolerances." if self._best is None else STALLED
        return self._proven(note, Status.LIMIT), relative_gap(self._cost, final.bound) > max(self.gap, 1e-7)

    def _unchecked(self, verdict: Verdict) -> Progress:
        """A decision that there was no time to check is given only where the method's cost for it is the user's."""
        attempt = self._attempt
        if not attempt.relaxed and (cost := attempt.tolerances.outside(attempt.objective)) < self._cost:
            self._best = verdict._replace(cost=cost)
            self._report = replace(self._report, message="There was no time left to check the decision.")
        return replace(self._proven("", Status.LIMIT), provisional=True)

    def solution(self) -> Solution:
        best, details = self._best, dict(self._report.details)
        if best is not None and best.decisions.tree.stage_count == 2 and math.isfinite(best.deviation):
            details["cost_deviation"] = best.deviation
        return replace(self._report, nodes=None if best is None else best.decisions, details=details)

    def save(self) -> State:
        """Under a scaling, or after another method, the best checked decision may not be the method's own."""
        state, best = self._attempt.save(), self._best
        if best is None or (self._earlier_bound is None and (not state or self._attempt.scaling is None)):
            return state
        costs = np.array([best.cost, best.deviation])
        return {**state, **prefixed("checked", {**best.decisions.save(), "costs": costs})}

    def restore(self, state: State) -> None:
        saved, share = unprefixed("checked", state), self._given.share
        if len(saved) < len(state):
            self._attempt = self._attempt.restored(state)
        else:  # the decision is all that an earlier method has left
            self._earlier_bound = -math.inf
        if saved:
            found = Decisions.collected(share.tree, saved_values(saved, share), self._comm)
            cost, deviation = saved["costs"].tolist()
            self._best = Verdict(replace(found, scale=self._attempt.scale), cost, deviation=deviation)
