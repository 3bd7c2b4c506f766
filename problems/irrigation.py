"""The least irrigation capacity for few dry days (Unuvar 2012, ch. 3).

A day is dry if its demand is above its inflow or the capacity. Days are independent.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from scipy.special import gammainc, gammainccinv, gammaln, ndtr, owens_t

from ..algorithms.chance import chance_constrained
from ..algorithms.chance.periods import Periods
from ..engine.errors import InputError
from ..engine.model import Floats, Problem

#: Table 3.2: for each day, the mean and the standard deviation of the inflow, then those of the demand.
DAYS = np.array([
    (198, 17, 149, 38), (186, 50, 165, 49), (117, 13, 204, 35), (186, 2, 181, 32), (162, 14, 199, 42),
    (206, 72, 178, 56), (206, 17, 177, 32), (163, 91, 173, 59), (209, 13, 227, 58), (165, 108, 202, 53),
    (186, 45, 194, 48), (211, 52, 189, 41), (147, 63, 181, 51), (201, 62, 204, 39), (192, 93, 204, 28),
    (182, 12, 182, 45), (225, 79, 183, 41), (224, 75, 179, 41), (258, 31, 180, 36), (198, 5, 144, 32),
    (235, 62, 157, 32), (213, 54, 186, 33), (218, 40, 204, 47), (179, 8, 225, 44), (223, 98, 142, 50),
    (226, 44, 174, 41), (160, 56, 175, 45), (192, 40, 250, 33), (219, 49, 189, 28), (139, 11, 187, 58),
    (197, 44, 170, 43), (175, 25, 188, 47), (170, 80, 190, 47), (208, 60, 187, 49), (195, 5, 174, 35),
    (223, 29, 209, 38), (183, 10, 201, 25), (203, 7, 157, 43), (199, 78, 191, 35), (218, 34, 187, 38),
    (206, 41, 188, 30), (189, 2, 181, 21), (232, 17, 208, 42), (238, 52, 172, 62), (234, 48, 178, 53),
    (187, 102, 180, 42), (166, 1, 170, 32), (197, 45, 198, 30), (191, 52, 205, 15), (142, 40, 159, 45),
    (192, 34, 165, 36), (234, 62, 172, 23), (185, 28, 174, 36), (175, 16, 214, 45), (177, 101, 200, 29),
    (177, 52, 179, 26),
], dtype=float)  # fmt: skip
#: In model 3.1 every day has this normal inflow, and a gamma demand of this shape.
INFLOW, INFLOW_DEVIATION, SHAPE = 200.0, 30.0, 10.0
#: The pooled relaxation divides the capacity into this many steps.
CELLS = 2048


def problem(
    *,
    model: Literal["3.2", "3.1", "3.7"] = "3.2",
    reliability: float = 0.9,
    dry_days: int = 7,
    mean_demand: float = 200.0,
    max_capacity: float = 1000.0,
) -> Problem:
    """Model 3.2 forbids ``dry_days`` in a row. Model 3.1 allows that many in all, and 3.7 is its pooled relaxation.

    ``mean_demand`` is for those two; model 3.2 has its demands from the table.
    """
    if not (0 < mean_demand < 1e9 and 0 <= max_capacity < 1e9):
        raise InputError("mean_demand must be above 0, max_capacity at least 0, and both below 1e9.")
    least = int(model == "3.2")
    if not least <= dry_days <= len(DAYS):
        raise InputError(f"dry_days is {dry_days}, but there are {len(DAYS)} days. Give from {least} to {len(DAYS)}.")
    scale = mean_demand / SHAPE

    def pooled(capacities: Floats) -> list[float]:
        top = INFLOW + 9 * INFLOW_DEVIATION  # no inflow is higher, so no greater capacity matters
        served = len(DAYS) - dry_days
        return [
            pooled_reliability(min(size, top), inflow_cdf, len(DAYS), served, SHAPE, scale) for (size,) in capacities
        ]

    xi: Any
    if model == "3.2":
        xi = Periods(dry_chances, run=dry_days)
    elif model == "3.1":
        xi = Periods(lambda capacity: np.full(len(DAYS), gamma_dry_chance(capacity, scale)), at_most=dry_days)
    elif model == "3.7":
        xi = pooled
    else:
        raise InputError(f"There is no model {model!r}. The models are '3.2', '3.1' and '3.7'.")
    canal = pyo.ConcreteModel(name="irrigation")
    canal.capacity = pyo.Var(bounds=(0, max_capacity))
    canal.size = pyo.Objective(expr=canal.capacity)
    return chance_constrained(canal, canal.capacity, xi, level=reliability)


def dry_chances(capacity: float) -> Floats:
    """1 - P(demand <= capacity, demand <= inflow), a bivariate normal probability, by Owen's formula."""
    inflow, inflow_deviation, demand, demand_deviation = DAYS.T
    both = np.hypot(inflow_deviation, demand_deviation)
    h, k = (np.where(z == 0, 1e-20, z) for z in ((capacity - demand) / demand_deviation, (inflow - demand) / both))
    correlation, rest = demand_deviation / both, inflow_deviation / both
    wedges = owens_t(h, (k / h - correlation) / rest) + owens_t(k, (h / k - correlation) / rest)
    return np.asarray(1 - ((ndtr(h) + ndtr(k)) / 2 - wedges - (h * k < 0) / 2))


def inflow_cdf(amounts: Floats) -> Floats:
    return np.asarray(ndtr((amounts - INFLOW) / INFLOW_DEVIATION))


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def gamma_dry_chance(capacity: float, scale: float) -> float:
    """The same for a gamma demand, by quadrature over the demands that can be met."""
    top = min(capacity, scale * gammainccinv(SHAPE, 1e-17), INFLOW + 9 * INFLOW_DEVIATION) / scale
    if top <= 0:
        return 1.0
    demands = top * (_NODES + 1) / 2
    density = np.exp((SHAPE - 1) * np.log(demands) - demands - gammaln(SHAPE))
    return float(1 - top / 2 * _WEIGHTS @ (density * (1 - inflow_cdf(scale * demands))))


def pooled_reliability(
    capacity: float, supply_cdf: Callable[[Floats], Floats], periods: int, served: int, shape: float, scale: float
) -> float:
    """For independent supplies of one distribution, whose negative values count as 0, by convolution on a grid:

        P( sum over n periods of min(supply_t, capacity)  >=  the sum of n - k gamma demands )

    This is eq. 3.7, with the sum of the demands as one gamma of n - k times the shape, where the dissertation has
    n - k times one demand. It relaxes the problem in which the periods to serve are chosen in advance.
    """
    if capacity <= 0:
        return 0.0 if served else 1.0
    step = capacity / CELLS
    masses = np.diff(supply_cdf((np.arange(CELLS) + 0.5) * step), prepend=0.0, append=1.0)
    size = 1 << (periods * CELLS).bit_length()
    totals = np.fft.irfft(np.fft.rfft(masses, size) ** periods, size)
    likely = np.flatnonzero(totals > 1e-15)
    return float(np.clip(totals[likely] @ gammainc(served * shape, likely * step / scale), 0.0, 1.0)) if served else 1.0
