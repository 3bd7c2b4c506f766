"""``risk_averse``: a two-stage problem with a risk added to its expected cost."""

import math
import warnings
from dataclasses import asdict, replace
from functools import partial

from ...engine.decomposition.evaluation import scenario_decisions
from ...engine.decomposition.tolerances import Tolerances
from ...engine.errors import HedgerowWarning, InputError
from ...engine.model.fingerprint import digest
from ...engine.model.problem import Problem, ScenarioProblem
from ...engine.model.result import Result, relative_gap
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import Method
from .formulation import guide
from .measures import CVaR, Measure
from .search import WithRisk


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
        message = (
            f"{cause} can reward waste: spending more in cheap scenarios may improve the objective. Check the "
            "second-stage decisions, or use the excess over a target, or CVaR with a weight of at most 1."
        )
        warnings.warn(message, HedgerowWarning, stacklevel=2)
    return RiskAverse(problem, measure)


class RiskAverse(Problem):
    """Not a ``ScenarioProblem``, so that nothing mistakes it for an expectation."""

    def __init__(self, source: ScenarioProblem, measure: Measure) -> None:
        self.source, self.measure, self.name, self.sampled = source, measure, source.name, source.sampled

    def guide_of(self, result: Result) -> ScenarioProblem:
        return guide(self.source, self.measure, result.details["risk"]["scale"] or math.inf)

    def sample(self, size: int, seed: int = 0) -> Problem:
        return RiskAverse(self.source.sample(size, seed), self.measure)

    def adapt(self, method: Method) -> Method:
        return WithRisk(method, self.source, self.measure)

    def finish(self, result: Result, comm: Communicator) -> Result:
        if result._nodes is None:
            return result
        guiding = self.guide_of(result)
        result = replace(result, _lookup=partial(scenario_decisions, guiding, result._nodes), _problem=guiding)
        objective = result.details["risk"]["objective"]
        gap = None if result.bound is None else relative_gap(objective, result.bound)
        if gap is not None and gap <= Tolerances.crossing and (objective > result.bound) == result.maximize:
            result, gap = replace(result, bound=objective), 0.0  # they cross by the solvers' tolerances
        return self.source.finish(replace(result, objective=objective, gap=gap), comm)

    def fingerprint(self, comm: Communicator) -> str:
        return digest(self.source.fingerprint(comm), self.measure.label, asdict(self.measure))
