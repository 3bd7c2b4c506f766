"""Fixed-charge multicommodity network design."""

from itertools import permutations

import numpy as np

from .model import Model


def arcs(rng: np.random.Generator, nodes: int = 10, links: int = 60, goods: int = 10, scenarios: int = 64) -> Model:
    """A pair of nodes has at most one link and one good each way. What the network cannot carry goes by a haulier."""
    m, pairs = Model(scenarios), list(permutations(range(nodes), 2))
    links, goods = min(links, len(pairs)), min(goods, len(pairs))
    chosen, trips = ([pairs[i] for i in rng.choice(len(pairs), count, replace=False)] for count in (links, goods))
    mean = rng.uniform(20, 100, goods)
    built = [m.binary(f"build{a}", rng.uniform(1500, 5000)) for a in range(links)]
    m.row("some", [(y, 1) for y in built], "G", 1)

    m.begin_recourse()
    demand = mean * np.exp(0.2 * rng.normal(size=(scenarios, 1)) + 0.3 * rng.normal(size=(scenarios, goods)))
    unit = rng.uniform(10, 60, links)
    flow = [[m.column(f"x{a}_{k}", unit[a]) for k in range(goods)] for a in range(links)]
    for k, (source, sink) in enumerate(trips):
        outside = m.column(f"outside{k}", 600)
        for n in range(nodes):
            leaving = [(flow[a][k], 1 if n == ends[0] else -1) for a, ends in enumerate(chosen) if n in ends]
            if n == source:
                m.row(f"node{n}_{k}", [*leaving, (outside, 1)], "E", demand[:, k])
            elif n != sink:
                m.row(f"node{n}_{k}", leaving, "E")
    for a in range(links):
        capacity = round(rng.uniform(0.15, 0.4) * mean.sum())
        m.row(f"room{a}", [*((x, 1) for x in flow[a]), (built[a], -capacity)], "L")
    return m
