"""The distribution of a plan's cost, and its reliability, vulnerability and sustainability.

The three measures are those of Hashimoto, Stedinger and Loucks (1982) and Loucks (1997), as Ray et al. (2014) use them.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...engine.decomposition.evaluation import first_stage_decisions, outcomes, root_of
from ...engine.errors import HedgerowError, InputError
from ...engine.model import Derived, Floats, Problem, Result, ScenarioProblem, Share, Status
from ...engine.parallel.communicator import Communicator
from ...engine.parallel.launch import communicator
from ...engine.parallel.threads import single_threaded
from ...engine.run.method import Method
from ..risk import CVaR, RiskAverse
from ..risk.measures import deviation, quantile
from ..solve import solve


class Performance(NamedTuple):
    """``magnitude`` is the mean size of a failure if there is one, and ``vulnerability`` that over the mean demand."""

    reliability: float
    magnitude: float
    vulnerability: float
    sustainability: float


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A plan in every scenario, in the user's sense. ``objective`` is its expected cost; None if it is infeasible.

    A scenario in which it is infeasible has an infinite cost and NaN ``values``. If the plan fails as a whole, all
    costs are NaN. ``message`` then says why. The statistics are of the cost, or of the tracked variable ``name``.
    """

    objective: float | None
    probabilities: Floats
    costs: Floats
    values: Mapping[str, Floats]
    maximize: bool = False
    message: str = ""

    @property
    def infeasible(self) -> float | None:
        """The probability that the plan is infeasible, where that is known."""
        if np.isnan(self.costs).any():
            return None
        return float(self.probabilities[self.costs == (-math.inf if self.maximize else math.inf)].sum())

    def mean(self, name: str | None = None) -> float:
        values, probabilities = self._counted(name)
        return float(probabilities @ values) if name is not None or self.objective is None else self.objective

    def std(self, name: str | None = None) -> float:
        values, probabilities = self._counted(name)
        return deviation(values, probabilities) if np.isfinite(values).all() else math.nan

    def quantile(self, level: float, name: str | None = None) -> float:
        if not (isinstance(level, Real) and 0 <= level <= 1):
            raise InputError(f"The level of a quantile must be from 0 to 1, not {level!r}.")
        return quantile(*self._counted(name), level)

    def cvar(self, level: float = 0.95, name: str | None = None) -> float:
        """The mean of the worst ``1 - level`` of the outcomes: the highest costs, or the lowest profits."""
        measure, sign, (values, probabilities) = CVaR(level=level), -1 if self.maximize else 1, self._counted(name)
        if not np.isfinite(values).all():
            return float(probabilities @ values)
        return float((probabilities @ values + sign * measure.risk(sign * values, probabilities)) / probabilities.sum())

    def performance(
        self, failure: str | ArrayLike, demand: str | ArrayLike = 1.0, *, tolerance: float = 1e-6
    ) -> Performance:
        """A scenario fails if ``failure``, such as a shortage, exceeds ``tolerance``, or if it is infeasible.

        ``failure`` and ``demand`` are each a tracked name, a number, or an array with a number for each scenario.
        """
        sizes, demands = self._by_scenario(failure, "failure"), self._by_scenario(demand, "demand")
        probabilities, feasible = self.probabilities, np.isfinite(self.costs)
        if not probabilities[feasible].any():
            return Performance(0.0, math.nan, math.nan, 0.0)
        short = feasible & (sizes > tolerance)
        chance = float(probabilities[short].sum())
        magnitude = float(probabilities[short] @ sizes[short]) / chance if chance else 0.0
        scale = float(probabilities[feasible] @ demands[feasible] * probabilities.sum() / probabilities[feasible].sum())
        if not scale > 0:
            raise InputError(f"The mean demand is {scale:g}. Vulnerability is relative to it, so it must be above 0.")
        reliability = max(1 - chance - float(probabilities[~feasible].sum()), 0.0)
        return Performance(reliability, magnitude, magnitude / scale, reliability * (1 - magnitude / scale))

    def _by_scenario(self, given: str | ArrayLike, what: str) -> Floats:
        if isinstance(given, str):
            return self._tracked(given)
        try:
            return np.broadcast_to(np.asarray(given, float), self.costs.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"The {what} must be a tracked name, a number, or {len(self.costs):,} numbers, one for each scenario."
            ) from None

    def _tracked(self, name: str) -> Floats:
        if name not in self.values:
            raise InputError(f"{name!r} was not tracked. Give evaluate the argument track=[{name!r}].")
        return self.values[name]

    def _counted(self, name: str | None) -> tuple[Floats, Floats]:
        counts = self.probabilities > 0
        return (self.costs if name is None else self._tracked(name))[counts], self.probabilities[counts]

    def __repr__(self) -> str:
        figures = self.message if self.objective is None else f"mean {self.mean():.8g}, deviation {self.std():.6g}"
        return f"<Evaluation in {len(self.costs):,} scenarios: {figures}>"


