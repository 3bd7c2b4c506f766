"""A method's run between scaling and the final check, and again with more care for as long as that check fails."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, replace
from time import monotonic

import numpy as np

from ..errors import SolverError
from ..model.decisions import Decisions, NodeValues, saved_values
from ..model.result import Status, relative_gap
from ..model.share import Share
from ..parallel.clock import OutOfTime
from ..run.method import STALLED, Context, Progress, Search, Solution, State, prefixed, unprefixed
from ..solvers.dump import undumped
from .check import Verdict, check, in_user_units
from .evaluation import Workings
from .scaling import Effort, Scaling, choose_scaling, is_plain
from .subproblem import Subproblems
from .tolerances import Tolerances

#: A run that must stop gives its check this long, or this part of its own time if that is more.
GRACE_SECONDS, GRACE_SHARE = 2.0, 0.05
#: Where the method's costs are not the user's, a new incumbent is checked when this many times a check has passed.
SPACING = 30
#: The sizes of values, after a failure that nothing in particular explains.
FINER, COARSER = 1024.0, 1.0
REMEDY = "Give its variables bounds, and choose units and big Ms that keep its coefficients near each other."


class ScaledSearch(Search):
    """A method's own search. Its progress and its decisions are in the units of the share that it was given."""

    def workings(self) -> tuple[Sequence[Subproblems], Sequence[NodeValues]]:
        """What has solved the leaves, and the incumbent's values at those of this rank that the solution leaves out."""
        return (), ()


