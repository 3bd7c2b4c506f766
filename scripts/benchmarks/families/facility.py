"""Capacitated facility location: a binary first stage, and a weak relaxation."""

import numpy as np

from .model import Model


def facility(rng: np.random.Generator, sites: int = 40, customers: int = 40, scenarios: int = 150) -> Model:
    """All sites together could serve three times the usual demand. Demand that is not met is lost."""
    m = Model(scenarios)
    far = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    mean, capacity = rng.uniform(5, 35, customers), rng.uniform(10, 160, sites)
    capacity *= 3 * mean.sum() / capacity.sum()
    opened = [m.binary(f"open{i}", rng.uniform(0, 90) + rng.uniform(100, 110) * c**0.5) for i, c in enumerate(capacity)]
    m.row("some", [(y, 1) for y in opened], "G", 1)

    m.begin_recourse()
    demand = mean * np.exp(0.15 * rng.normal(size=(scenarios, 1)) + 0.3 * rng.normal(size=(scenarios, customers)))
    ship = [[m.column(f"x{i}_{j}", 40 * far[i, j]) for j in range(customers)] for i in range(sites)]
    for j in range(customers):
        m.row(f"need{j}", [*((x[j], 1) for x in ship), (m.column(f"lost{j}", 80), 1)], "G", demand[:, j])
    for i in range(sites):
        m.row(f"room{i}", [*((x, 1) for x in ship[i]), (opened[i], -capacity[i])], "L")
    return m
