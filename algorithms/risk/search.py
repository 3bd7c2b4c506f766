"""Running the user's method on a risk-averse problem.

CVaR takes one run. A square root is  sqrt(V) = min over t of V/2t + t/2,  so it takes a run for each of several t,
first with the risk ignored. Every plan found is evaluated with the true square root, and ``envelope`` turns the runs'
bounds into a bound for the true problem. A quadratic Z takes several runs too, each with one more tangent plane.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...engine.arrays import Floats
from ...engine.decomposition.evaluation import first_stage_decisions, outcomes
from ...engine.decomposition.tolerances import Tolerances
from ...engine.errors import InputError, SolverError
from ...engine.model.decisions import Decisions
from ...engine.model.problem import Problem, ScenarioProblem
from ...engine.model.result import Status, relative_gap
from ...engine.model.share import Share
from ...engine.model.structure import Structure
from ...engine.run.method import Context, Method, Progress, Search, Solution, State
from .envelope import Envelope, Trial
from .formulation import expectation, guide, is_curved, with_risk
from .measures import CVaR, Measure

#: The last runs close this part of the gap that the whole search must close. Earlier ones may stop at ``ROUGH_GAP``.
INNER_GAP, ROUGH_GAP = 0.2, 1e-3
MAX_RUNS = 100
#: The search gives up after this many runs in a row that do not narrow the gap, or twice as many without a bound.
PATIENCE = 4


@dataclass(frozen=True)
class WithRisk(Method):
    method: Method
    source: ScenarioProblem
    measure: Measure
    name: ClassVar[str] = "risk"

    def start(self, problem: Problem, context: Context) -> Search:
        share = self.source.load(context.comm)
        if share.tree.stage_count != 2:
            raise InputError(
                f"Risk measures are for two-stage problems, and {problem.name} has {share.tree.stage_count} stages. "
                "Use the expected cost, or treat all later stages as one."
            )
        structure, measure = Structure.of(share, context.comm), self.measure
        curved = is_curved(measure, *structure.quadratic)
        if measure.weight == 0 or (isinstance(measure, CVaR) and not curved):
            return _OneRun(self, context)
        return _ManyRuns(self, context, structure, curved)


class Plan(NamedTuple):
    """A first stage found at ``scale``, with its expected cost and its risk."""

    root: Floats
    scale: float
    cost: float
    risk: float


class _RiskSearch(Search):
    def __init__(self, risk: WithRisk, context: Context) -> None:
        self._method, self._source, self._measure, self._context = risk.method, risk.source, risk.measure, context
        self._share = risk.source.load(context.comm)
        self.maximize, self.scenarios = self._share.maximize, self._share.tree.scenario_count
        with_risk(self._share.take(self._share.scenarios[:1]), replace(risk.measure, weight=1.0))  # to refuse early

    def _guided(self, root: Floats, scale: float) -> tuple[Share, Decisions]:
        """The share whose costs decide the second stage, and a first stage on it."""
        share = guide(self._source, self._measure, scale).load(self._context.comm)
        return share, first_stage_decisions(share, root[: share.node(0)[0].width], self._context.comm)

    def _evaluated(self, solution: Solution, scale: float) -> Plan | None:
        if solution.nodes is None:
            return None
        share, measure, comm = self._share, self._measure, self._context.comm
        guiding, decisions = self._guided(solution.nodes.values(0), scale)
        root, names = decisions.values(0), () if measure.of is None else (measure.of,)
        costs, columns = outcomes(share, decisions, names, comm, guiding)
        weights = share.tree.probability[share.tree.leaves]
        counts = weights > 0
        if np.isposinf(costs).any() or not np.isfinite(costs[counts]).all():
            worst = share.tree.scenario_name(int(np.argmax(np.where(counts, np.abs(costs), costs))))
            raise SolverError(f"The first stage that was found leaves scenario {worst!r} without an optimum.")
        template, numbers = share.node(0)
        first = template.split(numbers)[0].value(root[: template.width])
        risky = costs if measure.of is None else columns[measure.of] * (-1 if share.maximize else 1)
        cost = share.tree.probability[0] * first + weights[counts] @ (costs[counts] - first)
        return Plan(root, scale, float(cost), measure.risk(risky[counts], weights[counts], share.maximize))

    def _value(self, plan: Plan | None) -> float:
        return math.inf if plan is None else plan.cost + self._measure.weight * plan.risk

    def _solution(self, plan: Plan | None) -> Solution:
        if plan is None:
            return Solution()
        measure, sign = self._measure, -1 if self.maximize else 1
        risk: dict[str, Any] = {
            "measure": measure.label,
            "of": measure.of,
            "weight": measure.weight,
            "expected": sign * plan.cost,
            "risk": plan.risk,
            "objective": sign * self._value(plan),
            "scale": plan.scale if math.isfinite(plan.scale) else None,
        }
        return Solution(self._guided(plan.root, plan.scale)[1], details={"risk": risk})


class _OneRun(_RiskSearch):
    def __init__(self, risk: WithRisk, context: Context) -> None:
        super().__init__(risk, context)
        self._scale = 1.0 if risk.measure.weight > 0 else math.inf
        self._inner = risk.method.start(expectation(risk.source, risk.measure, self._scale), context)
        self.gap, self.name = self._inner.gap, self._inner.name or risk.method.name

    def steps(self) -> Iterator[Progress]:
        return self._inner.steps()

    def conclude(self, progress: Progress) -> Progress:
        return self._inner.conclude(progress)

    def solution(self) -> Solution:
        found = self._inner.solution()
        ours = self._solution(self._evaluated(found, self._scale))
        details = {name: value for name, value in found.details.items() if name != "cost_deviation"}
        return replace(ours, message=found.message, details=details | dict(ours.details))

    def save(self) -> State:
        return self._inner.save()

    def restore(self, state: State) -> None:
        self._inner.restore(state)


class _ManyRuns(_RiskSearch):
    def __init__(self, risk: WithRisk, context: Context, structure: Structure, curved: bool) -> None:
        super().__init__(risk, context)
        self.gap = Tolerances.of(context.gap, 1e-4 if risk.method.name == "ph" else structure.default_gap).gap
        self._curved, self._rooted = curved, not isinstance(risk.measure, CVaR)
        self._envelope = Envelope(risk.measure.weight, convex=not any(structure.integers))
        self._anchors: list[Floats] = []
        self._best: Plan | None = None
        self._first: Search | None = self._start(math.inf, 1.0, context.say)  # a method that refuses does so at once

    def _start(self, scale: float, gap: float, say: Callable[[str], None] = lambda line: None) -> Search:
        """A run that is accurate enough to square the present ``gap``, as a good t does."""
        context = replace(self._context, gap=max(self.gap * INNER_GAP, min(ROUGH_GAP, gap**2 / 100)), say=say)
        search = self._method.start(expectation(self._source, self._measure, scale, self._anchors), context)
        self.name = search.name or self._method.name
        return search

    def _progress(self, note: str = "", status: Status | None = None, more: Sequence[Trial] = ()) -> Progress:
        envelope = replace(self._envelope, trials=[*self._envelope.trials, *more])
        proven = max((trial.bound for trial in envelope.trials), default=-math.inf)
        return Progress(self._value(self._best), envelope.lowest()[0] if self._rooted else proven, status, note)

    def _gap(self) -> float:
        progress = self._progress()
        return relative_gap(progress.objective, progress.bound)

    def steps(self) -> Iterator[Progress]:
        trials, idle, stalled = self._envelope.trials, 0.0, False
        if trials:
            yield self._progress("resumed")
        while idle < PATIENCE and len(trials) < MAX_RUNS:
            before, scale = self._gap(), math.inf
            if trials:
                scale = self._envelope.next_scale(stalled) if self._rooted else 1.0
            search, self._first = self._first if self._first and not trials else self._start(scale, before), None
            last = self._run(search)
            if last.status in (Status.INFEASIBLE, Status.FAILED):
                yield Progress(self._value(self._best), status=last.status, note=last.note)
                return
            plan = None if last.status is Status.UNBOUNDED else self._evaluated(search.solution(), scale)
            self._best = min(self._best, plan, key=self._value)
            now = Trial(scale, last.bound, *((math.inf, math.inf) if plan is None else (plan.cost, plan.risk)))
            if self._context.comm.any(self._context.expired()):  # not kept, so that a resumed search repeats the run
                yield self._progress("The time limit was reached.", Status.LIMIT, [now])
                return
            if plan is None and last.status is not Status.UNBOUNDED:
                yield self._progress(last.note, Status.LIMIT, [now])
                return
            if plan is None and self._curved:
                note = "An approximation of the problem is unbounded. Give the variables finite bounds."
                yield self._progress(note, Status.LIMIT)
                return
            if plan is None and math.isfinite(scale):  # unbounded for one t means along a direction that adds no risk
                yield last
                return
            trials.append(now)
            if plan is not None and self._curved:
                self._anchors.append(plan.root)
            gap = self._gap()
            stalled = gap > 0.7 * before
            idle = idle + 0.5 if math.isinf(gap) else idle + 1 if gap > 0.99 * before else 0
            yield self._progress("risk ignored" if math.isinf(scale) else f"t = {scale:.6g}" * self._rooted)
        note = f"Further runs of the method {self.name!r} do not close the gap."
        if math.isinf(self._gap()):
            note = "No bound was found. The weight may be too small to keep the objective bounded."
        yield self._progress(note, Status.LIMIT)

    def _run(self, search: Search) -> Progress:
        """A run's last word, which it has checked."""
        for progress in search.steps():
            if not progress.provisional or progress.status is not None:
                break
            if self._context.comm.any(self._context.expired()):
                return search.conclude(progress)
        return progress

    def solution(self) -> Solution:
        return self._solution(self._best)

    def save(self) -> State:
        best = np.zeros(0) if self._best is None else np.append(self._best[1:], self._best.root)
        trials = np.array(self._envelope.trials).reshape(-1, 4)
        return {"trials": trials, "best": best, "anchors": np.array(self._anchors)}

    def restore(self, state: State) -> None:
        self._envelope.trials[:] = [Trial(*row) for row in state["trials"].tolist()]
        self._anchors = list(state["anchors"])
        if len(best := state["best"]):
            self._best = Plan(best[3:], *best[:3].tolist())
