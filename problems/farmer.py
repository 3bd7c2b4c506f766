"""A farmer divides land among crops before the yields are known.

From Birge and Louveaux, Introduction to Stochastic Programming, section 1.1. After the harvest the farmer buys what
the cattle still need and sells the rest; beets fetch less beyond a quota. The default settings are the book's: 170,
80 and 250 acres of wheat, corn and beets, at an expected cost of -108,390.
"""

from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from ..engine.errors import whole_number
from ..engine.io.table_model import from_table
from ..engine.model import ScenarioProblem


class Crop(NamedTuple):
    """Tons an acre, dollars an acre, and then dollars a ton and tons. None means that there is no such trade."""

    mean_yield: float
    planting_cost: float
    selling_price: float
    purchase_price: float | None = None
    feed: float = 0.0
    quota: float | None = None
    surplus_price: float = 0.0


CROPS = {
    "wheat": Crop(2.5, 150, 170, purchase_price=238, feed=200),
    "corn": Crop(3.0, 230, 150, purchase_price=210, feed=240),
    "beets": Crop(20.0, 260, 36, quota=6000, surplus_price=10),
}
ACRES = 500
#: Scenarios times crops.
MAX_YIELDS = 50_000_000


def problem(*, scenarios: int = 3, crops: int = 3) -> ScenarioProblem:
    """Further crops repeat the book's three, on more land.

    Three scenarios are the book's: all yields 20% below, at, or 20% above the mean. Any other number are drawn from
    that range, always with the same seed.
    """
    whole_number(crops, "farmer: crops", 1, 100_000)
    whole_number(scenarios, f"farmer: with {crops:,} crops, scenarios", 1, MAX_YIELDS // crops)
    kinds = [list(CROPS)[number % len(CROPS)] for number in range(crops)]
    grown = {kind + (str(n // 3 + 1) if n >= 3 else ""): CROPS[kind] for n, kind in enumerate(kinds)}
    means = [crop.mean_yield for crop in grown.values()]
    draws = np.random.default_rng(0).uniform(-0.1, 0.1, (scenarios, 1 + crops))  # the year's, then each crop's own
    table: dict[str, Any] = {"yields": (1 + draws[:, :1] + draws[:, 1:]) * means}
    if scenarios == 3:
        table = {"yields": np.outer([0.8, 1.0, 1.2], means), "scenario": ["below", "average", "above"]}
    return from_table(model(grown), table, first_stage=["acres"], name="farmer")


def model(crops: dict[str, Crop]) -> Any:
    m = pyo.ConcreteModel()
    m.crops = pyo.Set(initialize=list(crops))
    m.yields = pyo.Param(m.crops, mutable=True, initialize={name: crop.mean_yield for name, crop in crops.items()})

    m.acres = pyo.Var(m.crops, within=pyo.NonNegativeReals)
    m.sold = pyo.Var(m.crops, bounds=lambda m, c: (0, crops[c].quota))
    m.bought = pyo.Var([c for c in crops if crops[c].purchase_price], within=pyo.NonNegativeReals)
    m.surplus = pyo.Var([c for c in crops if crops[c].quota], within=pyo.NonNegativeReals)

    def balance(m: Any, c: str) -> Any:
        bought = m.bought[c] if crops[c].purchase_price else 0
        surplus = m.surplus[c] if crops[c].quota else 0
        return m.yields[c] * m.acres[c] + bought - m.sold[c] - surplus >= crops[c].feed

    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= ACRES * len(crops) / len(CROPS))
    m.balance = pyo.Constraint(m.crops, rule=balance)
    m.cost = pyo.Objective(
        expr=sum(crops[c].planting_cost * m.acres[c] - crops[c].selling_price * m.sold[c] for c in crops)
        + sum(crops[c].purchase_price * m.bought[c] for c in m.bought)
        - sum(crops[c].surplus_price * m.surplus[c] for c in m.surplus)
    )
    return m
