"""Stochastic server location, like SIPLIB's sslp: a binary first stage, and binary recourse."""

import numpy as np

from .model import Model


def servers(rng: np.random.Generator, sites: int = 10, clients: int = 50, scenarios: int = 2000) -> Model:
    """Each client turns up half of the time, and pays for the load that it puts on its server. Overload is dear."""
    m, load = Model(scenarios), rng.integers(0, 26, (sites, clients))
    capacity = round(1.5 * load.max(axis=0).sum() / sites)
    opened = [m.binary(f"open{i}", int(rng.integers(40, 81))) for i in range(sites)]
    m.row("most", [(x, 1) for x in opened], "L", sites)

    m.begin_recourse()
    served = [[m.binary(f"y{i}_{j}", -load[i, j]) for j in range(clients)] for i in range(sites)]
    for i in range(sites):
        used = [(y, amount) for y, amount in zip(served[i], load[i], strict=True) if amount]
        m.row(f"room{i}", [*used, (opened[i], -capacity), (m.column(f"over{i}", 1000), -1)], "L")
    for j, present in enumerate(rng.integers(0, 2, (clients, scenarios)).astype(float)):
        m.row(f"client{j}", [(y[j], 1) for y in served], "E", present)
    return m
