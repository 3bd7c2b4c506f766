"""``risk_averse``: a two-stage problem with a risk added to its expected cost, and a method's runs on it.

CVaR takes one run. A square root is  sqrt(V) = min over t of V/2t + t/2,  so it takes a run for each of several t,
first with the risk ignored. Every plan found is evaluated with the true square root, and ``envelope`` turns the runs'
bounds into a bound for the true problem. A quadratic Z takes several runs too, each with one more tangent plane.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Floats
from ...engine.decomposition.evaluation import first_stage_decisions, outcomes, scenario_decisions
from ...engine.decomposition.tolerances import Tolerances
from ...engine.errors import InputError, SolverError, warn
from ...engine.model import Decisions, Problem, Result, ScenarioProblem, Share, Status, Structure, digest, relative_gap
from ...engine.model.listed import Derived
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import Context, Method, Progress, Search, Solution, State
from .envelope import Envelope, Trial
from .formulation import with_risk
from .measures import CVaR, MeanExcess, Measure

#: The last runs close this part of the gap that the whole search must close. Earlier ones may stop at ``ROUGH_GAP``.
INNER_GAP, ROUGH_GAP = 0.2, 1e-3
MAX_RUNS = 100
#: The search gives up after this many runs in a row that do not narrow the gap, or twice as many without a bound.
PATIENCE = 4


def risk_averse(problem: Problem, measure: Measure) -> Problem:
    """The two-stage ``problem`` with a ``CVaR``, ``MeanDeviation`` or ``MeanExcess`` objective, for any method."""
    if not isinstance(measure, Measure):
        raise InputError(f"The measure must be a CVaR(...), MeanDeviation(...) or MeanExcess(...), not {measure!r}.")
    if not isinstance(problem, ScenarioProblem):
        raise InputError(
            "risk_averse takes a two-stage problem with an expected cost, as from_pyomo, from_table, from_mpisppy "
            f"and read_smps give, not a {type(problem).__name__}."
        )
    if not measure.monotone:
        cause = "A weight of CVaR above 1" if isinstance(measure, CVaR) else "The standard deviation"
        warn(
            f"{cause} can reward waste: spending more in cheap scenarios may improve the objective. Check the "
            "second-stage decisions, or use the excess over a target, or CVaR with a weight of at most 1."
        )
    return RiskAverse(problem, measure)


class RiskAverse(Problem):
    """Not a ``ScenarioProblem``, so that nothing mistakes it for an expectation."""

    def __init__(self, source: ScenarioProblem, measure: Measure) -> None:
        self.source, self.measure, self.name, self.sampled = source, measure, source.name, source.sampled

    def expectation(self, scale: float, iterates: Sequence[Floats] = ()) -> ScenarioProblem:
        """The problem that a method solves, for this t of a square root. An infinite t ignores the risk."""
        change = partial(with_risk, measure=self.measure, scale=scale, iterates=tuple(iterates))
        return self.source if math.isinf(scale) else Derived(self.source, change)

    def guide(self, scale: float) -> ScenarioProblem:
        """The problem whose leaves, solved again, give the second stage of a plan found at ``scale``.

        Where lower costs never add risk, that is the source: CVaR alone would not care about the cheap scenarios.
        """
        return self.source if self.measure.monotone and self.measure.of is None else self.expectation(scale)

    def guide_of(self, result: Result) -> ScenarioProblem:
        return self.guide(result.details["risk"]["scale"] or math.inf)

    def sample(self, size: int, seed: int = 0) -> Problem:
        return RiskAverse(self.source.sample(size, seed), self.measure)

    def adapt(self, method: Method) -> Method:
        return WithRisk(method, self)

    def finish(self, result: Result, comm: Communicator) -> Result:
        if result._nodes is None:
            return result
        guiding = self.guide_of(result)
        result = replace(result, _lookup=partial(scenario_decisions, guiding, result._nodes), _problem=guiding)
        objective = result.details["risk"]["objective"]
        gap = None if result.bound is None else relative_gap(objective, result.bound)
        if gap is not None and gap <= Tolerances.crossing and (objective > result.bound) == result.maximize:
            result, gap = replace(result, bound=objective), 0.0  # they cross by the solvers' tolerances
        if result.status is Status.OPTIMAL and (gap or 0.0) > (result.gap or 0.0) + 10 * Tolerances.crossing:
            result = replace(result, status=Status.LIMIT, message="The plan's risk is greater than it seemed to be.")
        return self.source.finish(replace(result, objective=objective, gap=gap), comm)

    def fingerprint(self, comm: Communicator) -> str:
        return digest(self.source.fingerprint(comm), self.measure.label, asdict(self.measure))


@dataclass(frozen=True)
class WithRisk(Method):
    method: Method
    problem: RiskAverse
    name = "risk"

    def start(self, problem: Problem, context: Context) -> Search:
        share, measure = self.problem.source.load(context.comm), self.problem.measure
        if share.tree.stage_count != 2:
            raise InputError(
                f"Risk measures are for two-stage problems, and {problem.name} has {share.tree.stage_count} stages. "
                "Use the expected cost, or treat all later stages as one."
            )
        structure = Structure.of(share, context.comm)
        # The first stage's cost is certain, so its quadratic term is part of a risk only against a target.
        quadratic = structure.quadratic[1] or (structure.quadratic[0] and isinstance(measure, MeanExcess))
        curved = quadratic and measure.of is None and measure.weight > 0
        if curved and not measure.monotone:
            raise InputError(
                f"The total cost is quadratic, so an objective with {measure.weight:g} times its {measure.label} is "
                "not convex. Use the excess over a target or CVaR with a weight of at most 1, or put the risk on a "
                "linear part of the cost: list it in track=[...] and name it with of=."
            )
        with_risk(share.take(share.scenarios[:1]), replace(measure, weight=1.0))  # to refuse an unknown name early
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
        self._method, self._problem, self._measure = risk.method, risk.problem, risk.problem.measure
        self._context, self._share = context, risk.problem.source.load(context.comm)
        self.maximize, self.scenarios = self._share.maximize, self._share.tree.scenario_count

    def _guided(self, root: Floats, scale: float) -> tuple[Share, Decisions]:
        """The share whose costs decide the second stage, and a first stage on it."""
        share = self._problem.guide(scale).load(self._context.comm)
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
        risk = {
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
        self._scale = 1.0 if self._measure.weight > 0 else math.inf
        self._inner = risk.method.start(risk.problem.expectation(self._scale), context)
        self.gap, self.name = self._inner.gap, self._inner.name or risk.method.name

    def steps(self) -> Iterator[Progress]:
        for progress in self._inner.steps():
            self.name = self._inner.name or self.name
            yield progress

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
        self._curved, self._square_root = curved, not isinstance(self._measure, CVaR)
        self._envelope = Envelope(self._measure.weight, convex=not any(structure.integers))
        self._iterates: list[Floats] = []
        self._best: Plan | None = None
        self._first: Search | None = self._start(math.inf, 1.0, context.say)  # a method that refuses does so at once

    def _start(self, scale: float, gap: float, say: Callable[[str], None] = lambda line: None) -> Search:
        """A run that is accurate enough to square the present ``gap``, as a good t does."""
        context = replace(self._context, gap=max(self.gap * INNER_GAP, min(ROUGH_GAP, gap**2 / 100)), say=say)
        search = self._method.start(self._problem.expectation(scale, self._iterates), context)
        self.name = search.name or self._method.name
        return search

    def _progress(self, note: str = "", status: Status | None = None, more: Sequence[Trial] = ()) -> Progress:
        envelope = replace(self._envelope, trials=[*self._envelope.trials, *more])
        proven = max((trial.bound for trial in envelope.trials), default=-math.inf)
        return Progress(self._value(self._best), envelope.lowest()[0] if self._square_root else proven, status, note)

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
                scale = self._envelope.next_scale(stalled) if self._square_root else 1.0
            search, self._first = self._first if self._first and not trials else self._start(scale, before), None
            last = self._run(search)
            self.name = search.name or self.name
            if last.status in (Status.INFEASIBLE, Status.FAILED):
                yield Progress(self._value(self._best), status=last.status, note=last.note)
                return
            plan = None if last.status is Status.UNBOUNDED else self._evaluated(search.solution(), scale)
            self._best = min(self._best, plan, key=self._value)
            now = Trial(scale, last.bound, *((math.inf, math.inf) if plan is None else (plan.cost, plan.risk)))
            if (ending := self._ending(last, plan, now)) is not None:
                yield ending
                return
            trials.append(now)
            if plan is not None and self._curved:
                self._iterates.append(plan.root)
            gap = self._gap()
            stalled = gap > 0.7 * before
            idle = idle + 0.5 if math.isinf(gap) else idle + 1 if gap > 0.99 * before else 0
            yield self._progress("risk ignored" if math.isinf(scale) else f"t = {scale:.6g}" * self._square_root)
        note = f"Further runs of the method {self.name!r} do not close the gap."
        if math.isinf(self._gap()):
            note = "No bound was found. The weight may be too small to keep the objective bounded."
        yield self._progress(note, Status.LIMIT)

    def _ending(self, last: Progress, plan: Plan | None, trial: Trial) -> Progress | None:
        """What ends the search after this run, if anything. The trial is not kept then: a resumed run repeats it."""
        if self._context.comm.any(self._context.expired()):
            return self._progress("The time limit was reached.", Status.LIMIT, [trial])
        if last.status is not Status.UNBOUNDED:
            return None if plan else self._progress(last.note, Status.LIMIT, [trial])
        if self._curved:
            note = "An approximation of the problem is unbounded. Give the variables finite bounds."
            return self._progress(note, Status.LIMIT)
        return last if math.isfinite(trial.scale) else None  # unbounded for one t: along a direction that adds no risk

    def _run(self, search: Search) -> Progress:
        """The progress with which a run ends, checked."""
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
        return {"trials": trials, "best": best, "anchors": np.array(self._iterates)}

    def restore(self, state: State) -> None:
        self._envelope.trials[:] = [Trial(*row) for row in state["trials"].tolist()]
        self._iterates = list(state["anchors"])
        if len(best := state["best"]):
            self._best = Plan(best[3:], *best[:3].tolist())
