"""Dynamic capacity acquisition and assignment, like SIPLIB's dcap: a mixed first stage, and binary recourse."""

from itertools import product

import numpy as np

from .model import Model


def capacity(
    rng: np.random.Generator, resources: int = 2, tasks: int = 3, periods: int = 3, scenarios: int = 500
) -> Model:
    """A resource can grow by up to 1 a period, at a fixed charge. A task of random size gets one, or is penalised."""
    m, slots = Model(scenarios), list(product(range(resources), range(periods)))
    added = {(i, t): m.column(f"add{i}_{t}", rng.uniform(5, 10)) for i, t in slots}
    for i, t in slots:
        m.row(f"order{i}_{t}", [(added[i, t], 1), (m.binary(f"buy{i}_{t}", rng.uniform(25, 50)), -1)], "L")

    m.begin_recourse()
    assigned = {(i, j, t): m.binary(f"y{i}_{j}_{t}", rng.uniform(5, 10)) for i, t in slots for j in range(tasks)}
    for j, t in product(range(tasks), range(periods)):
        refused = m.binary(f"refuse{j}_{t}", rng.uniform(500, 1000))
        m.row(f"task{j}_{t}", [*((assigned[i, j, t], 1) for i in range(resources)), (refused, 1)], "E", 1)
    size = rng.uniform(0.5, 1.5, (tasks, periods, scenarios))
    for i, t in slots:
        used = [(assigned[i, j, t], size[j, t]) for j in range(tasks)]
        m.row(f"room{i}_{t}", [*used, *((added[i, earlier], -1) for earlier in range(t + 1))], "L")
    return m
