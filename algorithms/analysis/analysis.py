"""``analyze``: the value of information and of the stochastic solution, stability, and a sample's true gap.

Stability is as in Kaut and Wallace (2007). The gap's interval is the multiple replications procedure of Mak, Morton
and Wood (1999): on each independent sample, the plan's cost less the sample's optimum overestimates the plan's true
gap on average. The proven bound stands for that optimum, so an inexact solve only widens the interval.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ...engine.decomposition.programs import deterministic
from ...engine.errors import InputError, whole_number
from ...engine.model import ArrayProblem, Floats, Ints, Problem, Program, Result, ScenarioProblem, Status, reported
from ...engine.parallel.communicator import Communicator
from ...engine.parallel.launch import communicator
from ...engine.parallel.threads import single_threaded
from ...engine.run.method import Method
from ...engine.run.observer import Observer, PlainLog
from ..endogenous import DecisionDependent
from ..risk import RiskAverse
from ..solve import solve
from .evaluation import Evaluation, evaluate
from .findings import Analysis, Interval, Spread
from .information import mean_value, optimum, wait_and_see

#: Without a sample size, replications have as many draws as the problem has scenarios, up to this many.
RESAMPLE = 200
MAX_REPLICATIONS = 10_000

Remake = Callable[[int], Problem]


def analyze(
    problem: Problem,
    method: Method | str = "auto",
    *,
    sample: int | None = None,
    replications: int = 10,
    fresh: int | None = None,
    remake: Remake | None = None,
    gap: float | None = None,
    seed: int = 0,
    comm: Any = None,
    log: bool = False,
) -> Analysis:
    """Solve ``problem``, or a ``sample`` of it, and compare. Under MPI every rank calls this.

    Stability comes from ``replications`` further samples; 0 skips it. Their first stages are evaluated on the whole
    problem, or on a sample of ``fresh`` scenarios (by default five times as many, and at least 1,000) if it has more.
    For a problem whose scenarios are generated, ``remake(seed)`` gives the replications instead.
    """
    ranks = communicator(comm)
    with single_threaded(), ranks.guard():
        _check(problem, replications, fresh)
        say = (PlainLog() if log and ranks.rank == 0 else Observer()).say
        solved = problem if sample is None else problem.sample(sample, seed)
        say(f"Solving {problem.name}" + ("." if sample is None else f" on a sample of {sample:,}."))
        found = Analysis(result=solve(solved, method, gap=gap, seed=seed, comm=ranks))
        if found.result.status is not Status.OPTIMAL:
            found.notes.append(found.result.message)
        if found.result.objective is None or found.result.status is Status.INTERRUPTED:
            return found
        study = _Study(found, method, gap, seed, ranks, say)
        try:
            if isinstance(solved, DecisionDependent):
                study.compare_revealed(solved)
            elif isinstance(solved, ScenarioProblem) and isinstance(problem, ScenarioProblem):
                study.compare(solved)
                if replications:
                    study.replicate(problem, solved, replications, fresh, remake)
        except KeyboardInterrupt:
            found.notes.append("The analysis was interrupted; these are the figures so far.")
            found.result = replace(found.result, status=Status.INTERRUPTED)
        sign, objective = -1 if found.result.maximize else 1, found.result.objective or 0.0
        if found.wait_and_see is not None:
            found.evpi = max(sign * (objective - found.wait_and_see), 0.0)
        if found.mean_value_cost is not None:
            found.vss = max(sign * (found.mean_value_cost - objective), 0.0)
        return found


def _check(problem: object, replications: Any, fresh: Any) -> None:
    if isinstance(problem, RiskAverse):
        raise InputError(
            f"{problem.name} has a risk-averse objective, and these figures compare expected costs. Analyze it "
            "without the risk; 'evaluate' and 'sweep' show what the risk changes."
        )
    if not isinstance(problem, ScenarioProblem | DecisionDependent):
        name = getattr(problem, "name", f"a {type(problem).__name__}")
        raise InputError(f"analyze takes problems with an expected cost over scenarios, and {name} is not one.")
    if problem.sampled is not None:
        raise InputError(f"Give analyze the whole problem and sample={problem.sampled[0]}, so that it can draw others.")
    if not (isinstance(replications, Integral) and (replications == 0 or 2 <= int(replications) <= MAX_REPLICATIONS)):
        raise InputError(f"The replications must be 0, or from 2 to {MAX_REPLICATIONS:,}, not {replications!r}.")
    if fresh is not None:
        whole_number(fresh, "The number of fresh scenarios", 2)


def replication_seeds(seed: int, count: int) -> list[int]:
    """Seeds for draws that are independent of each other and of the draw made with ``seed`` itself."""
    return [int(word) for word in np.random.SeedSequence([seed, 1]).generate_state(count)]


@dataclass(frozen=True)
class _Study:
    """Fills in ``found``, collectively."""

    found: Analysis
    method: Method | str
    gap: float | None
    seed: int
    comm: Communicator
    say: Callable[[str], None]

    def solve(self, problem: Problem, method: str | None = None) -> Result:
        result = solve(problem, method or self.method, gap=self.gap, seed=self.seed, comm=self.comm)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return result

    def evaluate(self, problem: Problem, first_stage: Mapping[str, float]) -> Evaluation:
        return evaluate(problem, first_stage, method=self.method, gap=self.gap, comm=self.comm)

    def note(self, sentence: str) -> None:
        self.found.notes.append(sentence)

    def record(self, informed: float, mean: Problem | None) -> Result | None:
        """Take in the wait-and-see cost and the mean-value problem; the result of that, if it has a solution."""
        self.found.wait_and_see = reported(informed, self.found.result.maximize)
        if informed == -math.inf:
            self.note("Some scenario alone is unbounded, so perfect information has no finite value.")
        elif not math.isfinite(informed):
            self.note("Some scenario alone could not be solved to the gap, so there is no EVPI.")
        if mean is None:
            self.note("The scenarios differ in their variables or constraints, so there is no mean-value problem.")
            return None
        self.say("Solving the mean-value problem.")
        if (result := self.solve(mean, "extensive")).objective is None:
            self.note(f"The mean-value problem is {result.status}, so there is no VSS.")
            return None
        self.found.mean_value = result.objective
        return result

    def compare(self, problem: ScenarioProblem) -> None:
        found, share = self.found, problem.load(self.comm)
        self.say("Solving each scenario alone.")
        informed = wait_and_see(share, self.comm, self.gap or 1e-6)
        if (mean := self.record(informed, mean_value(share, self.comm, problem.name))) is None:
            return
        found.mean_value_first_stage, evaluation = mean.first_stage, self.evaluate(problem, mean.first_stage)
        found.mean_value_feasible, found.mean_value_cost = evaluation.objective is not None, evaluation.objective
        if evaluation.objective is None:
            self.note(f"The mean-value solution is infeasible, so the VSS is infinite. {evaluation.message}")

    def compare_revealed(self, problem: DecisionDependent) -> None:
        """Likewise for decision-dependent uncertainty."""
        found, stack, space = self.found, problem.stack(self.comm), problem.space
        weights = space.probabilities

        def optima(programs: Sequence[Program]) -> Floats:
            mine = [optimum(deterministic(programs[each]), self.gap or 1e-6) for each in self.comm.portion(space.count)]
            return self.comm.concatenate(np.array(mine))

        compiled = problem.compiled(space.means(), "The mean-value problem")
        share = replace(deterministic(compiled.program, compiled.columns), maximize=stack.maximize)
        informed = float(weights[weights > 0] @ optima(stack.programs)[weights > 0])
        if (mean := self.record(informed, ArrayProblem(share, "the mean-value problem"))) is None:
            return
        named = {name: mean.first_stage[name] for name in stack.names}
        plan, first = np.array(list(named.values())), np.flatnonzero(stack.stage == 0)
        found.mean_value_first_stage = {name: named[name] for name in stack.names[: len(first)]}
        pairs = list(zip(stack.programs, stack.places, strict=True))
        begun = [_fixed(program, places[first], plan[first]) for program, places in pairs]
        adapted = self.solve(problem.restacked(replace(stack, programs=begun)))
        found.mean_value_feasible, found.mean_value_cost = adapted.status is not Status.INFEASIBLE, adapted.objective
        if not found.mean_value_feasible:
            self.note("The mean-value solution is infeasible, whatever follows its first stage: the VSS is infinite.")
        costs = optima([_fixed(program, places, plan) for program, places in pairs])
        steps = ", ".join(name if value == 1 else f"{name} = {value:.6g}" for name, value in named.items() if value)
        verdict = f"is infeasible in {np.isposinf(costs).sum():,} of {space.count:,} scenarios"
        if np.isfinite(costs).all():
            verdict = f"has the expected objective {reported(float(weights @ costs), stack.maximize):,.10g}"
        self.note(f"The whole mean-value plan ({steps or 'nothing'}), kept to whatever is revealed, {verdict}.")

    def replicate(
        self, whole: ScenarioProblem, solved: ScenarioProblem, count: int, fresh: int | None, remake: Remake | None
    ) -> None:
        found, (*seeds, last) = self.found, replication_seeds(self.seed, count + 1)
        two_stage, listed = solved.load(self.comm).tree.stage_count == 2, whole.scenario_count
        size = solved.sampled[0] if solved.sampled else min(listed or RESAMPLE, RESAMPLE)
        fresh = fresh or max(1000, 5 * size)
        remake = None if solved.sampled else remake
        if remake is not None and remake(last).fingerprint(self.comm) == whole.fingerprint(self.comm):
            remake = None  # this problem's scenarios do not depend on the seed
        reference = whole if remake or (listed is not None and listed <= fresh) else whole.sample(fresh, last)
        draws = "regenerated problems" if remake else f"samples of {size:,}"
        others = "the problem's own scenarios" if reference is whole else f"{fresh:,} fresh scenarios"
        self.note(f"Stability is over {count} {draws}, whose first stages were evaluated on {others}.")
        if not (two_stage or remake):
            self.note("A sample of a multistage tree has few branches, so its optimum is optimistic.")

        results, costs, ours = [], [], []
        for number, seed in enumerate(seeds, start=1):
            self.say(f"Replication {number} of {count}.")
            replica = remake(seed) if remake else whole.sample(size, seed)
            results.append(result := self.solve(replica))
            costs.append(None if result.objective is None else self.evaluate(reference, result.first_stage).objective)
            if solved.sampled and two_stage:
                ours.append(self.evaluate(replica, found.result.first_stage).objective)
        found.in_sample, found.out_of_sample = Spread.of([result.objective for result in results]), Spread.of(costs)
        if failed := costs.count(None):
            self.note(f"{failed} of the {count} replications gave no first stage that is feasible there.")
        if ours:
            self.estimate(ours, [result.bound for result in results], reference)

    def estimate(self, costs: list[float | None], bounds: list[float | None], reference: Problem) -> None:
        """From the plan's cost and the proven bound in each replication, and its evaluation on the ``reference``."""
        found, truth = self.found, self.evaluate(reference, self.found.result.first_stage)
        spread, sign = Spread.of(bounds), -1 if found.result.maximize else 1
        if None not in bounds and spread.mean is not None and spread.deviation is not None:
            found.true_bound = Interval.of_mean(spread.mean, spread.deviation, len(bounds))
        if truth.objective is not None:
            draws = reference.sampled[0] if reference.sampled else 2
            deviation = truth.std() * math.sqrt(draws / (draws - 1)) if reference.sampled else 0.0
            found.true_cost = Interval.of_mean(truth.objective, deviation, draws)
        pairs = [
            (cost, bound) for cost, bound in zip(costs, bounds, strict=True) if cost is not None and bound is not None
        ]
        if truth.objective is None or None in costs:
            self.note("The plan is infeasible in scenarios outside its sample, so its true gap is infinite.")
        elif len(pairs) < len(costs):
            self.note("Some replication has no proven bound, so there is no interval for the gap.")
        else:
            found.true_gap = Interval.of_gaps([sign * (cost - bound) for cost, bound in pairs])


def _fixed(program: Program, columns: Ints, values: Floats) -> Program:
    """The bounds cross where a value lies outside them."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns], upper[columns] = np.maximum(lower[columns], values), np.minimum(upper[columns], values)
    return replace(program, lower=lower, upper=upper)
