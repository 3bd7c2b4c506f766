"""Reservoirs in series that meet demand for 24 days (Unuvar 2012, ch. 4).

Each day inflow arrives, and what a reservoir cannot hold spills into the next. A demand draws on its own reservoir,
then on what is left in those upstream, nearest first. Reservoirs start empty. Costs are in units of 10,000.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

from ..algorithms.chance import chance_constrained
from ..algorithms.chance.continuous import MultivariateNormal, Simulation
from ..algorithms.chance.periods import Periods
from ..algorithms.chance.periods.rules import maximal_patterns
from ..engine.errors import InputError, real_number, whole_number
from ..engine.io.text import read_text
from ..engine.model import Bools, Floats, Problem

#: Tables 4.2 and 4.3: the daily means at the two sites. Each standard deviation is a tenth of its mean.
DEMAND = (
    (2.544, 4.778, 6.4, 6.481, 7.607, 5.933, 4.993, 7.117, 4.67, 7.554, 11.167, 5.87,
     4.012, 4.014, 4.205, 5.985, 6.345, 12.54, 3.987, 4.231, 4.094, 4.875, 5.73, 2.98),
    (1.564, 3.895, 5.89, 4.763, 5.92, 4.327, 3.123, 5.983, 3.012, 2.074, 6.93, 3.21,
     3.923, 3.217, 3.214, 3.97, 5.936, 5.32, 1.784, 3.984, 3.758, 4.345, 2.937, 1.984),
)  # fmt: skip
INFLOW = (
    (6.023, 9.855, 6.778, 9.342, 10.583, 8.521, 6.721, 6.844, 8.9, 6.869, 10.229, 5.498,
     6.03, 8.091, 5.53, 6.482, 6.437, 13.22, 4.4, 5.34, 5.78, 6.321, 4.98, 5.01),
    (3.785, 5.463, 4.739, 5.263, 5.307, 4.851, 3.987, 4.632, 5.933, 3.914, 5.743, 3.894,
     4.62, 5.938, 4.422, 4.695, 4.909, 5.095, 3.695, 4.56, 4.234, 5.442, 3.986, 3.724),
)  # fmt: skip
COSTS = (1.5, 1.0)
DAYS = 24
MAX_RESERVOIRS = 100


def problem(
    *,
    reliability: float = 0.9,
    reading: Literal["patterns", "runs"] = "patterns",
    reservoirs: int = 2,
    run: int = 8,
    costs: Sequence[float] | None = None,
    max_capacity: float = 50.0,
    correlation: float = 0.0,
    inflow_covariance: Sequence[Path] | None = None,
    demand_covariance: Sequence[Path] | None = None,
) -> Problem:
    """With ``patterns``, demand comes on any days but never ``run`` in a row, and each maximal such pattern must be
    met in full with the given reliability. With ``runs``, it comes daily and must never go unmet ``run`` days in a row.

    Reservoirs beyond two repeat the two sites in turn. Days are independent, or have ``correlation`` to the power of
    the days between them; or give each reservoir a 24 by 24 covariance, as an array or a file of numbers.
    """
    whole_number(reservoirs, "reservoirs", 1, MAX_RESERVOIRS)
    if not 1 <= run <= DAYS:
        raise InputError(f"run is {run}, but there are {DAYS} days. Give from 1 to {DAYS}.")
    real_number(correlation, "correlation", -1, 1)
    by_site = {"costs": costs, "inflow_covariance": inflow_covariance, "demand_covariance": demand_covariance}
    for name, given in by_site.items():
        if given is not None and len(given) != reservoirs:
            raise InputError(f"{name} has {len(given)} entries; give one for each of the {reservoirs} reservoirs.")
    river = River(
        [series(INFLOW[site % 2], correlation, inflow_covariance, site) for site in range(reservoirs)],
        [series(DEMAND[site % 2], correlation, demand_covariance, site) for site in range(reservoirs)],
    )
    xi: Simulation | Periods
    if reading == "patterns":
        xi = Simulation(river.meets, river.dimension, cases=maximal_patterns(DAYS, run))
    elif reading == "runs":
        xi = Periods(lambda *given: river.failures(np.array(given[:-1]), given[-1]), run=run, dimension=river.dimension)
    else:
        raise InputError(f"reading must be 'patterns' or 'runs', not {reading!r}.")
    model = pyo.ConcreteModel(name="reservoirs")
    model.capacity = pyo.Var(range(1, reservoirs + 1), bounds=(0, max_capacity))
    prices = [COSTS[site % 2] for site in range(reservoirs)] if costs is None else costs
    model.cost = pyo.Objective(expr=sum(price * model.capacity[site] for site, price in enumerate(prices, 1)))
    return chance_constrained(model, model.capacity, xi, level=reliability)


def series(
    means: Sequence[float], correlation: float, covariances: Sequence[Any] | None, site: int
) -> MultivariateNormal:
    if covariances is None:
        apart = np.abs(np.arange(DAYS) - np.arange(DAYS)[:, None])
        return MultivariateNormal(means, np.outer(means, means) / 100 * correlation**apart)
    matrix = covariances[site]
    place = str(matrix) if isinstance(matrix, str | Path) else f"Reservoir {site + 1}"
    lines = read_text(matrix, limit=2**20).splitlines() if isinstance(matrix, str | Path) else None
    try:
        if lines is not None:
            matrix = [[float(cell) for cell in line.replace(",", " ").split()] for line in lines if line.strip(", \t")]
        return MultivariateNormal(means, matrix)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except ValueError as error:
        raise InputError(f"{place}: {error}. Write only numbers, with decimal points, between commas.") from None


class River:
    """Water is an array by reservoir, then by whatever else, then by path."""

    def __init__(self, inflows: list[MultivariateNormal], demands: list[MultivariateNormal]) -> None:
        self._means = np.array([series.mean for series in (*inflows, *demands)], dtype=np.float32)[:, :, None]
        self._roots = np.zeros((len(self._means), DAYS, DAYS), dtype=np.float32)
        for root, series in zip(self._roots, (*inflows, *demands), strict=True):
            root[:, : series.root.shape[1]] = series.spread[:, None] * series.root
        self.dimension = len(self._means) * DAYS

    def failures(self, capacities: Floats, normals: Floats) -> Bools:
        """For each path and day, whether a demand goes unmet, if there is demand every day."""
        return self._daily(capacities, *self._weather(normals)).T

    def meets(self, capacities: Floats, normals: Floats, patterns: Bools) -> Bools:
        """For each pattern of days with demand and each path, whether all demands are met."""
        inflow, demand = self._weather(normals)
        if len(patterns) <= 2:
            return ~np.array([self._daily(capacities, inflow, demand * days[:, None]).any(axis=0) for days in patterns])
        met = np.ones((len(patterns), len(normals)), dtype=bool)
        # Less demand never hurts, so only the paths that fail with demand every day need a second look.
        doubtful = np.flatnonzero(self._daily(capacities, inflow, demand).any(axis=0))
        for paths in np.array_split(doubtful, 1 + len(doubtful) * len(patterns) // 100_000):
            met[:, paths] = self._by_pattern(capacities, inflow[..., paths], demand[..., paths], patterns)
        return met

    def _weather(self, normals: Floats) -> list[Any]:
        amounts = self._roots @ normals.T.reshape(len(self._means), DAYS, -1).astype(np.float32)
        amounts += self._means
        return np.split(np.maximum(amounts, 0, out=amounts), 2)

    def _daily(self, capacities: Floats, inflow: Any, demand: Any) -> Bools:
        water = np.zeros_like(inflow[:, 0])
        return np.array([_day(water, capacities, inflow[:, day], demand[:, day]) for day in range(DAYS)])

    def _by_pattern(self, capacities: Floats, inflow: Any, demand: Any, patterns: Bools) -> Bools:
        """Patterns that start alike share their water until they part."""
        water, failed = np.zeros_like(inflow[:, :1]), np.zeros((1, inflow.shape[-1]), dtype=bool)
        branch = np.zeros(len(patterns), dtype=np.int64)
        for day in range(DAYS):
            kinds, branch = np.unique(2 * branch + patterns[:, day], return_inverse=True)
            water, wanted = water[:, kinds // 2], demand[:, day, None] * (kinds % 2 > 0)[:, None]
            failed = failed[kinds // 2] | _day(water, capacities, inflow[:, day, None], wanted)
        return np.asarray(~failed[branch])


def _day(water: Any, capacities: Floats, inflow: Any, demand: Any) -> Bools:
    """Change ``water`` by one day, and say where some demand is left unmet."""
    spill: Any = 0.0
    for site, capacity in enumerate(np.maximum(capacities, 0.0).tolist()):
        arrived = water[site] + inflow[site] + spill
        np.minimum(arrived, capacity, out=water[site])
        spill = arrived - water[site]
    water -= demand
    for site in range(len(water) - 1, 0, -1):  # a shortage passes upstream
        water[site - 1] += np.minimum(water[site], 0)
    unmet = water[0] < 0
    np.maximum(water, 0, out=water)
    return np.asarray(unmet)
