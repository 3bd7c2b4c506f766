"""Capacity expansion of a power system over weather years: few large scenarios."""

import math

import numpy as np

from .model import Floats, Model, Number, Term
from .noise import persistent

#: The yearly cost of a unit of capacity. A battery has both power and store.
CAPITAL = {"wind": 110e3, "sun": 50e3, "gas": 55e3, "base": 330e3, "power": 20e3, "store": 14e3}
#: The hourly cost of wind, sun, gas, base load, charging, discharging, stored energy and unserved load.
RUNNING = {"w": 0.01, "s": 0.01, "g": 140, "n": 12, "c": 0.1, "d": 0.1, "e": 0, "u": 5000}
#: The capacity that limits each of these.
LIMITS = {"w": "wind", "s": "sun", "g": "gas", "n": "base", "c": "power", "d": "power", "e": "store"}


def energy(rng: np.random.Generator, buses: int = 8, hours: int = 168, scenarios: int = 24, firm: int = 0) -> Model:
    """With ``firm=1`` all load must be served, so the recourse is not complete."""
    m, year = Model(scenarios), 8760 / hours
    lines = [(b, (b + 1) % buses) for b in range(buses)] + [(b, (b + 3) % buses) for b in range(0, buses, 2)]
    size = {(k, b): m.column(f"{k}_{b}", v * rng.uniform(0.85, 1.15)) for b in range(buses) for k, v in CAPITAL.items()}
    line = [m.column(f"line_{i}", rng.uniform(15e3, 40e3)) for i in range(len(lines))]
    m.row("land", [(size["wind", b], 1) for b in range(buses)], "L", 2500 * buses)

    m.begin_recourse()
    wind, sun, load = _weather(rng, scenarios, buses, hours)
    v = {
        (k, b, t): m.column(f"{k}{b}_{t}", year * cost, 0 if firm and k == "u" else math.inf)
        for t in range(hours)
        for b in range(buses)
        for k, cost in RUNNING.items()
    }
    for t in range(hours):
        flows: list[list[Term]] = [[] for _ in range(buses)]
        for i, ends in enumerate(lines):
            for way, (a, b) in (("f", ends), ("r", ends[::-1])):
                flow = m.column(f"{way}{i}_{t}", 0.01 * year)
                m.row(f"{flow}_max", [(flow, 1), (line[i], -1)], "L")
                flows[a].append((flow, -1))
                flows[b].append((flow, 0.97))
        for b in range(buses):
            shares: dict[str, Number] = {"w": wind[:, b, t], "s": sun[:, b, t]}
            for k, kind in LIMITS.items():
                share = shares.get(k, 1)
                capacity = [(size[kind, b], -share)] if np.any(share) else []
                m.row(f"{k}{b}_{t}_max", [(v[k, b, t], 1), *capacity], "L")
            change = [(v["e", b, t], 1), (v["e", b, (t - 1) % hours], -1)]
            m.row(f"stock{b}_{t}", [*change, (v["c", b, t], -0.93), (v["d", b, t], 1.07)], "E")
            supply = [(v[k, b, t], 1) for k in "wsgndu"]
            m.row(f"load{b}_{t}", [*supply, (v["c", b, t], -1), *flows[b]], "E", load[:, b, t])
    return m


def _weather(rng: np.random.Generator, scenarios: int, buses: int, hours: int) -> tuple[Floats, Floats, Floats]:
    """The available shares of wind and sun, and the load, by scenario, bus and hour."""
    shape, day = (scenarios, buses, hours), 2 * np.pi * np.arange(hours) / 24
    weather = 0.8 * persistent(rng, (scenarios, 1, hours), 0.96) + 0.6 * persistent(rng, shape, 0.9)
    wind = np.round(1 / (1 + np.exp(-1.5 * weather + rng.uniform(0.3, 1.3, (buses, 1)))), 3)
    sun = np.round(np.maximum(-np.cos(day), 0) * np.clip(0.6 + 0.25 * persistent(rng, shape, 0.9), 0.05, 1), 3)
    load = rng.uniform(300, 1500, (buses, 1)) * (1 - 0.2 * np.cos(day) + 0.08 * persistent(rng, shape, 0.95))
    return wind, sun, load