class CheckedSearch(Search):
    """Progress is in the user's units. It is provisional until a decision has passed the check."""

    def __init__(
        self, share: Share, start: Callable[[Share, Tolerances], ScaledSearch], context: Context, asked: Tolerances
    ) -> None:
        self.gap, self.maximize, self.scenarios = asked.gap, share.maximize, share.tree.scenario_count
        self._share, self._start, self._context, self._began = share, start, context, monotonic()
        #: The best decision that has passed, and what the method reported with it or last.
        self._best: Verdict | None = None
        self._report = Solution()
        with context.comm.clock.phase("build"):
            self._begin(None if is_plain(share, context.comm) else Effort())

    def _begin(self, effort: Effort | None, scaling: Scaling | None = None) -> None:
        """Start the method afresh; without an ``effort``, on the problem as it was written."""
        if effort is not None and scaling is None:
            scaling = choose_scaling(self._share, self._context.comm, effort)
        self._effort, self._scaling = effort, scaling
        self._scaled = self._share if scaling is None else scaling.apply(self._share)
        self._tolerances = Tolerances(self.gap, *(() if scaling is None else (scaling.unit, scaling.constant)))
        # A little of the gap is left for what the check's own solves make of the cost.
        self._aim = replace(self._tolerances, gap=0.99 * self.gap)
        self._search = self._start(self._scaled, self._aim)
        #: The method's latest costs, and the last verdict with the cost that the method had claimed for it.
        self._known = Progress()
        self._verdict: tuple[float, Verdict] | None = None
        self._next_check = monotonic() + 1.0

    def steps(self) -> Iterator[Progress]:
        while True:
            try:
                final, effort = self._judged((yield from self._attempt()))
            except SolverError as error:
                if self._best is None and self._more_care(None) is None:
                    raise
                final, effort = self._judged(Progress(status=Status.FAILED, note=str(error)))
            if effort is None or self._context.comm.any(self._context.expired()):
                yield final
                return
            self._context.say(f"{final.note.removesuffix(REMEDY).strip()} Solving again, with more care.")
            with self._context.comm.clock.phase("build"):
                self._begin(effort)

    def _attempt(self) -> Generator[Progress, None, Progress]:
        steps, relaxed = self._search.steps(), self._relaxed
        while True:
            with self._guarded():
                try:
                    progress = next(
                        steps, replace(self._known, status=Status.LIMIT, note="The method can get no closer.")
                    )
                except OutOfTime:
                    progress = replace(self._known, status=Status.LIMIT, note="The time limit was reached.")
            self._known = Progress(progress.objective, max(progress.bound, self._known.bound))
            if progress.status is not None or self._aim.met(progress.objective, self._known.bound):
                return progress
            if relaxed and self._context.comm.any(monotonic() >= self._next_check):
                self._check(self._context.expired)
            claimed = math.inf if relaxed else self._tolerances.outside(progress.objective)
            yield replace(self._proven(progress.note), objective=min(claimed, self._cost), provisional=True)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """A solve that fails does so on all ranks, and leaves its program in a file only if it is the last to try."""
        with self._context.comm.guard(), undumped(self._more_care(None) is not None):
            yield

    @property
    def _relaxed(self) -> bool:
        return self._scaling is not None and (self._scaling.dropped or self._scaling.capped)

    @property
    def _cost(self) -> float:
        return math.inf if self._best is None else self._best.cost

    def _proven(self, note: str = "", status: Status | None = None) -> Progress:
        restricted = self._scaling is not None and self._scaling.restricted
        return Progress(
            self._cost, -math.inf if restricted else self._tolerances.outside(self._known.bound), status, note
        )

    def _check(self, expired: Callable[[], bool]) -> Verdict | None:
        """The verdict on the method's incumbent, if it has one."""
        comm, claimed, began = self._context.comm, self._known.objective, monotonic()
        if self._verdict is not None and self._verdict[0] == claimed and not math.isnan(self._verdict[1].cost):
            return self._verdict[1]
        found = self._search.solution()
        self._report = found if found.nodes is not None or self._best is None else self._report
        if found.nodes is None or not math.isfinite(claimed):
            return None
        with comm.clock.phase("check"), self._guarded():
            groups = in_user_units(self._share, self._scaled, found.nodes, comm)
            decisions = Decisions(
                self._share.tree, tuple(groups), None if self._scaling is None else self._scaling.apply
            )
            verdict = check(self._share, decisions, Workings(self._scaled, *self._search.workings()), comm, expired)
        self._verdict, self._next_check = (claimed, verdict), monotonic() + max(SPACING * (monotonic() - began), 1.0)
        if not verdict.fault and verdict.cost < self._cost:
            self._best = verdict
        return verdict

    def _in_grace(self) -> Callable[[], bool]:
        end = monotonic() + max(GRACE_SECONDS, GRACE_SHARE * (monotonic() - self._began))
        return lambda: self._context.expired() and monotonic() > end

    def conclude(self, progress: Progress) -> Progress:
        return self._judged(Progress(note=progress.note))[0]

    def _judged(self, ending: Progress) -> tuple[Progress, Effort | None]:
        """What can be said when the method has stopped, and how to try again if that might say more."""
        tolerances = self._tolerances
        if ending.status is Status.UNBOUNDED:
            return ending, self._less_relaxed(penalised=True, far=True)
        if ending.status is Status.INFEASIBLE and self._best is None:
            return ending, self._unrestricted()
        if ending.status is Status.INFEASIBLE:
            self._known, ending = Progress(), Progress(status=Status.FAILED, note="The solves contradict each other.")
        verdict = None if ending.status is Status.FAILED else self._check(self._in_grace())
        if verdict is not None and math.isnan(verdict.cost):
            return self._unchecked(verdict), None
        final = self._proven(ending.note, ending.status)
        cost, bound = tolerances.inside(final.objective), self._known.bound
        if (effort := self._unrestricted()) is not None:
            return replace(final, status=Status.LIMIT, note="A big M was shrunk to find a first decision."), effort
        if math.isfinite(final.bound) and tolerances.crossed(cost, bound):
            note = f"The bound passed the cost of a feasible decision by {final.bound - final.objective:.3g}."
            return Progress(final.objective, status=Status.FAILED, note=f"{note} {REMEDY}"), self._more_care(verdict)
        if tolerances.met(cost, bound):
            return replace(
                final, bound=min(final.bound, final.objective), status=None, note="" if ending.status else ending.note
            ), None
        if verdict is not None and verdict.fault:
            return replace(final, status=Status.FAILED, note=f"{verdict.fault} {REMEDY}"), self._more_care(verdict)
        if ending.status is Status.FAILED:
            return final, self._more_care(None)
        if verdict is not None and not tolerances.met(tolerances.inside(verdict.cost), self._known.objective):
            more = verdict.cost - tolerances.outside(self._known.objective)
            note = f"The decision that was found costs {more:.3g} more than it seemed to."
            return replace(final, status=Status.LIMIT, note=note), self._more_care(verdict)
        if self._aim.met(self._known.objective, bound):
            final = replace(final, status=Status.LIMIT, note=STALLED)
        worthwhile = final.note == STALLED and relative_gap(final.objective, final.bound) > max(self.gap, 1e-7)
        if worthwhile and self._best is None:
            final = replace(final, note="No feasible decision was found within the solvers' tolerances.")
        return final, self._more_care(verdict) if worthwhile else None

    def _unchecked(self, verdict: Verdict) -> Progress:
        """A decision that there was no time to check is given only where the method's cost for it is the user's."""
        if not self._relaxed and (cost := self._tolerances.outside(self._known.objective)) < self._cost:
            self._best = verdict._replace(cost=cost)
            self._report = replace(self._report, message="There was no time left to check the decision.")
        return replace(self._proven("", Status.LIMIT), provisional=True)

    def _unrestricted(self) -> Effort | None:
        if self._effort is None or self._scaling is None or not self._scaling.restricted:
            return None
        return replace(self._effort, restrict=False, cutoff=self._cost)

    def _less_relaxed(self, penalised: bool, far: bool) -> Effort | None:
        effort, scaling = self._effort, self._scaling
        if effort is None or scaling is None:
            return None
        if penalised and scaling.capped:
            reached = abs(self._known.objective) * scaling.unit if math.isfinite(self._known.objective) else 0.0
            return replace(effort, cap=1e3 * effort.cap, objective=max(effort.objective, reached / 100))
        return replace(effort, drop_idle=False) if far and scaling.dropped else None

    def _more_care(self, verdict: Verdict | None) -> Effort | None:
        if self._effort is None:
            return Effort()
        if verdict is not None and (effort := self._less_relaxed(verdict.penalised, verdict.far)):
            return effort
        size = {Effort.size: FINER, FINER: COARSER}.get(self._effort.size)
        return None if size is None else replace(self._effort, size=size)

    def solution(self) -> Solution:
        best, details = self._best, dict(self._report.details)
        if best is not None and self._share.tree.stage_count == 2 and math.isfinite(best.deviation):
            details["cost_deviation"] = best.deviation
        return replace(self._report, nodes=None if best is None else best.decisions, details=details)

    def save(self) -> State:
        state = self._search.save()
        if not state or self._effort is None or self._scaling is None:
            return state
        own = {"effort": np.array(astuple(self._effort)), **prefixed("scaling", self._scaling.save())}
        if self._best is not None:
            own |= prefixed("best", self._best.decisions.save()) | {"best_cost": np.array([self._best.cost])}
        return {**state, **prefixed("kernel", own)}

    def restore(self, state: State) -> None:
        """A method's state means something only in its own units: without a saved scaling, the user's."""
        own, comm = unprefixed("kernel", state), self._context.comm
        if own:
            size, cap, drop_idle, restrict, cutoff, objective = own["effort"].tolist()
            self._begin(
                Effort(size, cap, bool(drop_idle), bool(restrict), cutoff, objective),
                Scaling.restored(unprefixed("scaling", own)),
            )
        elif self._effort is not None:
            self._begin(None)
        self._search.restore(state)
        if "best_cost" in own and self._scaling is not None:
            found = Decisions.collected(self._share.tree, saved_values(unprefixed("best", own), self._share), comm)
            self._best = Verdict(replace(found, scale=self._scaling.apply), float(own["best_cost"][0]))
