"""Day-ahead unit commitment with uncertain wind: hundreds of first-stage binaries under tight rows."""

import numpy as np

from .model import Model
from .noise import persistent


def commitment(rng: np.random.Generator, units: int = 20, hours: int = 24, scenarios: int = 100) -> Model:
    """The day repeats. A larger unit burns cheaper fuel, and must stay on, or off, for longer."""
    m, day = Model(scenarios), range(hours)
    top = np.round(rng.uniform(50, 400, units))
    fuel, rest = 70 - top / 8 + rng.uniform(-6, 6, units), 1 + (top // 70).astype(int)
    on = [[m.binary(f"on{g}_{t}", top[g] * rng.uniform(5.9, 6.1)) for t in day] for g in range(units)]
    start = [[m.column(f"start{g}_{t}", 40 * top[g], 1) for t in day] for g in range(units)]
    for g in range(units):
        for t in day:
            m.row(f"switch{g}_{t}", [(start[g][t], 1), (on[g][t], -1), (on[g][t - 1], 1)], "G")
            recent = [(start[g][(t - k) % hours], 1) for k in range(rest[g])]
            m.row(f"up{g}_{t}", [*recent, (on[g][t], -1)], "L")
            m.row(f"down{g}_{t}", [*recent, (on[g][(t - rest[g]) % hours], 1)], "L", 1)

    m.begin_recourse()
    load = top.sum() * (0.62 - 0.2 * np.cos(2 * np.pi * np.arange(hours) / 24))
    net = load - 0.3 * top.sum() / (1 + np.exp(-1.2 * persistent(rng, (scenarios, hours), 0.9)))
    made = [[m.column(f"p{g}_{t}", fuel[g]) for t in day] for g in range(units)]
    for t in day:
        slack = [(m.column(f"shed{t}", 2000), 1), (m.column(f"spill{t}", 20), -1)]
        m.row(f"load{t}", [*((p[t], 1) for p in made), *slack], "E", net[:, t])
        for g, p in enumerate(made):
            m.row(f"max{g}_{t}", [(p[t], 1), (on[g][t], -top[g])], "L")
            m.row(f"min{g}_{t}", [(p[t], 1), (on[g][t], -0.4 * top[g])], "G")
            m.row(f"rise{g}_{t}", [(p[t], 1), (p[t - 1], -1)], "L", 0.5 * top[g])
            m.row(f"fall{g}_{t}", [(p[t - 1], 1), (p[t], -1)], "L", 0.5 * top[g])
    return m