def evaluate(
    problem: Problem,
    plan: Mapping[str, float] | Result,
    *,
    track: Iterable[str] = (),
    method: Method | str = "auto",
    gap: float | None = None,
    comm: Any = None,
) -> Evaluation:
    """What a first stage comes to in each scenario of ``problem``, whose later decisions then minimise the cost.

    For fresh scenarios, give another sample or another table. A ``Result`` of this same problem is taken with its own
    later decisions, which differ under a risk-averse objective. ``track`` names the variables to keep.
    ``method`` and ``gap`` are for the later stages of a multistage problem. Under MPI every rank calls this.
    """
    ranks, names = communicator(comm), (track,) if isinstance(track, str) else tuple(track)
    with single_threaded(), ranks.guard():
        source = problem.source if isinstance(problem, RiskAverse) else problem
        if not isinstance(source, ScenarioProblem):
            raise InputError(f"evaluate takes a problem on a scenario tree, not a {type(problem).__name__}.")
        if isinstance(plan, Result):
            return _as_solved(problem, source, plan, names, ranks)
        share = source.load(ranks)
        root, fault = root_of(share, plan)
        weights = share.tree.probability[share.tree.leaves]
        if not fault and share.tree.stage_count > 2:
            result = solve(Derived(source, partial(Share.with_root, values=root)), method, gap=gap, comm=ranks)
            if result.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            if result.status is Status.OPTIMAL:
                return _as_solved(source, source, result, names, ranks)
            if result.status is not Status.INFEASIBLE:
                raise HedgerowError(f"With this first stage, the later ones end as {result.status}. {result.message}")
            fault = "After this first stage, no later decisions are feasible in every scenario."
        if fault:
            unknown = np.full(len(weights), np.nan)
            return Evaluation(None, weights, unknown, dict.fromkeys(names, unknown), share.maximize, fault)

        costs, values = outcomes(share, first_stage_decisions(share, root, ranks), names, ranks)
        sign, counts = -1 if share.maximize else 1, weights > 0
        if (bad := np.flatnonzero(np.isposinf(costs) | (np.isinf(costs) & counts))).size:
            worst = bad[costs[bad].argmax()]
            message = (
                f"The plan is {'infeasible' if costs[worst] > 0 else 'unbounded'} in {(costs == costs[worst]).sum():,} "
                f"of {len(costs):,} scenarios, such as {share.tree.scenario_name(worst)!r}."
            )
            return Evaluation(None, weights, sign * costs, values, share.maximize, message)
        template, numbers = share.node(0)
        first = template.split(numbers)[0].value(root)
        objective = share.tree.probability[0] * first + weights[counts] @ (costs[counts] - first)
        return Evaluation(float(sign * objective), weights, sign * costs, values, share.maximize)


def _as_solved(
    problem: Problem, source: ScenarioProblem, result: Result, names: tuple[str, ...], comm: Communicator
) -> Evaluation:
    share, nodes = source.load(comm), result._nodes
    if nodes is None or nodes.tree is not share.tree or isinstance(problem, RiskAverse) != ("risk" in result.details):
        raise InputError(
            f"This result (status {result.status}) holds no decisions for these scenarios. "
            "To evaluate its first stage alone, give result.first_stage."
        )
    guide, objective = share, result.objective
    if isinstance(problem, RiskAverse):
        guide, objective = problem.guide_of(result).load(comm), result.details["risk"]["expected"]
    costs, values = outcomes(share, nodes, names, comm, guide)
    weights = share.tree.probability[share.tree.leaves]
    return Evaluation(objective, weights, -costs if share.maximize else costs, values, share.maximize)
