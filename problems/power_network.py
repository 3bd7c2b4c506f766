"""Capacities for eight power areas with random demands (Unuvar 2012, ch. 2).

The dissertation's figure with the arc capacities is not available. Those here are one choice that reproduces both of
its printed solutions. Its first example does not print the six fixed demands; they are taken at their medians.
"""

from itertools import pairwise
from math import comb
from typing import Literal

from ..algorithms.chance import network_design
from ..engine.errors import InputError
from ..engine.model import Problem

COSTS = (2, 3, 4, 2, 1, 1, 7, 4)
#: An area's demand is its least plus 5 times a binomial count of 9 trials (Tables 2.6 and 2.7).
LEAST = (34, 33, 17, 33, 15, 10, 15, 25)
CHANCES = (0.4, 0.45, 0.5, 0.6, 0.48, 0.35, 0.42, 0.38)
PRINTED_CDF = (
    (0.01, 0.0704, 0.2316, 0.4824, 0.7332, 0.9004, 0.9747, 0.9959, 0.9994, 1.0),
    (0.0046, 0.0385, 0.1494, 0.3612, 0.6212, 0.8339, 0.9499, 0.9905, 0.9988, 1.0),
    (0.0019, 0.0194, 0.0897, 0.2537, 0.4997, 0.7457, 0.9097, 0.98, 0.9975, 1.0),
    (0.0002, 0.0037, 0.0249, 0.0992, 0.2664, 0.5172, 0.768, 0.9292, 0.9896, 1.0),
    (0.0027, 0.0257, 0.1109, 0.2945, 0.5488, 0.7835, 0.9279, 0.985, 0.9981, 1.0),
    (0.0207, 0.121, 0.3371, 0.6087, 0.828, 0.9461, 0.9885, 0.9982, 0.9995, 1.0),
    (0.0074, 0.0558, 0.196, 0.4329, 0.6902, 0.8765, 0.9664, 0.9943, 0.9993, 1.0),
    (0.0135, 0.0881, 0.2711, 0.5329, 0.7735, 0.921, 0.9812, 0.997, 0.9994, 1.0),
)
#: In example 1 only areas 2 and 5 are random (Table 2.5). The row for area 2 is labelled 0.47 but is that of 0.45.
FIRST_CHANCES = {2: 0.45, 5: 0.47}
FIRST_CDF = {
    2: (0.004, 0.038, 0.149, 0.361, 0.621, 0.83, 0.95, 0.99, 0.999, 1.0),
    5: (0.003, 0.029, 0.123, 0.316, 0.573, 0.8, 0.936, 0.987, 0.998, 1.0),
}
MEDIANS = {1: 54, 3: 37, 4: 58, 6: 25, 7: 35, 8: 40}
LINES = {
    (1, 2): 5, (1, 3): 5, (2, 3): 5, (2, 4): 4, (2, 5): 8, (2, 8): 4, (3, 5): 7,
    (4, 5): 8, (4, 6): 7, (4, 8): 5, (5, 6): 5, (5, 7): 4, (6, 7): 4, (6, 8): 5,
}  # fmt: skip


def problem(
    *,
    reliability: float = 0.95,
    cdf: Literal["exact", "printed"] = "exact",
    example: int = 2,
    line_cost: float | None = None,
) -> Problem:
    """``cdf`` is the exact binomial or the rounded table. With a ``line_cost``, the lines can be strengthened too."""
    if example not in (1, 2) or cdf not in ("exact", "printed"):
        raise InputError(f"example must be 1 or 2, and cdf exact or printed; they are {example!r} and {cdf!r}.")
    chances = FIRST_CHANCES if example == 1 else dict(enumerate(CHANCES, 1))
    tables = FIRST_CDF if example == 1 else dict(enumerate(PRINTED_CDF, 1))

    def demand(area: int) -> object:
        if area not in chances:
            return MEDIANS[area]
        masses = [comb(9, k) * chances[area] ** k * (1 - chances[area]) ** (9 - k) for k in range(10)]
        if cdf == "printed":
            masses = [after - before for before, after in pairwise((0.0, *tables[area]))]
        return {"values": [LEAST[area - 1] + 5 * k for k in range(10)], "probabilities": masses}

    nodes = [{"name": area, "cost": cost, "max": 100, "demand": demand(area)} for area, cost in enumerate(COSTS, 1)]
    arcs = [{"ends": ends, "capacity": capacity, "cost": line_cost} for ends, capacity in LINES.items()]
    return network_design(nodes, arcs, reliability=reliability, name="power-network")
