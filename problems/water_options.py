"""Water supply options whose yields are learnt only by building them.

The gap between demand and supply, and the yields of o1 to o3, are from Tables 1 and 2 of Erfani, Pachos and Harou.
They print no costs, rate or probabilities, so those are assumed, as are the options after o3 and the other demands.
"""

from typing import Any, NamedTuple

import pyomo.environ as pyo

from ..algorithms.endogenous import Revealed, decision_dependent
from ..algorithms.scenarios import ScenarioTree
from ..engine.errors import InputError, real_number
from ..engine.model import Problem


class Option(NamedTuple):
    """Equally likely yields in Ml/d; the costs of building, of each period in service, and of each Ml/d supplied."""

    yields: tuple[float, ...]
    capital: float
    fixed: float
    variable: float


OPTIONS = {
    "o1": Option((40, 42, 60), 200, 10, 0.1),
    "o2": Option((5, 20, 25), 110, 5, 0.2),
    "o3": Option((15, 18, 20), 100, 5, 0.2),
    "o4": Option((10, 16, 30), 105, 5, 0.15),
    "o5": Option((8, 12, 22), 80, 4, 0.25),
}
#: The gap to cover in each period, in Ml/d: the paper's, a lower and a higher one.
GAPS = ((10, 24, 42, 50, 60), (10, 24, 36, 42, 48), (10, 24, 48, 58, 68))
PERIODS = range(1, 6)


def problem(*, options: int = 3, demand_paths: int = 1, discount_rate: float = 0.035) -> Problem:
    """options is 1 to 5, and demand_paths 1 to 3. A period's demand is seen before its options are built.

    With the lowest yields the gap needs three options, and the third path of demand four; fewer are infeasible.
    """
    if not (1 <= options <= len(OPTIONS) and 1 <= demand_paths <= len(GAPS)):
        raise InputError(f"water-options has 1 to {len(OPTIONS)} options and 1 to {len(GAPS)} demand_paths.")
    real_number(discount_rate, "water-options: the discount_rate", 0, 1)
    chosen = dict(list(OPTIONS.items())[:options])
    demand = ScenarioTree.from_scenarios({"gap": [path[1:] for path in GAPS[:demand_paths]]})
    return decision_dependent(
        lambda values: model(chosen, values, discount_rate),
        {name: Revealed(option.yields, by=f"build[*,{name}]") for name, option in chosen.items()},
        [[f"build[{period},*]"] for period in PERIODS],
        exogenous=demand if demand_paths > 1 else None,
        name="water-options",
    )


def model(options: dict[str, Option], values: dict[str, Any], discount_rate: float) -> Any:
    """One scenario. Supply carries nothing over to later periods, so it need not be listed in the stages."""
    gap = (GAPS[0][0], *values.get("gap", GAPS[0][1:]))
    m = pyo.ConcreteModel()
    m.build = pyo.Var(PERIODS, list(options), within=pyo.Binary)
    m.supply = pyo.Var(PERIODS, list(options), within=pyo.NonNegativeReals)
    active = {(t, name): sum(m.build[then, name] for then in range(1, t + 1)) for t, name in m.build}
    m.once = pyo.Constraint(list(options), rule=lambda m, name: active[PERIODS[-1], name] <= 1)
    m.balance = pyo.Constraint(PERIODS, rule=lambda m, t: sum(m.supply[t, name] for name in options) >= gap[t - 1])
    m.limit = pyo.Constraint(PERIODS, list(options), rule=lambda m, t, i: m.supply[t, i] <= values[i] * active[t, i])
    m.cost = pyo.Objective(
        expr=sum(
            (option.capital * m.build[t, name] + option.fixed * active[t, name] + option.variable * m.supply[t, name])
            / (1 + discount_rate) ** t
            for t in PERIODS
            for name, option in options.items()
        )
    )
    return m
