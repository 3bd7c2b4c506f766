"""Desalination capacity for a city, with three attitudes to risk.

All data is from Tables 1 to 3 of Ray, Watkins, Vogel and Kirshen (2014). Money is in $ million, and water in million
cubic metres (MCM) a year. The probabilities are used as printed, although they sum to 0.999973.
"""

import math
import warnings
from itertools import product
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo

from ..algorithms.risk import MeanDeviation, MeanExcess, risk_averse
from ..engine.errors import HedgerowWarning, InputError, whole_number
from ..engine.io.pyomo import from_pyomo
from ..engine.model import Problem

CAPITAL, OPERATION, SHORTAGE = 0.03, 0.08, 0.006
#: The paper states this cap on shortage for models 2 and 3, but its results for model 1 need it too.
CAP = 0.1
#: As printed: the products sum to 0.999973, and the paper's tables come from them as they are.
SUPPLY_ODDS = (0.000078, 0.000489, 0.002403, 0.009245, 0.027835, 0.065591, 0.120978, 0.174666, 0.197413)
DEMAND_ODDS = (0.00088, 0.02951, 0.23559, 0.46803)
MAX_REFINEMENT = 50


class Year(NamedTuple):
    available: float
    required: float


def problem(
    *,
    model: Literal[1, 2, 3] = 1,
    risk_weight: float | None = None,
    shortage_weight: float = 1.0,
    target: float = 5.370158,
    refinement: int = 1,
) -> Problem:
    """Model 1 is the expected cost. Model 2 adds risk_weight (by default 8) times the standard deviation of the
    operating cost, and model 3 (by default 15) times its root-mean-square excess over target.

    A refinement of k cuts each step of the 17 by 7 grid of scenarios into k.
    """
    if model not in (1, 2, 3):
        raise InputError(f"desalination has the models 1, 2 and 3, not {model!r}.")
    if not 0 <= shortage_weight < math.inf:
        raise InputError(f"The shortage_weight must be at least 0, not {shortage_weight}: the cost must be convex.")
    if model == 1 and risk_weight:
        raise InputError("desalination: model 1 has no risk term for the risk_weight. Set model=2 or model=3.")
    years = scenarios(refinement)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*used as written", HedgerowWarning)  # they are meant to be
        expected = from_pyomo(
            lambda year: build(year, shortage_weight),
            {f"supply={year.available:g},demand={year.required:g}": year for year in years},
            first_stage=["capacity"],
            probabilities=list(years.values()),
            track=["operating_cost", "requirement"],
            name="desalination",
        )
    if model == 1:
        return expected
    weight = {2: 8.0, 3: 15.0}[model] if risk_weight is None else risk_weight
    if model == 2:
        return risk_averse(expected, MeanDeviation(weight=weight, of="operating_cost"))
    return risk_averse(expected, MeanExcess(weight=weight, target=target, of="operating_cost"))


def build(year: Year, shortage_weight: float = 1.0) -> Any:
    price = 0.3 * (1 - year.available / 320)
    m = pyo.ConcreteModel()
    m.capacity = pyo.Var(within=pyo.NonNegativeReals)
    m.desalinated = pyo.Var(within=pyo.NonNegativeReals)
    # In the wettest year transfers are free and of no use, so without a bound any amount would be optimal.
    m.transferred = pyo.Var(bounds=(0, None if price > 0 else 0))
    m.shortage = pyo.Var(bounds=(0, CAP * year.required))
    m.plant = pyo.Constraint(expr=m.desalinated <= m.capacity)
    m.balance = pyo.Constraint(expr=year.available + m.desalinated + m.transferred + m.shortage >= year.required)
    m.requirement = pyo.Expression(expr=year.required)
    m.operating_cost = pyo.Expression(expr=OPERATION * m.desalinated + price * m.transferred)
    m.cost = pyo.Objective(expr=CAPITAL * m.capacity + m.operating_cost + shortage_weight * SHORTAGE * m.shortage**2)
    return m


def scenarios(refinement: int = 1) -> dict[Year, float]:
    """Each year's probability: the printed one, or on a finer grid that of the paper's normal distributions."""
    if whole_number(refinement, "desalination: the refinement", 1, MAX_REFINEMENT) == 1:
        supply = dict(zip(range(0, 321, 20), SUPPLY_ODDS + SUPPLY_ODDS[-2::-1], strict=True))
        demand = dict(zip(range(140, 261, 20), DEMAND_ODDS + DEMAND_ODDS[-2::-1], strict=True))
        return {Year(a, d): supply[a] * demand[d] for a, d in product(supply, demand)}
    cells = product(_grid(160, 40, 8, refinement).items(), _grid(200, 16, 3, refinement).items())
    return {Year(available, required): p * q for (available, p), (required, q) in cells}


def _grid(mean: float, deviation: float, steps: int, refinement: int) -> dict[float, float]:
    """Points up to steps times 20 from the mean, each with the normal probability of the interval around it."""
    width = 20 / refinement
    points = [width * k for k in range(-steps * refinement, steps * refinement + 1)]
    spread = deviation * math.sqrt(2)
    odds = [math.erf((point + width / 2) / spread) - math.erf((point - width / 2) / spread) for point in points]
    return {mean + point: each / sum(odds) for point, each in zip(points, odds, strict=True)}
